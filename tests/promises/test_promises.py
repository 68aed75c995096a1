"""What a release offered, and what was saved with it, must keep working."""

import importlib
import json
import re
import runpy
from functools import partial
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.validation.calibration import runner

HERE = Path(__file__).parent
SAVED = HERE.parent / "saved"


def still_takes(old, new):
    """Every call that the old arguments allowed means the same under the new."""
    by_name = {argument[0]: argument for argument in new}
    for place, (name, kind, default) in enumerate(old):
        if name not in by_name or (default is not None and by_name[name][2] != default):
            return False
        if kind != "KEYWORD_ONLY" and (new[place][0], new[place][1]) != (name, kind):
            return False
    known = {argument[0] for argument in old}
    return all(name in known or default or "VAR" in kind for name, kind, default in new)


def still_flags(old, new):
    """A place for one file may come to take several, and a flag may come to be repeatable."""
    return new in (old, [-1, *old[1:]], [old[0], True, *old[2:]])


def test_the_check_of_arguments_can_fail():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert still_takes([a], [a, b])
    for new in ([a], [b, a], [a, [*b[:2], "2"]], [a, ["b", "KEYWORD_ONLY", "1"]]):
        assert not still_takes([a, b], new)
    assert not still_takes([a], [a, ["c", "KEYWORD_ONLY", None]])


@pytest.mark.parametrize("release", ["0.1", "0.2", "0.3"])
def test_every_name_argument_and_flag_of_a_release(release):
    promised = json.loads((HERE / f"surface-{release}.json").read_text())
    now = runpy.run_path(HERE / "surface.py")["surface"]()
    assert not set(promised) - set(now)
    # Its default is now chosen from the record, and is the old one wherever nothing is censored.
    for argument in promised["upstate.estimators.limiting_availability"]:
        argument[2] = "None" if argument[0] == "estimator" else argument[2]
    broken = [
        name
        for name, old in promised.items()
        if old and not (still_flags if name[0] == "$" else still_takes)(old, now[name])
    ]
    assert not broken


def test_the_first_sample_model_is_adapted():
    page = (HERE / "samples-0.1" / "layout.md").read_text()
    with pytest.warns(DeprecationWarning, match="_score is now logp") as caught:
        exec(compile(page.strip("`\n").removeprefix("python"), "mine.py", "exec"), found := {})
    assert caught[0].filename == "mine.py"
    old, params = found["Textbook"](), {"mean_up": 6, "mean_down": 2}
    new = us.models.Renewal(up="exponential", down="exponential")
    data = old.simulate(params, 30, resolution=0.5)
    assert data.equals(new.simulate(params, 30, resolution=0.5))
    np.testing.assert_allclose(
        old.log_likelihood(params, data), new.log_likelihood(params, data), 1e-4
    )
    fits = [model.fit(data, "importance") for model in (old, new)]
    np.testing.assert_allclose(*(fit.interval_reliability(2)["estimate"] for fit in fits), 1e-3)
    np.testing.assert_allclose(*(fit.downtime(20).mean() for fit in fits), 1e-3)


def test_the_new_sample_model_is_public_and_no_longer():
    def sample(page):
        return re.search(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)[1]

    old, new = sample(HERE / "samples-0.1/layout.md"), sample(HERE.parents[1] / "docs/layout.md")
    assert len(new.splitlines()) <= len(old.splitlines()) and len(new) <= len(old)
    assert not re.search(r"from upstate|\b_\w", new)
    assert set(re.findall(r"us\.models\.(\w+)", new)) <= set(us.models.__all__)


def test_a_checkpoint_of_format_1_goes_on(write, monkeypatch):
    arguments, perform, calls = (*DESIGNS["EAR1"], 500, ["iid"], 2500), runner.Study.perform, []
    whole = us.validation.calibrate(*arguments)
    monkeypatch.setattr(runner.Study, "perform", lambda *a: calls.append(a) or perform(*a))
    path = write((SAVED / "checkpoint-1.nc").read_bytes(), "study.nc")
    resumed = us.validation.calibrate(*arguments, checkpoint=path, workers=1)
    assert len(calls) == 5 - 2
    np.testing.assert_allclose(resumed["coverage"], whole["coverage"])


def test_an_interrupted_fit_of_format_1_opens_without_its_gaps():
    with pytest.warns(us.ConvergenceWarning, match="35 finished draws"):
        fit = us.load(SAVED / "interrupted-1.nc")
    assert fit.target_probability(0.1) == 1
    assert fit.model.priors["mean_up"].arguments["upper"] == np.inf


def test_a_fit_and_a_comparison_of_format_2_open_whole():
    fit, result = (us.load(SAVED / name) for name in ("fit-2.nc", "comparison-2.nc"))
    assert fit.model.name == "Regimes" and fit.availability_path().sizes["cycle"] == 37
    assert float(result.forecast["target_probability"]) == 0.841
    page = result.to_html()
    assert "28.4 hours (3.06 to 100)" in page and "97.53%" in page


def test_a_record_of_format_1_gives_what_it_gave():
    data = us.read(SAVED / "record-1.nc")
    assert us.estimators.limiting_availability(data)["lower"] == pytest.approx(0.959358, abs=1e-6)
    with pytest.warns(us.RecordWarning, match="does not say when"):
        quarters = us.estimators.breakdown(data, "quarter")
    np.testing.assert_allclose(quarters["estimate"], [0.977345, 0.958186, 0.984399, 0.981239], 1e-6)


def test_a_fit_and_a_comparison_of_format_3_open_whole():
    fit, result = (us.load(SAVED / name) for name in ("fit-3.nc", "comparison-3.nc"))
    assert fit.limiting_availability()["lower"] == pytest.approx(0.9609, abs=5e-5)
    assert fit.idata["posterior_predictive"].sizes["cycle"] == 40
    assert float(result.budget["budget"]) == pytest.approx(44.16)
    page = result.to_html()
    assert "3.94 days (0.539 to 23.4)" in page and "Run the test for 2.39 years" in page


def test_a_record_of_format_2_gives_what_it_gave():
    """It is simulated, and has a timeline, a roster with plans, and service hours."""
    data = us.read(SAVED / "record-2.nc")
    quarters, causes, loads = (
        us.estimators.breakdown(data, by) for by in ("quarter", "cause", "load")
    )
    close = partial(np.testing.assert_allclose, atol=1e-4)
    close(quarters["observed"], [3088.4, 3033.25, 3142.1833, 3158.7167])
    close(quarters["equivalent_downtime"], [88.36, 230.3, 176.5133, 54.8633])
    close(causes["downtime"], [314.7, 155.4167])
    close(loads["observed"], [6154.2167, 4165.0333, 2103.3])
    close(us.forecast(data, "2025-Q1", target=0.99)["budget"], 27.1842)


@pytest.mark.parametrize(
    "path",
    [
        "data.example",
        "data.read",
        "data.reading.read",
        "models.fleet_measures.worst_systems",
        "models.history.level_changes",
        "models.protocol.Process",
        "validation.calibration.calibrate",
        "validation.comparison.compare",
        "validation.forecasts.forecast.forecast",
        "validation.result.load",
    ],
)
def test_a_released_path_still_leads_to_its_name(path):
    module, name = f"upstate.{path}".rsplit(".", 1)
    found = getattr(importlib.import_module(module), name)
    assert found is attrgetter(path)(us) and found.__name__ == name
