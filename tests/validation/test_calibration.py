import threading
import time

import numpy as np
import pytest
from scipy import stats

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.models import EAR1, Prior, Renewal
from upstate.validation import calibrate, simulation_based_calibration
from upstate.validation.calibration import runner

TABLE_1 = DESIGNS["EAR1"][1]


def error(p, replicates):
    return np.sqrt(p * (1 - p) / replicates)


def test_table_1():
    study = calibrate(
        EAR1(), TABLE_1, n=[25, 75, 150], methods=["jackknife", "iid", "auto"], replicates=4000
    )
    assert study["coverage"].dims == ("method", "n")
    expected = np.array([[0.80, 0.87, 0.90], [0.74, 0.78, 0.79], [0.98, 0.95, 0.95]])
    assert np.all(np.abs(study["coverage"] - expected) < 0.005 + 3.5 * study["coverage_se"])


def test_figures_match_a_plain_count():
    seen = []

    def generator(rng, n, replicates, mean):
        return rng.exponential(mean, (replicates, n)), np.ones((replicates, n))

    def interval(data):
        seen.append(float(data["up"].mean()))
        return seen[-1], seen[-1] - 0.3, seen[-1] + 0.5

    study = calibrate(
        generator, {"mean": 2.0}, 20, [interval], 150, truth=lambda mean: mean, workers=1
    ).squeeze()
    off = np.array(seen) - 2
    penalty = 40 * (np.maximum(off - 0.3, 0) + np.maximum(-off - 0.5, 0))
    expected = {
        "coverage": np.mean((off <= 0.3) & (off >= -0.5)),
        "miss_above": np.mean(off > 0.3),
        "miss_below": np.mean(off < -0.5),
        "width": 0.8,
        "bias": off.mean(),
        "rmse": np.sqrt(np.mean(off**2)),
        "interval_score": 0.8 + penalty.mean(),
    }
    assert {name: float(study[name]) for name in expected} == pytest.approx(expected)
    np.testing.assert_allclose(study["sample"].sel(end="estimate"), off)


def test_grids_levels_and_shared_replicates():
    def again(data, level):
        return us.estimators.limiting_availability(data, "iid", level)

    params = TABLE_1 | {"rho_up": [0.0, 0.6]}
    study = calibrate("EAR1", params, [20], ["iid", again], 40, level=[0.5, 0.9], workers=1)
    assert study["coverage"].dims == ("method", "n", "rho_up", "level")
    np.testing.assert_allclose(*study["width"])


def test_failures_are_counted_and_not_redrawn():
    def fussy(data):
        if data["up"][0] > 6:
            raise RuntimeError("too long")
        return 0, 1

    with pytest.warns(us.CalibrationWarning, match="too long"):
        study = calibrate(EAR1(), TABLE_1, 10, [fussy, "iid"], 300, workers=1)
    assert study["failed"].values[0, 0] / 300 == pytest.approx(np.exp(-1), abs=4 * error(0.37, 300))
    assert study["failed"].values[1, 0] == 0


@pytest.mark.parametrize(
    "design",
    [
        {"n": 100, "censoring": 30},
        {"period": 800, "resolution": 0.05},
        {"n": 20, "systems": 6},
        {"n": 100, "measure": "interval_reliability", "x": [0, 2]},
        {"n": 100, "measure": "point_availability", "t": 4},
        {"n": 100, "measure": "average_availability", "t": 4},
    ],
    ids=str,
)
def test_schemes_and_measures(design):
    study = calibrate(*DESIGNS["Renewal"], methods=["auto"], replicates=500, **design)
    assert np.all(np.abs(study["coverage"] - 0.955) < 4 * error(0.95, 500))
    assert np.all(np.abs(study["bias"]) < 0.004)


@pytest.mark.slow
def test_models_as_methods_and_any_workers_give_one_result():
    arguments = (EAR1(), TABLE_1, 40, ["auto", EAR1()], 60)
    study = calibrate(*arguments, workers=1)
    assert study.identical(calibrate(*arguments, workers=2))
    assert study["coverage"].sel({"method": "EAR1"}) > 0.95 - 4 * error(0.95, 60)
    many = (EAR1(), TABLE_1, [30, 300], ["jackknife"], 3000)
    assert calibrate(*many, workers=1).identical(calibrate(*many, workers=2))


