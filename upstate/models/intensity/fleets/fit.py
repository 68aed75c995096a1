"""The posterior of `Intensity` for a fleet."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy import special

from upstate import compat
from upstate.data.arrays import Array
from upstate.errors import DataError
from upstate.models.intensity.fit import IntensityFit
from upstate.models.intensity.fleets import measures
from upstate.models.intensity.fleets.simulation import FleetSimulator
from upstate.models.intensity.measures import Levels
from upstate.models.intensity.settings import STEPS
from upstate.models.intensity.stream import FULL


class FleetFit(IntensityFit):
    """A fleet's level, and each system's own beside it.

    The fleet's availability is the mean over the systems that are in service as the record ends.
    Its `availability_path` has those systems as they are now, under the shared level of each step.
    The posterior has `own_effect` along `system` and `band`, and the present `own_level`.
    """

    simulator_class = FleetSimulator

    @cached_property
    def levels(self) -> Levels:
        """Draws of each system's present frequency and mean length of outages."""
        return next(measures.at_steps(self.simulators[FULL], np.array([STEPS - 1])))

    @cached_property
    def idata(self) -> Any:
        """The posterior for ArviZ, with the sampler's statistics if it has any."""
        return compat.to_arviz({"posterior": self.posterior, **self.groups})

    def simulate(self, *arguments: Any, **options: Any) -> NoReturn:
        """It raises a `DataError`, since a fleet's fit does not keep each system's past level."""
        raise DataError(
            "A fleet's fit keeps each system's present level alone, so it cannot go through "
            "the record again. Check it with upstate.validation.backtest(data, by_system=True)."
        )

    predictive_checks = pit = simulate

    @cached_property
    def _log_odds(self) -> Array:
        by_step = measures.at_steps(self.simulators[FULL], np.arange(STEPS))
        return np.array([self._of_all(levels) for levels in by_step])

    @cached_property
    def _log_odds_now(self) -> Array:
        return self._of_all(self.levels)

    @property
    def _log_odds_of_each(self) -> Array:
        return np.asarray(-np.log(self.levels.frequency * self.levels.length).T)

    def _of_all(self, levels: Levels) -> Array:
        serving = self.full_record.calendar.watched
        down = levels.share_down[:, serving if serving.any() else slice(None)]
        return np.asarray(-special.logit(down.mean(axis=1)))
