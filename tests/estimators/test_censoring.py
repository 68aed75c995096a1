"""What the estimators make of planned stops and censored spells."""

import numpy as np
import pandas as pd
import pytest

import upstate as us
from benchmarks import maintenance
from upstate.estimators import interval_reliability, limiting_availability, mtbf, mttr

pytestmark = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")


def ends(result):
    return result[["estimate", "lower", "upper"]].to_dataarray().values.ravel()


@pytest.mark.filterwarnings("ignore::upstate.CensoringWarning")
@pytest.mark.parametrize("name", maintenance.DESIGNS)
@pytest.mark.slow
def test_availability_and_mtbf_cover(name):
    design, count = maintenance.DESIGNS[name], 50
    found = np.array(
        [
            (ends(limiting_availability(data)), ends(mtbf(data)))
            for data in design.records(np.random.default_rng(0), count)
        ]
    )
    truth = [design.availability, design.mtbf]
    held = np.mean((found[..., 1] <= truth) & (truth <= found[..., 2]), axis=0)
    assert np.all(held >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / count))
    logs = np.log(found[:, 1, 0] / design.mtbf)
    assert abs(np.median(logs)) < 4 * 1.25 * logs.std() / np.sqrt(count)


@pytest.mark.parametrize(("machines", "mean"), [(200, 8760), (1, 1000)])
@pytest.mark.parametrize("method", ["auto", "iid"])
def test_a_planned_stop_gives_what_leaving_it_out_gives(machines, mean, method):
    log = maintenance.plant_log(np.random.default_rng(1), machines, mean, 8760, [4000.0])
    stopped, left_out = (
        maintenance.read_plant(log, machines, 8760, rule) for rule in ("censor", "exclude")
    )
    assert stopped["up_censored"].sum() == 1
    for estimator, arguments in (
        (limiting_availability, ()),
        (mtbf, ()),
        (mttr, ()),
        (interval_reliability, (200,)),
    ):
        one, other = (ends(estimator(data, *arguments, method)) for data in (stopped, left_out))
        assert one[0] == pytest.approx(other[0])
        np.testing.assert_allclose(np.log(one), np.log(other), atol=0.1 * np.ptp(np.log(other)))
    assert "present maintenance" in mtbf(stopped).attrs["notes"]


def test_a_run_goes_on_across_a_planned_stop():
    log = pd.DataFrame({"start": [3, 8, 15], "end": [4, 10, 16], "type": ["PM", "fault", "PM"]})
    data = us.read(log, window=(0, 16), planned="type = PM", planned_as="censor")
    # On the clock: up for 7, down for 2, up for 5. Of the first 10, 3 and 1 have 4 clear ahead.
    assert interval_reliability(data, 4, "iid")["estimate"] == pytest.approx(0.4)


@pytest.mark.filterwarnings("ignore::upstate.CensoringWarning")
@pytest.mark.parametrize("order", ["longest first", "at random"])
def test_no_one_spell_moves_the_answer_by_a_jump(order):
    rng, n = np.random.default_rng(2), 100
    up, down = rng.gamma(3, 20, n), rng.exponential(1, n)
    rank = np.argsort(np.argsort(-up)) if order == "longest first" else rng.permutation(n)
    # Each replicate has one more spell censored than the one before.
    flags = rank < np.arange(n // 2)[:, None]
    data = us.from_cycles(np.tile(up, (len(flags), 1)), np.tile(down, (len(flags), 1)), flags)
    failures = n - flags.sum(axis=1)[1:]
    for values in (ends(mtbf(data)), 1 - ends(limiting_availability(data))):
        steps = np.abs(np.diff(np.log(values.reshape(3, -1))))
        assert np.all(steps[0] < 4 / failures) and np.all(steps[1:] < 8 / failures)


def test_one_missed_replacement_does_not_change_the_reading():
    up = np.minimum(np.random.default_rng(3).exponential(1000, 80), 730)
    stopped = up == 730
    before = mtbf(us.from_cycles(up, up_censored=stopped))["estimate"]
    after = mtbf(us.from_cycles([*up, 800], up_censored=[*stopped, False]))["estimate"]
    assert before == pytest.approx(up.sum() / np.sum(~stopped))
    assert after == pytest.approx((up.sum() + 800) / (np.sum(~stopped) + 1))


def test_each_reading_can_be_asked_for_and_is_named():
    from scipy import stats

    data = maintenance.stopped_at_random(150).draw(np.random.default_rng(4))
    up, stopped = data["up"].values, data["up_censored"].values
    curve = stats.ecdf(stats.CensoredData.right_censored(up, stopped)).sf
    area = np.diff(curve.quantiles, prepend=0) @ np.r_[1, curve.probabilities[:-1]]
    for estimator, expected, words in (
        (None, area, "product-limit"),
        ("product_limit", area, "product-limit"),
        ("time", up.sum() / np.sum(~stopped), "present maintenance"),
    ):
        result = mtbf(data, estimator=estimator)
        assert result["estimate"] == pytest.approx(expected) and words in result.attrs["notes"]
    restricted = mtbf(data, restrict=300)
    assert restricted.attrs["measure"] == "restricted_mtbf" and restricted["upper"] <= 300


def test_between_the_readings_it_warns_and_holds_both():
    up = np.arange(1.0, 201)
    # Of the 80 longest spells, 44 are censored: half way from shown to hidden.
    stopped = np.isin(np.arange(200), [*range(0, 108, 3), *range(120, 164)])
    order = np.random.default_rng(5).permutation(200)
    data = us.from_cycles(up[order], up_censored=stopped[order])
    with pytest.warns(us.CensoringWarning, match="two readings"):
        found = ends(mtbf(data))
    both = np.array([ends(mtbf(data, estimator=e)) for e in ("time", "product_limit")])
    np.testing.assert_allclose(found, [both[:, 0].mean(), both[:, 1].min(), both[:, 2].max()])


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "cycles"},
        {"estimator": "time", "restrict": 3},
        {"estimator": "product_limit", "method": "exponential"},
    ],
)
def test_refusals(options):
    with pytest.raises(us.DataError, match="estimator"):
        mtbf(us.from_cycles([1, 4, 2]), **options)
