"""What is done for speed leaves the answer as it was."""

import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pytest

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.data.record import Record
from upstate.inference import cores, pools
from upstate.inference.posterior import Scorer
from upstate.models.simulation import paths
from upstate.probability import level_filter
from upstate.probability.arrays import columns


@pytest.mark.parametrize("name", list(DESIGNS))
def test_scoring_repeated_cells_once_changes_nothing(name):
    model, params = DESIGNS[name]
    record = Record.of(
        us.truncate(model.simulate(params, 90, systems=3, resolution=2.0), 300)
    ).cycles
    scorer = Scorer(model, record)
    # With a value for each cycle, no two cells are taken to be alike.
    each = {key: np.full((1, record.size), value) for key, value in params.items()}
    np.testing.assert_allclose(scorer.pointwise(columns(params)), scorer.pointwise(each), rtol=1e-9)


def test_the_latest_cycles_give_the_present_level(monkeypatch):
    model, params = DESIGNS["Regimes"]
    record, p = Record.of(model.simulate(params, 1500)).cycles, columns(params | {"stay_up": 1e4})
    short = model.state(p, record)
    monkeypatch.setattr(level_filter, "_TELLING", 10**6)
    for name, whole in model.state(p, record).items():
        np.testing.assert_allclose(short[name], whole, atol=1e-9)


def test_downtime_by_each_time_is_that_of_a_plain_count():
    rng, times = np.random.default_rng(1), np.array([0, 0.5, 1, 1.2, 3, 4])
    up, down = rng.exponential(1, (2, 12, 1))
    up[0] = 0
    model, params = us.models.Renewal(), {"mean_up": 1e30, "mean_down": 1.0}
    p = {key: np.full((12, 1), value) for key, value in params.items()}
    opening = paths.Opening(up, down, {}, 0)
    found = paths.follow(model, p, opening, times, rng, together=3)
    expected = np.clip(times - up, 0, down).reshape(4, 3, -1).sum(axis=1)
    np.testing.assert_allclose(found.downtime, expected, atol=1e-12)
    np.testing.assert_array_equal(found.outages, up[:, 0] < 4)


def test_few_simulated_paths_do_not_widen_an_interval():
    class Simulated(us.models.Renewal):
        def unavailability(self, *arguments):
            return None

    model, params = DESIGNS["Renewal"]
    data, at = model.simulate(params, 2000), np.array([8.0, 16.0])
    fits = [each.fit(data, "importance", draws=250) for each in (model, Simulated())]
    exact, rough = (fit.draws_of("average_availability", at, most=250) for fit in fits)
    np.testing.assert_allclose(rough.std(axis=1), exact.std(axis=1), rtol=0.25)
    # 25,000 paths, whose shares of time down spread by about 0.15.
    np.testing.assert_allclose(rough.mean(axis=1), exact.mean(axis=1), atol=4 * 0.15 / 25_000**0.5)


@pytest.mark.slow
def test_the_command_writes_the_same_page_in_its_own_processes(run, tmp_path, write):
    times = np.random.default_rng(1).integers(1, 40, (30, 2))
    path = write("up,down\n" + "".join(f"{9 * up},{down}\n" for up, down in times))
    assert run("report", path, "-o", "here.html").code == 0
    command = [sys.executable, "-m", "upstate", "report", path, "-o", tmp_path / "forked.html"]
    subprocess.run(command, check=True, capture_output=True)
    assert (tmp_path / "forked.html").read_bytes() == (tmp_path / "here.html").read_bytes()


@pytest.mark.slow
def test_a_comparison_does_not_depend_on_the_number_of_cores(monkeypatch):
    model, params = DESIGNS["Renewal"]
    data, found = model.simulate(params, 30, resolution=0.5), []
    for count in (1, 3):
        monkeypatch.setattr(joblib, "cpu_count", lambda count=count: count)
        found.append(us.validation.compare(data, replicates=50))
    for name in ("ranking", "intervals", "agreement", "transient", "forecast", "calibration"):
        assert getattr(found[0], name).identical(getattr(found[1], name)), name


def test_a_part_takes_more_cores_only_once_the_others_have_finished(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    looked = threading.Event()

    def shares_its_work():
        used = list(cores.run(lambda _: threading.get_ident(), "ab", pools.BLOCKS))
        return threading.get_ident() not in used

    def long_part():
        before, until = shares_its_work(), time.monotonic() + 30
        looked.set()
        while not shares_its_work() and time.monotonic() < until:
            time.sleep(0.01)
        return before, shares_its_work()

    parts = {"long": long_part, "short": looked.wait}
    assert cores.call_each(parts, pools.THREADS)["long"] == (False, True)
