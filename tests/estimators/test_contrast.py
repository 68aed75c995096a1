import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import upstate as us
from benchmarks import processes
from upstate.estimators import contrast
from upstate.estimators.contrasts import divide

sparse = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
PREFIXES = ("", "failure_ratio_", "repair_ratio_")


def record(seed, shape, up=30.0, down=1.0, **options):
    rng = np.random.default_rng(seed)
    return us.from_cycles(rng.exponential(up, shape), rng.exponential(down, shape), **options)


def log(rows, **options):
    names = ["system", "start", "end"][-len(rows[0]) :] if len(rows) else ["start", "end"]
    return us.read(pd.DataFrame(rows, columns=names), **options)


@pytest.mark.parametrize("sizes", [(25, 25), (150, 30)])
@pytest.mark.parametrize("name", processes.REFERENCE)
def test_with_no_change_it_rejects_in_three_to_seven_per_cent(name, sizes):
    (draw, truth), rng = processes.REFERENCE[name], np.random.default_rng(1)
    times = (draw(rng, (6000, n)) for n in sizes)
    pair = (us.from_cycles(truth * u, (1 - truth) * d, resolution=1e-9) for u, d in times)
    # The rates are 4% to 6%, and the Monte Carlo error is 0.3%.
    assert 0.03 < np.mean(contrast(*pair)["p_value"] < 0.05) < 0.07


def test_each_ratio_covers_its_truth_under_a_change():
    found = contrast(record(2, (3000, 80), 3), record(3, (3000, 40), 6, 0.5))
    for prefix, truth in zip(PREFIXES, (4 / 13, 0.5, 0.5), strict=True):
        hits = np.mean((found[f"{prefix}lower"] < truth) & (truth < found[f"{prefix}upper"]))
        assert hits == pytest.approx(0.95, abs=0.005 + 3 * np.sqrt(0.95 * 0.05 / 3000))


def test_long_exponential_records_give_the_f_interval():
    before, after = record(4, (30, 4000)), record(5, (30, 4000))
    found = contrast(before, after)
    width = np.log(found["repair_ratio_upper"] / found["repair_ratio_lower"]).mean()
    assert width == pytest.approx(2 * np.log(stats.f.ppf(0.975, 8000, 8000)), rel=0.04)
    means = after.mean("cycle") / before.mean("cycle")
    np.testing.assert_allclose(found["repair_ratio"], means["down"])
    np.testing.assert_allclose(found["failure_ratio"], 1 / means["up"])


@sparse
@pytest.mark.parametrize("period", [40, 900])
@pytest.mark.parametrize("level", [0.5, 0.95])
def test_intervals_agree_with_p_values_and_swapping_inverts_them(period, level):
    before = us.truncate(record(6, (200, 90)), 200)
    after = us.truncate(record(7, (200, 90), down=3), period)
    found, swapped = contrast(before, after, level), contrast(after, before, level)
    for prefix in PREFIXES:
        lower, upper, p = (found[prefix + name].values for name in ("lower", "upper", "p_value"))
        np.testing.assert_array_equal((lower > 1) | (upper < 1), p < 1 - level)
        np.testing.assert_allclose(swapped[f"{prefix}p_value"], p)
        np.testing.assert_allclose(1 / swapped[f"{prefix}upper"], lower)
    np.testing.assert_array_equal(found["observe_longer"] == 0, found["p_value"] < 1 - level)
    one = contrast(before.isel(replicate=7), after.isel(replicate=7), level)
    xr.testing.assert_allclose(one, found.isel(replicate=7, drop=True))


def test_time_units_are_converted_or_refused():
    before, after = record(8, 60, time_unit="hours"), record(9, 40, time_unit="hours")
    days = us.from_cycles(before["up"] / 24, before["down"] / 24, time_unit="days")
    xr.testing.assert_allclose(contrast(days, after), contrast(before, after))
    with pytest.raises(us.DataError, match="time_unit"):
        contrast(record(8, 60), after)


def test_no_outage_after_gives_the_exact_binomial_bound():
    before = log([(t, t + 1) for t in range(50, 1200, 100)], window=(0, 1212))
    with pytest.warns(us.SparseDataWarning, match="no outage"):
        found = contrast(before, log([], window=(0, 300)))
    share = stats.binomtest(0, 12).proportion_ci().high
    assert found["failure_ratio_upper"] == pytest.approx(share / (1 - share) * 4)
    assert found["p_value"] == pytest.approx(2 * stats.binom.pmf(0, 12, 0.2))
    assert found["estimate"] == found["lower"] == 0 and np.isnan(found["repair_ratio"])
    with pytest.warns(us.SparseDataWarning):
        later = contrast(before, log([], window=(0, 300 + float(found["observe_longer"]))))
        neither = contrast(log([], window=(0, 9)), log([], window=(0, 9)))
    assert later["p_value"] == pytest.approx(0.05)
    assert (neither["lower"], neither["upper"], neither["p_value"]) == (0, np.inf, 1)


def test_observing_as_long_as_advised_makes_the_result_about_clear():
    def scaled(data):
        unit = data[["up", "down"]].mean("cycle")
        return data.assign(up=100 * data["up"] / unit["up"], down=data["down"] / unit["down"])

    def against_before(n, ratio):
        after = scaled(record(11, (200, n)))
        return contrast(scaled(record(10, (200, 1000))), after.assign(down=ratio * after["down"]))

    more = float(against_before(100, 0.82)["observe_longer"].median()) / 101
    assert more > 100
    assert 0.03 < against_before(100 + round(more), 0.82)["p_value"].median() < 0.07
    assert np.isinf(against_before(100, 0.95)["observe_longer"]).all()


