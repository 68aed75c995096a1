"""The brief page, how results print, and output on other machines."""

import io
import pickle
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import upstate as us
from tests.data.asking import CASES
from upstate.errors import collect_warnings
from upstate.reading.advice import proposal
from upstate.report import terminal


def words(page):
    return re.sub(r"<[^>]+>", " ", page[page.index("<main") :]).split()


def brief(data, **options):
    with collect_warnings():
        result = us.validation.compare(data, [], **options)
    return result, " ".join(words(result.to_html(brief=True)))


def test_the_brief_page_has_the_reports_figures_and_none_of_its_terms():
    result, text = brief(us.example("drifting"), target=0.97)
    assert len(text.split()) < 450 and not re.search(r"--\w|=|×|Intensity|Regimes|posterior", text)
    middle, unit, low, high = re.search(
        r"expect about (\S+) (\w+) \((\S+) to (\S+)\)", result.verdict["forecast"]
    ).groups()
    assert f"{middle} {unit} of downtime" in text and f"between {low} and {high} {unit}" in text
    assert "It got worse around 2024-0" in text and "Find out what changed" in text


@pytest.mark.slow
def test_the_brief_page_of_a_fleet_and_of_few_outages():
    window = ("2023-01-01", "2025-01-01")
    log = pd.read_csv(CASES / "five-systems.csv").replace({"system": {"A": "<b>A</b>"}})
    result, text = brief(
        us.read(log.assign(cause=np.resize(["<i>", "x"], len(log))), window=window)
    )
    assert "See to the systems below" in text and "<i>" not in result.to_html(brief=True)
    few = brief(us.read(CASES / "six-outages.csv", window=pd.Period("2024")))[1]
    assert "only 6 outages, so it is rough" in few
    none = brief(us.read(b"start,end\n", window=window))[1]
    assert "There was no outage" in none and "too little to forecast" in none
    with pytest.raises(us.DataError, match="needs down times"):
        brief(us.example("proschan"))


def test_the_flag_for_a_brief_page(run, tmp_path):
    assert not run("report", "--example", "--brief").code
    assert "What to do first" in (tmp_path / "report.html").read_text(encoding="utf-8")


EXPONENTIAL = us.models.Renewal(up="exponential", down="exponential")
RESULTS = {
    "Availability is 98.59%": lambda data: us.estimators.limiting_availability(data),
    "The mean time to repair is": lambda data: us.estimators.mttr(data),
    "In the next 90 days": lambda data: us.forecast(data, "90 days", target=0.98),
    "In 2024": lambda data: us.forecast(data, "2024"),
    "Over the next 30 days, '<a>'": lambda d: us.what_if(d, "30 days", {"<a>": {"repairs": 0.5}}),
    "No alarm at": lambda data: us.monitor(data),
    "Run the test for": lambda data: us.plan_test(2.0, 0.995, 0.99),
    "On 200 records a cell": lambda data: us.validation.calibrate(
        EXPONENTIAL, {"mean_up": 6, "mean_down": 2}, 20, ["iid"], 200, progressbar=False
    ),
}


@pytest.mark.parametrize("opening", RESULTS)
def test_a_result_prints_its_conclusion_first(opening, tmp_path):
    result = RESULTS[opening](us.example())
    assert isinstance(result, xr.Dataset) and repr(result).startswith(opening)
    assert "<table>" in result._repr_html_() and "<a>" not in result._repr_html_()
    assert repr(result.drop_vars(next(iter(result)))).startswith("<xarray")
    assert pickle.loads(pickle.dumps(result)).identical(result)


def test_the_names_beside_forecast():
    assert us.backtest is us.validation.backtest and us.plan_test is us.validation.plan_test


def test_plots_draw_in_the_axes_that_they_are_given():
    data = us.example()
    ahead, plan = us.forecast(data, "2025-Q3", target=0.98), us.plan_test(2.0, 0.995, 0.99)
    for plot, arguments, panels in (
        (us.report.plot_availability, (data, us.estimators.breakdown(data, "year")), 1),
        (us.report.plot_forecast, (data, ahead), 1),
        (us.report.plot_budget, (data, ahead), 1),
        (us.report.plot_plan, (plan,), 1),
        (us.report.plot_failures, (data,), 1),
        (us.report.plot_timeline, (data,), 2),
        (us.report.plot_monitor, (us.monitor(data),), 1),
    ):
        figure = Figure()
        assert plot(*arguments, ax=figure.subplots(panels)) is figure
        assert len(figure.axes) == panels and all(axes.has_data() for axes in figure.axes)


@pytest.mark.parametrize(
    "value", ["Line stopped = Y", "a != b|c", "it's", "$(echo x) `y`", 'a "b"']
)
def test_advice_reaches_the_command_as_it_was_meant(value):
    flags = proposal(where=value).partition(" (--")[2][:-1]
    assert shlex.split(flags) == ["where", value]
    assert flags.startswith('where "') == (not re.search('[$"]', value))


def test_signs_that_an_encoding_lacks():
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", terminal.STAND_INS)
    print("−1 to ∞ at 東", end="", file=stream, flush=True)
    assert stream.buffer.getvalue() == b"-1 to inf at \\u6771"


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_afresh(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    program = "import upstate as us; print(float(us.forecast(us.example(), 900).downtime.mean()))"
    first = subprocess.check_output([sys.executable, "-c", program])
    cached = [*tmp_path.rglob("*.nb[ic]")]
    for path in cached:
        path.write_bytes(b"")
    assert cached and subprocess.check_output([sys.executable, "-c", program]) == first


@pytest.mark.slow
def test_the_page_says_each_thing_once_and_plans_no_test_of_a_missed_target():
    result = brief(us.example("drifting"), target=0.999)[0]
    text = " ".join(words(result.to_html()))
    sentences = [one for one in re.split(r"(?<=\.) ", text) if len(one.split()) > 7]
    sentences = [one for one in sentences if "shows a trend" not in one]  # it leads to a conclusion
    assert "The level" in text and len(sentences) == len(set(sentences))
    assert result.plan and "Run the test" not in text


def test_a_warning_of_constant_times_says_which_interval_it_is_about():
    constant = us.from_cycles(np.resize([100, 150, 230], 60), np.full(60, 4), resolution=0.1)
    with pytest.warns(us.SparseDataWarning, match="interval for their mean"):
        us.estimators.mttr(constant)