def test_records_like_a_fits_own():
    data = EAR1().simulate(TABLE_1, 75)
    study = calibrate(EAR1().fit(data, "importance"), methods=["iid"], replicates=2000)
    assert study["coverage"].item() == pytest.approx(0.78, abs=0.005 + 4 * error(0.78, 2000))


def test_an_interrupted_study_resumes_and_refuses_other_settings(tmp_path, monkeypatch):
    arguments, path = (EAR1(), TABLE_1, 500, ["iid"], 2500), tmp_path / "study.nc"
    whole, perform, calls = calibrate(*arguments), runner.Study.perform, []

    def interrupted(self, task):
        calls.append(task)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return perform(self, task)

    monkeypatch.setattr(runner.Study, "perform", interrupted)
    with pytest.raises(KeyboardInterrupt):
        calibrate(*arguments, checkpoint=path, workers=1)
    assert calibrate(*arguments, checkpoint=path, workers=1).identical(whole)
    assert len(calls) == 5 + 1
    with pytest.raises(us.DataError, match=r"other settings \(seed\)"):
        calibrate(*arguments, seed=2, checkpoint=path)
    with pytest.raises(us.DataError, match="other settings"):
        calibrate(EAR1(), TABLE_1 | {"rho_up": 0.4}, *arguments[2:], checkpoint=path)


@pytest.mark.slow
def test_a_cluster_gives_the_local_result_even_when_a_worker_stops():
    distributed = pytest.importorskip("distributed")

    def slow(data):
        time.sleep(0.02)
        return 0.0, float(data["up"].mean()) / 8

    arguments = (EAR1(), TABLE_1, 50, ["auto", slow], 240)
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        finished_at_stop = []

        def stop_one():
            deadline = time.monotonic() + 120
            while cluster.scheduler.n_tasks == 0 or not any(
                w.has_what for w in cluster.scheduler.workers.values()
            ):
                time.sleep(0.01)
                assert time.monotonic() < deadline
            finished_at_stop.append(
                sum(len(w.processing) for w in cluster.scheduler.workers.values())
            )
            cluster.workers[0].process.process._process.kill()

        stopper = threading.Thread(target=stop_one)
        stopper.start()
        remote = calibrate(*arguments, client=client)
        stopper.join()
    assert finished_at_stop[0] > 0, "the worker must stop while tasks remain"
    assert remote.identical(calibrate(*arguments, workers=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["wald"]}, "auto, jackknife"),
        ({"measure": "point_availability"}, "t alone"),
        ({"n": 20, "period": 5}, "not both"),
        ({"replicates": 0}, "replicates"),
        ({"truth": 0.5}, "Leave truth out"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(us.DataError, match=message):
        calibrate(EAR1(), TABLE_1, **options)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.slow
def test_ranks_are_uniform(name):
    model = DESIGNS[name][0]
    systems, datasets = (10 if name == "Fleet" else 1), (20 if model.systems_differ else 50)
    study = simulation_based_calibration(model, 50 // systems, datasets, workers=1, systems=systems)
    assert study.attrs["failed"] == 0
    for ranks in study["rank"].values.T:
        assert stats.kstest((ranks + 0.5) / 100, "uniform").pvalue > 0.01 / 70


def test_ranks_expose_a_simulator_that_disagrees_with_the_likelihood():
    class Wrong(Renewal):
        def random(self, params, layout, rng):
            drawn = super().random(params, layout, rng)
            return drawn | {"up": 1.5 * drawn["up"]}

    model = Wrong(
        {"mean_up": Prior("LogNormal", mu=0, sigma=1)}, up="exponential", down="exponential"
    )
    study = simulation_based_calibration(model, n=50, datasets=50, workers=1)
    assert study["p_value"].sel(parameter="mean_up") < 1e-6