def test_the_sentence_tells_the_finding():
    before = record(12, 200, time_unit="hours")
    assert "clearly lower" in contrast(before, before.assign(down=before["down"] / 3)).sentence
    assert "No length" in contrast(before, before.assign(down=before["down"] * 0.99)).sentence
    assert "more days" in contrast(before, before.assign(down=before["down"] / 1.25)).sentence


def test_a_split_equals_reading_two_windows():
    rng = np.random.default_rng(13)
    start = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(rng.integers(0, 8700, 90), "h")
    rows = [(k % 5, t, t + pd.Timedelta(hours=1 + k % 7)) for k, t in enumerate(start)]
    rows.append((0, pd.Timestamp("2024-05-31 12:00Z"), pd.Timestamp("2024-06-01 12:00Z")))
    edges = "2024-01-01T00:00Z", "2024-05-31T22:00Z", "2025-01-01T00:00Z"
    data = log(rows, window=edges[::2]).assign_attrs(timezone="Europe/Berlin")
    windows = log(rows, window=edges[:2]), log(rows, window=edges[1:])
    for part, window in zip(divide(data, split="2024-06-01"), windows, strict=True):
        for name in window.data_vars:
            np.testing.assert_allclose(part[name], window[name], atol=1e-9)
    found = contrast(data, split="2024-06-01")
    xr.testing.assert_allclose(found, contrast(*windows))
    assert "chosen by looking" in found.attrs["caution"] in found.attrs["notes"]


@pytest.mark.parametrize("split", [5, 10, 11, 12, "13", 23.5])
def test_the_parts_of_a_table_sum_to_it(split):
    data = us.from_cycles([10, 0, 8, 4], [2, 3, 0, 1])
    parts = divide(data, split=split)
    assert (parts[0]["up"] + parts[0]["down"]).sum() == float(split)
    for side in ("up", "down"):
        assert sum(part[side].sum() for part in parts) == data[side].sum()
        assert sum((part[f"{side}_cut"] < 2).sum() for part in parts) == 4


def test_a_batch_is_split_row_by_row():
    data = record(14, (3, 80))
    found = contrast(data, split=900)
    one = contrast(data.isel(replicate=2, drop=True), split=900)
    xr.testing.assert_allclose(found.isel(replicate=2, drop=True), one)


def test_one_record_is_compared_with_every_row_of_a_batch():
    one, batch = record(18, 50), record(19, (3, 40))
    last = contrast(one, batch.isel(replicate=2, drop=True))
    xr.testing.assert_allclose(contrast(one, batch).isel(replicate=2, drop=True), last)
    with pytest.raises(us.DataError, match="equally many"):
        contrast(batch.isel(replicate=[0, 1]), batch)


@pytest.mark.parametrize("split", ["10 days", np.timedelta64(10, "D"), pd.Timedelta(days=10), 240])
def test_a_split_may_be_a_length_from_the_start(split):
    before, _ = divide(record(20, 50, time_unit="hours"), split=split)
    assert (before["up"] + before["down"]).sum() == pytest.approx(240)


def test_differences_between_systems_count_between_groups_and_cancel_over_time():
    rng = np.random.default_rng(15)
    system = np.repeat(np.arange(12), rng.poisson(np.tile([20, 20, 600], 4)))
    start = rng.uniform(0, 1e5, len(system))
    data = log(np.c_[system, start, start + 1], window=(0, 1e5))
    over_time = contrast(data, split=5e4)
    between = contrast(data, systems=data["system"].values[system.size // 2 :][:-50])
    # A Poisson count of 2,560 gives a width of 0.16. Systems that differ so give about 3.
    assert np.log(over_time["upper"] / over_time["lower"]) < 0.3
    assert np.log(between["upper"] / between["lower"]) > 2


def test_power_cuts_are_not_taken_for_many_independent_outages():
    rng = np.random.default_rng(16)
    rows = [(k % 50, t, t + 0.5 + k % 2) for k, t in enumerate(rng.uniform(0, 990, 40))]
    rows += [(k, t, t + 1) for k in range(50) for t in (100, 600, 900)]
    found = contrast(log(rows, window=(0, 1000)), split=500)
    assert found["estimate"] > 1.4 and found["p_value"] > 0.2


def test_doubtful_results_warn():
    data = record(17, 30)
    with pytest.warns(us.SparseDataWarning, match="over half"):
        contrast(data, data.assign(down=data["down"] + 99 * (data["cycle"] == 3)))
    with pytest.warns(us.SparseDataWarning, match="do not vary"):
        found = contrast(us.from_cycles([9] * 20, [1] * 20), us.from_cycles([9] * 20, [1.1] * 20))
    assert found["lower"] < 1 < found["upper"]


@pytest.mark.parametrize(
    ("options", "mend"),
    [
        ({}, "Give two records"),
        ({"split": "2022-06-01", "systems": [0]}, "Give two records"),
        ({"split": "1999-01-01"}, "runs from"),
        ({"split": "01/06/2022"}, "written like"),
        ({"split": "2023"}, "written like"),
        ({"split": "June"}, "written like"),
        ({"systems": ["pump"]}, "no system 'pump'"),
        ({"after": "2023-01-01"}, "split="),
        ({"systems": []}, "leave some"),
    ],
)
def test_bad_input_is_told_its_mend(options, mend):
    with pytest.raises(us.DataError, match=mend):
        contrast(us.example(), **options)


def test_github_failed_more_often_from_2025(public):
    found = contrast(us.read(public / "github-incidents.csv"), split="2025-01-01")
    assert found["failure_ratio_lower"] > 1
    assert found["outages_before"] + found["outages_after"] == 696
