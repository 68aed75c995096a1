"""Learn the default priors of `Intensity` from real records, by empirical Bayes.

Each half of each record is fitted once, under broad priors: halves are about as long as the records
that backtests forecast from. A half's evidence under any other priors is then the mean over its
draws of their density under those, over that under the broad ones. The priors that are learnt have
the highest mean log evidence, with every trade counted alike.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

import upstate as us
from upstate.data.making.splitting import split_at
from upstate.data.record import Record
from upstate.errors import collect_warnings
from upstate.models import Prior
from upstate.models.intensity.settings import CALM, CHOSEN, LEARNT

_LEAST_CYCLES = 8
_BROAD = {
    name: Prior("Normal", mu=0, sigma=1.5)
    if prior.distribution == "Normal"
    else Prior("LogNormal", mu=-1, sigma=1.5)
    for name, prior in LEARNT.items()
}


def halves(data: xr.Dataset) -> list[xr.Dataset]:
    """The two halves of a record's time, if each has enough outages to show anything."""
    times = Record.of(data).cycles.times
    with collect_warnings():
        parts = split_at(data, float(times.begin.min() + times.end.max()) / 2)
    return [part for part in parts if part.sizes["cycle"] >= _LEAST_CYCLES]


def draws_under_broad_priors(data: xr.Dataset) -> pd.DataFrame:
    """A column for each learnt parameter that the record has."""
    with collect_warnings():
        posterior = (
            us.models.Intensity(_BROAD | {k: CHOSEN[k] for k in CALM if k in CHOSEN})
            .fit(data, draws=500)
            .posterior
        )
    return pd.DataFrame({k: posterior[k].values.ravel() for k in LEARNT if k in posterior})


def _priors(free: np.ndarray) -> dict[str, Prior]:
    """Priors of the defaults' families, from a location and the log of a spread for each."""
    pairs = zip(LEARNT.items(), free.reshape(-1, 2), strict=True)
    return {
        name: Prior(default.distribution, mu=place, sigma=np.exp(log_spread))
        for (name, default), (place, log_spread) in pairs
    }


def learn(trades: Sequence[str], draws: Sequence[pd.DataFrame]) -> dict[str, Prior]:
    """The priors, from each record's trade and its `draws_under_broad_priors`."""
    weights = 1 / pd.Series(trades).map(pd.Series(trades).value_counts()).to_numpy()
    weights *= len(trades) / weights.sum()
    columns = {
        name: np.array([one.reindex(columns=[name])[name] for one in draws]) for name in LEARNT
    }
    broad = {name: _BROAD[name].logp(values) for name, values in columns.items()}

    def loss(free: np.ndarray) -> float:
        ratios = [prior.logp(columns[k]) - broad[k] for k, prior in _priors(free).items()]
        evidence = special.logsumexp(np.nansum(ratios, axis=0), axis=1)
        # A weak prior on the priors, for the parameters that few records show.
        return float(free @ free / 2 - weights @ evidence)

    bounds = [(-5, 3), (-2, 1)] * len(LEARNT)
    return _priors(optimize.minimize(loss, np.zeros(len(bounds)), bounds=bounds).x)
