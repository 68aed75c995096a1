"""Studies of every measure, their tables and their plots."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import upstate as us
from upstate.validation import calibrate

PLAIN = us.models.Renewal(up="exponential", down="exponential")
MEANS = {"mean_up": 6, "mean_down": 2}


@pytest.mark.parametrize(
    ("measure", "points", "truth"),
    [
        ("mtbf", {}, 6),
        ("mttr", {}, 2),
        ("ratio", {}, 1),
        ("reliability", {"t": 3}, np.exp(-0.5)),
        ("renewal_function", {"t": 9}, 9 / 8 - 3 / 16 * (1 - np.exp(-6))),
        ("interval_reliability", {"x": 3, "t": 3}, (0.75 + 0.25 * np.exp(-2)) * np.exp(-0.5)),
    ],
)
def test_each_measure_has_its_truth_and_its_default_covers(measure, points, truth):
    study = calibrate(PLAIN, MEANS, 75, "auto", 1000, measure=measure, **points)
    assert study["truth"].item() == pytest.approx(truth, rel=1e-4)
    assert 0.93 <= study["coverage"].item() <= 0.98 + 2 * study["coverage_se"].item()


def test_the_exact_interval_for_mtbf_covers_as_it_claims():
    study = calibrate(PLAIN, {"mean_up": 6}, 10, "exponential", 4000, measure="mtbf")
    assert study["coverage"].item() == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 4000))


def test_the_ratio_is_estimated_with_the_processs_own_exponents():
    model, params = us.models.Geometric(b="log"), {"mean_up": 6, "shape_up": 2, "ratio_up": 0.7}
    study = calibrate(model, params, 75, ["auto", model], 20, measure="ratio", workers=1)
    assert np.all(study["truth"].round(9) == 0.7) and np.all(abs(study["bias"]) < 0.04)


def test_the_other_estimators_with_intervals():
    rates = {"lambda1": 0.1, "lambda2": 0.4, "lambda3": 0.08}
    study = calibrate("MarshallOlkin", rates, 300, replicates=400, measure="marshall_olkin")
    np.testing.assert_allclose(study["truth"].squeeze(), [*rates.values()])
    assert study["coverage"].min() > 0.9
    study = calibrate(
        PLAIN, MEANS, 30, replicates=100, measure="mean_cumulative_failures", t=40, systems=9
    )
    assert (
        study["truth"].item() == pytest.approx(5 + 1 / 16, rel=1e-3) and abs(study["bias"]) < 0.25
    )
    study = calibrate(PLAIN, MEANS, 300, "auto", 400, measure="variance_inflation", truth=1)
    assert study["coverage"].item() > 0.9


def for_median(data):
    up = np.sort(data["up"].values)
    rank = int(stats.binom.ppf(0.025, len(up), 0.5))
    return up[rank - 1], up[-rank]


def test_a_measure_of_ones_own():
    def median(mean_up):
        return mean_up * np.log(2)

    by_formula = calibrate(PLAIN, MEANS, 40, [for_median, PLAIN], 40, measure=median, workers=1)
    assert by_formula.attrs["measure"] == "median" and by_formula["coverage"].min() > 0.8
    by_name = calibrate(
        PLAIN, MEANS, 40, for_median, 40, measure="middle", truth=median(6), workers=1
    )
    assert by_name["coverage"].item() == by_formula["coverage"][0].item()
    with pytest.raises(us.DataError, match=r"must be one of limiting_availability, .*give truth="):
        calibrate(PLAIN, MEANS, measure="mtfb")
    with pytest.raises(us.DataError, match="cannot know what middle is"):
        calibrate(PLAIN, MEANS, 40, PLAIN, measure="middle", truth=4)
    with pytest.raises(us.DataError, match=r"asks for 'scale'\. The parameters are mean_up"):
        calibrate(PLAIN, MEANS, 40, PLAIN, measure=lambda scale: scale)


@pytest.fixture(scope="module")
def study():
    return calibrate("EAR1", MEANS | {"rho_up": [0, 0.5]}, [25, 75], ["auto", "iid"], 400)


def test_a_studys_table_has_its_figures_in_words_that_latex_takes(study):
    table = us.report.table(study)
    assert table.index.names == ["Cycles", "Correlation of up times", "Method"]
    cell, row = (
        study.sel(n=75, rho_up=0.5, method="iid"),
        table.loc["75", "0.5", "Independent cycles"],
    )
    assert row["Coverage"] == f"{cell['coverage'].item():.3f} ({cell['coverage_se'].item():.3f})"
    assert float(row["Width"]) == pytest.approx(cell["width"].item(), abs=0.005)
    scatter = cell["sample"].sel(end="estimate").std().item() / np.sqrt(400)
    assert float(row["Bias"].split("(")[1][:-1]) == pytest.approx(scatter, abs=6e-4)
    assert not set("_%#") & set(table.to_latex()) and table.to_latex().isascii()
    assert "| Default " in table.reset_index().to_markdown(index=False)


def test_a_comparisons_table():
    result = us.validation.compare(PLAIN.simulate(MEANS, 80), [PLAIN], replicates=100)
    table = us.report.table(result)
    lower = result.intervals["lower"].sel(method="jackknife").item()
    assert float(table.loc["Jackknife", "Lower"]) == pytest.approx(lower, abs=0.005)
    assert table.loc["Renewal", "Rejected"] == "no" and "(" in table.loc["Default", "Coverage"]
    with pytest.raises(us.DataError, match="result of calibrate or of compare"):
        us.report.table(result.intervals)


def test_the_coverage_plot_takes_axes_and_titles_and_keeps_its_bars_apart(study):
    figure = Figure()
    axes = figure.subplots(1, 2)
    assert us.report.plot_coverage(study, ax=axes, title=["$a$", "b"]) is figure
    assert [one.get_title() for one in axes] == ["$a$", "b"]
    one, two = (bars.lines[0].get_xdata() for bars in axes[0].containers)
    assert np.all(one < two) and np.allclose(np.sqrt((one * two).astype(float)), [25, 75])
    own = us.report.plot_coverage(study, title="All")
    assert (
        own.get_suptitle() == "All"
        and own.axes[1].get_title("left") == "Correlation of up times: 0.5"
    )
    with pytest.raises(us.DataError, match="2 panel"):
        us.report.plot_coverage(study, ax=axes[0])


def test_a_measure_gets_plain_numbers():
    def share(mean_up, mean_down):
        return mean_up / np.sum([mean_up, mean_down])

    own, known = (
        calibrate(PLAIN, MEANS, 30, PLAIN, 3, measure=measure, workers=1)
        for measure in (share, "limiting_availability")
    )
    np.testing.assert_allclose(own["sample"], known["sample"])


def test_a_fit_to_failures_alone_is_a_source():
    fit = us.models.Geometric().fit(
        us.models.Geometric().simulate({"mean_up": 6, "shape_up": 2, "ratio_up": 0.99}, 80),
        "importance",
    )
    assert calibrate(fit, methods="auto", replicates=500, measure="ratio")["coverage"] > 0.9


def test_the_ratios_interval_allows_for_a_fitted_theta():
    params = {"mean_up": 6, "shape_up": 2, "ratio_up": 0.7, "theta": 1.5}
    study = calibrate(us.models.Geometric(b="fit_log"), params, 75, None, 400, measure="ratio")
    auto, paper = study["coverage"].values.ravel()
    assert paper < 0.5 and auto == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 400))


def test_labels_stay_and_no_coverage_is_certain():
    study = calibrate(PLAIN, MEANS, 30, {r"$\hat A_n$": "auto"}, 5, level=[0.9, 0.9999])
    table = us.report.table(study.sel(level=0.9999))
    assert table.loc["30", r"$\hat A_n$"]["Coverage"] == "1.000 (0.200)"
    assert "nominal level 0.9999" in table.attrs["caption"]
    (bar,) = us.report.plot_coverage(study.sel(level=0.9999, drop=True)).axes[0].containers
    assert bar.lines[2][0].get_segments()[0][:, 1] == pytest.approx([5 / 9, 1])
