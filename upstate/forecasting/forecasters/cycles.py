"""A fit of a model of cycles, as a forecaster. Each system goes on from its last cycle."""

from dataclasses import dataclass

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.history import History
from upstate.errors import DataError
from upstate.forecasting import draws
from upstate.forecasting.forecasters.protocol import Futures, Paths
from upstate.forecasting.period import Period
from upstate.models import Fit
from upstate.models.simulation import paths
from upstate.probability.arrays import Params, count_draws, pick

_MOST_PATHS = 4000  # a model with memory must read the whole record for each


@dataclass(frozen=True)
class CycleByCycle:
    """Forecast with a fitted model of cycles, by following each system on from its last cycle."""

    fit: Fit
    history: History

    @property
    def name(self) -> str:
        return str(self.fit.model.name)

    @property
    def weights(self) -> dict[str, float]:
        return {self.name: 1.0}

    def affordable(self, period: Period) -> int:
        return min(draws.affordable(period), _MOST_PATHS)

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        model, record, params = self.fit.model, self.fit.record, self._params(size)
        if period.systems.max() >= len(record.starts):
            raise DataError(
                f"The roster adds systems with no cycles, which {self.name} cannot follow. Leave "
                "out model= (--model)."
            )
        edges = period.from_now(lambda part: part.in_service, edges=True)[:, -period.steps - 1 :]

        def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
            outcomes = []
            for system, times in zip(systems.tolist(), edges[systems], strict=True):
                opening = paths.going_on(model, params, record.of_system(system), rng)
                outcomes.append(paths.follow(model, params, opening, times, rng, since=times[0]))
            so_far, outages, _ = map(np.array, zip(*outcomes, strict=True))
            return Paths(np.maximum(np.diff(so_far), 0), outages)

        return of_systems

    def time_left(self, outage: int, size: int, rng: np.random.Generator) -> Array:
        record = self.fit.record.of_system(int(self.history.outages.system[outage]))
        return paths.going_on(self.fit.model, self._params(size), record, rng).down[:, 0]

    def assumptions(self, period: Period) -> list[str]:
        model = self.fit.model
        return [f"It assumes that the cycles go on as {model.name} has them: {model.summary}."]

    def _params(self, size: int) -> Params:
        """Return `size` draws of the parameters, repeating them if the fit has fewer."""
        params = self.fit.params(size)
        return pick(params, np.arange(size) % count_draws(params))
