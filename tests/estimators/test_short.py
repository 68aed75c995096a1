"""The default interval on records with few outages."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import upstate as us
from benchmarks import coverage
from upstate.estimators import interval_reliability, limiting_availability, mtbf, mttr

pytestmark = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")

REPLICATES = 4000


def ends(result):
    return result[["estimate", "lower", "upper"]].to_dataarray().values


def simulated(name, n):
    draw, truth = coverage.EVERY[name]
    up, down = draw(np.random.default_rng(n), (REPLICATES, n))
    return us.from_cycles(truth * up, (1 - truth) * down), truth


def in_band(found):
    """Within 0.92 to 0.99, give or take two Monte Carlo errors."""
    low, high = (2 * np.sqrt(p * (1 - p) / REPLICATES) for p in (0.92, 0.99))
    return 0.92 - low <= found <= 0.99 + high


@pytest.mark.parametrize("name", coverage.TWELVE)
@pytest.mark.parametrize("n", coverage.SHORT)
def test_it_covers_with_a_bounded_width(name, n):
    data, truth = simulated(name, n)
    for estimator, value, link in (
        (limiting_availability, truth, special.logit),
        (mtbf, truth, np.log),
        (mttr, 1 - truth, np.log),
    ):
        found, _, worst = coverage.against_exponential(estimator, data, value, link)
        assert in_band(found) and worst <= 3.5, estimator.__name__


@pytest.mark.parametrize("name", ["iid exponential", "EAR(1), ρ = 0.5 and 0.25"])
@pytest.mark.parametrize("n", coverage.SHORT)
def test_interval_reliability_covers(name, n):
    data, truth = simulated(name, n)
    result = interval_reliability(data, truth * 0.3)
    assert in_band(coverage.covered(result, truth * np.exp(-0.3)))


def test_three_cycles_by_hand():
    from statsmodels.stats.stattools import durbin_watson

    up, down = np.array([90.0, 150, 110]), np.array([2.0, 1, 3])
    a, b = up / up.mean(), down / down.mean()
    se = np.sqrt(stats.sem(a) ** 2 + stats.sem(b) ** 2 - 2 * (3 / 13) * np.cov(a, b)[0, 1] / 3)
    r = np.mean([1 - durbin_watson(stats.zscore(np.log(x + 0.001))) / 2 for x in (a, b)])
    stretch = np.exp(-0.1 + 1.85 / np.sqrt(3) + 3.6 * r) * (se / np.sqrt(2 / 3)) ** 0.47
    reach, lean = stats.t(2).ppf(0.95) * se * stretch, np.exp(0.15 / np.sqrt(3))
    found = special.logit(ends(limiting_availability(us.from_cycles(up, down), level=0.9)))
    np.testing.assert_allclose(found, np.log(350 / 6) + np.array([0, -reach / lean, reach * lean]))


def test_six_outages_in_a_year():
    start = pd.to_datetime(
        [f"2024-{day} 08:00" for day in ("01-26", "01-27", "02-15", "02-16", "04-08", "07-30")]
    )
    log = pd.DataFrame({"start": start, "end": start + pd.to_timedelta([10, 6, 7, 8, 12, 9], "h")})
    with pytest.warns(us.SparseDataWarning, match="fewer than 10"):
        result = limiting_availability(us.read(log, window=("2024-01-01", "2025-01-01")))
    assert result["estimate"] == pytest.approx(1 - 52 / 8784)
    assert result["lower"] > 0.95 and result["upper"] < 0.9999


@pytest.mark.parametrize(
    ("estimator", "link"), [(limiting_availability, special.logit), (mtbf, np.log)]
)
@pytest.mark.parametrize("systems", [1, 2, 4])
def test_the_typical_width_falls_smoothly_with_each_outage(estimator, link, systems):
    up, down = np.random.default_rng(0).exponential(size=(2, 1000, 80))
    sizes = np.arange(max(systems, 2), 81)
    widths = [
        np.median(coverage.widths(estimator(data), link))
        for n in sizes
        for data in [us.from_cycles(up[:, :n], down[:, :n], system=np.arange(n) * systems // n)]
    ]
    # 1/√n alone takes 0.5/n off the log width, and a median of 1,000 is good to about 2%.
    steps = np.diff(np.log(widths))
    assert np.all(steps < 0.08) and np.all(-steps < 0.08 + 1.5 / sizes[:-1])


def varied_records():
    rng = np.random.default_rng(1)
    for k in range(60):
        n = int(rng.choice([2, 3, 4, 7, 12, 30, 90]))
        up, down = rng.lognormal(0, rng.uniform(0.2, 2), (2, n)) * [[50], [1]]
        stopped = rng.random(n) < rng.choice([0, 0.2, 0.7])
        down = down * ~(stopped & (k % 2 == 0))
        yield up, down, stopped, np.arange(n) * int(rng.choice([1, 1, 2, 4])) // n


@pytest.mark.filterwarnings("ignore::upstate.UpstateWarning")
@pytest.mark.slow
def test_bounds_units_and_levels_on_varied_records():
    for up, down, stopped, system in varied_records():
        found = {}
        for unit, level in ((1, 0.95), (3600, 0.95), (1, 0.8)):
            data = us.from_cycles(unit * up, unit * down, stopped, system=system)
            found[unit, level] = np.array(
                [
                    ends(limiting_availability(data, level=level)),
                    ends(interval_reliability(data, unit * up.min() / 2, level=level))[:, 0],
                    ends(mtbf(data, level=level)) / unit,
                ]
            )
        estimate, lower, upper = found[1, 0.95].T
        assert np.all((lower >= 0) & (lower <= estimate) & (estimate <= upper) & (lower < upper))
        assert np.all(upper[:2] <= 1)
        np.testing.assert_allclose(found[3600, 0.95], found[1, 0.95], rtol=1e-7)
        assert np.all((found[1, 0.8][:, 1] >= lower) & (found[1, 0.8][:, 2] <= upper))


def test_a_batch_of_windows_is_each_window_alone():
    up, down = np.random.default_rng(2).exponential(size=(2, 25, 40)) * [[[9]], [[1]]]
    batch = us.truncate(us.from_cycles(up, down), 40)
    for estimator in (limiting_availability, mtbf):
        alone = [ends(estimator(batch.isel(replicate=k))) for k in range(25)]
        np.testing.assert_allclose(ends(estimator(batch)).T, alone)


def test_an_interval_that_was_cut_far_short_says_so():
    drift = np.geomspace(1, 1e4, 12) * np.tile([1, 0.4], 6)
    with pytest.warns(us.SparseDataWarning, match="cannot measure its own error"):
        mtbf(us.from_cycles(drift))


def test_pieces_of_real_records_do_better_than_the_textbook(public):
    rows = {
        name: np.array([float(cell.split()[0]) for cell in cells])
        for name, *cells in coverage.pieces(public / "field-records.csv")
    }
    for order in ("In time order", "Shuffled"):
        assert np.all(rows[f"{order}, `auto`"] > rows[f"{order}, `exponential`"] + 0.1)
