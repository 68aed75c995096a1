"""NUTS in threads and under Ctrl-C."""

import logging
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import upstate as us
from upstate.inference import nuts
from upstate.models import Fit, Renewal

PLAIN = {"up": "exponential", "down": "exponential"}
PARAMS = {"mean_up": 6, "mean_down": 2}
DATA = Renewal(**PLAIN).simulate(PARAMS, 30)


def test_nuts_in_threads_gives_the_same_draws_and_leaves_no_trace():
    def fit(seed):
        with us.errors.collect_warnings():
            return Renewal(**PLAIN).fit(DATA, seed=seed, draws=100, tune=100, chains=2).posterior

    def settings():
        loggers = [logging.getLogger(name) for name in ("pytensor", "pymc", "")]
        threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        return list(warnings.filters), [(x.level, list(x.filters)) for x in loggers], threads

    alone, before = [fit(seed) for seed in range(4)], settings()
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(fit, range(4)))
        arguments = (Renewal(**PLAIN), PARAMS, 500, ["iid"], 3000)
        list(pool.map(lambda seed: us.validation.calibrate(*arguments, seed), range(4)))
    assert all(a.identical(b) for a, b in zip(alone, together, strict=True))
    assert settings() == before


@pytest.mark.slow
def test_nuts_on_a_dask_worker_with_two_threads():
    distributed = pytest.importorskip("distributed")
    model, options = Renewal(**PLAIN), {"host": "127.0.0.1", "dashboard_address": None}
    arguments = (model, PARAMS, [20, 25], [model], 1)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        remote = us.validation.calibrate(*arguments, client=client, sampler="nuts")
    assert remote.identical(us.validation.calibrate(*arguments, sampler="nuts", workers=1))
    assert not remote["failed"].any()


@pytest.mark.parametrize(
    "act",
    [
        lambda model: model.fit(DATA),
        lambda model: us.validation.compare(DATA, [model, "MarshallOlkin"], sampler="nuts"),
        lambda model: us.validation.calibrate(
            model, PARAMS, 20, [model], 3, sampler="nuts", workers=1
        ),
    ],
    ids=["fit", "compare", "calibrate"],
)
@pytest.mark.slow
def test_an_interrupt_stops_the_work(act):
    calls = []

    class Interrupted(Renewal):
        def logp(self, params, record):
            if threading.current_thread() is not threading.main_thread():  # within nutpie
                calls.append(None)
                if len(calls) == 50:
                    signal.raise_signal(signal.SIGINT)
            return super().logp(params, record)

    with pytest.raises(KeyboardInterrupt):
        act(Interrupted(**PLAIN))
    made = len(calls)
    threading.Event().wait(0.2)
    assert len(calls) == made, "the sampler has stopped too"


def test_an_error_within_nuts_is_raised_as_it_is():
    class Fragile(Renewal):
        def logp(self, params, record):
            if threading.current_thread() is not threading.main_thread():
                raise ZeroDivisionError("mine")
            return super().logp(params, record)

    with pytest.raises(ZeroDivisionError, match="mine"):
        Fragile(**PLAIN).fit(DATA)


def test_no_fit_holds_nan_draws(monkeypatch):
    fit = Renewal(**PLAIN).fit(DATA, "importance")
    with pytest.raises(us.DataError, match="NaN"):
        Fit(fit.model, DATA, fit.posterior.where(fit.posterior["draw"] < 5), None, {}, ())
    sample = nuts.sample

    def padded(*arguments):
        u, stats = sample(*arguments)
        u[:, -5:] = np.nan
        return u, stats

    monkeypatch.setattr(nuts, "sample", padded)
    with pytest.raises(us.DataError, match="NaN"):
        Renewal(**PLAIN).fit(DATA, draws=20, tune=20)
