"""The base of every generative model: what a user does with one."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import xarray as xr

from upstate.data.making.durations import assemble
from upstate.data.record import Record
from upstate.data.record.cycles import Spells
from upstate.data.record.resolution import UNROUNDED
from upstate.errors import DataError, check_count
from upstate.inference.posterior import Scorer
from upstate.models.base import legacy
from upstate.models.base.protocol import Process, cycles_for, parameters_of, sides_in
from upstate.models.fits import fitting
from upstate.models.fits.fit import Fit
from upstate.probability.arrays import Seed, columns
from upstate.probability.given_priors import as_prior
from upstate.probability.layout import Layout
from upstate.probability.priors import Priors


class Model(Process):
    """Serve as the base of every generative model of cycles, which can simulate and be fitted.

    A subclass gives a `summary`, its parameters' `ranges`, its likelihood as `logp`, and a
    simulator as `random`.

    Args:
        priors: Priors by parameter, in place of the defaults that scale with the data. Each is a
            `Prior`; words such as "95% between 2 and 20 hours"; a PreliZ or pymc-extras prior; or
            a frozen SciPy distribution.
    """

    def __init__(self, priors: Mapping[str, Any] | None = None) -> None:
        """Keep the user's priors as `Prior` objects, or raise if one names no parameter."""
        self.priors = Priors()
        for name, prior in dict(priors or {}).items():
            if name not in self.ranges:
                raise DataError(
                    f"{self.name} has no parameter {name!r}. Its priors are on "
                    f"{', '.join(self.ranges)}."
                )
            is_time = name.startswith("mean_")
            self.priors[name] = as_prior(prior, name, self.ranges[name], is_time)

    def __init_subclass__(cls, **options: Any) -> None:
        """Adapt each new subclass that was written against the hooks of release 0.1."""
        super().__init_subclass__(**options)
        legacy.adapt(cls)

    def __repr__(self) -> str:
        shown = {**self.settings, **({"priors": dict(self.priors)} if self.priors else {})}
        return f"{self.name}({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

    def priors_for(self, data: xr.Dataset) -> Priors:
        """Return the priors that a fit to this record would use."""
        return fitting.for_data(self, data).priors

    def simulate(
        self,
        params: Mapping[str, float],
        n: int = 100,
        replicates: int | None = None,
        seed: Seed = 1,
        *,
        systems: int = 1,
        resolution: float | None = None,
    ) -> xr.Dataset:
        """Simulate records. A stationary model starts in its stationary law.

        Args:
            params: A value for each parameter.
            n: The number of cycles of each system.
            replicates: The number of records, along a leading `replicate` dimension.
            seed: The same seed gives the same records.
            systems: The number of systems, each with a series of its own.
            resolution: Round the times to this step.
        """
        position = np.tile(np.arange(check_count("n", n)), check_count("systems", systems))
        paths = 1 if replicates is None else check_count("replicates", replicates)
        p = parameters_of(self, params)
        drawn = self.random(columns(p), Layout(position, paths), np.random.default_rng(seed))
        sides = sides_in(p)
        times = [drawn[side] for side in sides]
        if not all(t.max() < np.inf for t in times):
            raise DataError(f"With these parameters the times overflow within {n} cycles.")
        if resolution is None:
            resolution = UNROUNDED * min(p[f"mean_{side}"] for side in sides)
        elif 0 < resolution < np.inf:
            times = [np.rint(t / resolution) * resolution for t in times]
        up, *down = (Spells.whole(t[0] if replicates is None else t) for t in times)
        labels = np.arange(systems).repeat(n)
        notes = [f"Simulated from {self.name}."]
        return assemble(up, down[0] if down else None, labels, resolution, None, notes)

    def log_likelihood(self, params: Mapping[str, float], data: xr.Dataset) -> xr.DataArray:
        """Return, for each cycle, the log-probability of its recorded cell given the past."""
        full = Record.of(data)
        record = cycles_for(self, full)
        model = fitting.for_data(self.for_record(record, inferring=False), full)
        p = model.restate(columns(parameters_of(model, params)), record)
        if missing := [name for name in model.priors if name not in p]:
            raise DataError(f"This record needs {', '.join(missing)} too.")
        scores = Scorer(model, record).pointwise({name: p[name] for name in model.priors})[0]
        return xr.DataArray(scores, {"cycle": full.data["cycle"].values[: len(scores)]})

    def fit(
        self,
        data: xr.Dataset,
        sampler: str = "nuts",
        seed: Seed = 1,
        *,
        draws: int = 1000,
        chains: int = 4,
        tune: int = 500,
        progressbar: bool = True,
    ) -> Fit[Self]:
        """Sample the posterior.

        Args:
            data: One record.
            sampler: `"nuts"`, through nutpie, or `"importance"`, which is far quicker and falls
                back to NUTS if its checks fail.
            seed: The same seed gives the same draws.
            draws: The number of draws in each chain.
            chains: The number of chains. Importance draws are dealt into as many.
            tune: NUTS's warm-up steps in each chain.
            progressbar: Show NUTS's progress, in a terminal or a notebook.

        Warns:
            ConvergenceWarning: There were divergences, a high R-hat or few effective draws.
            MisfitWarning: The data contradict the model.
            PriorWarning: The interval for availability depends on the priors.
        """
        return fitting.fit(
            self,
            data,
            sampler,
            seed,
            draws=draws,
            chains=chains,
            tune=tune,
            progressbar=progressbar,
        )

    def to_pymc(self, data: xr.Dataset) -> Any:
        """Return an ordinary `pm.Model`, with the record observed as `cycles`."""
        from upstate.models.graphs.whole import build_model  # loads PyMC

        full = Record.of(data)
        return build_model(fitting.for_data(self, full), full)

    def distribution(
        self, name: str, data: xr.Dataset, *, observed: Any = True, **params: Any
    ) -> Any:
        """Return this model's PyMC distribution, for use inside a `pm.Model` of your own.

        For plain arrays, see `upstate.distributions`.

        Args:
            name: The variable's name. Its shape is (cycle, 2), for up and down.
            data: The record, which also gives the systems, the censoring and the resolution.
            observed: False leaves the variable unobserved, for random draws. Times of its shape,
                such as a `pm.Data`, take the place of the record's own.
            **params: Each parameter, as a scalar or with one value for each cycle.
        """
        from upstate.models.graphs.whole import add_record  # loads PyMC

        full = Record.of(data)
        return add_record(
            self.for_record(cycles_for(self, full), False), name, full, observed, params
        )
