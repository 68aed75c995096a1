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
    """Hold a fleet's level of outages, and each system's own beside it.

    The fleet's availability is the mean over the systems that are in service as the record ends.
    Its `availability_path` has those systems as they are now, under the shared level of each step.
    The posterior has `own_effect` along `system` and `band`, and the present `own_level`.
    """

    simulator_class = FleetSimulator

    @cached_property
    def levels(self) -> Levels:
        """Return draws of each system's present frequency and mean length of outages."""
        return next(measures.at_steps(self.simulators[FULL], np.array([STEPS - 1])))

    @cached_property
    def idata(self) -> Any:
        """Return the posterior for ArviZ, with the sampler's statistics if it has any."""
        return compat.to_arviz({"posterior": self.posterior, **self.groups})

    def simulate(self, *arguments: Any, **options: Any) -> NoReturn:
        """Raise a `DataError`, since a fleet's fit does not keep each system's past level."""
        raise DataError(
            "A fleet's fit keeps each system's present level alone, so it cannot go through "
            "the record again. Check it with upstate.validation.backtest(data, by_system=True)."
        )

    predictive_checks = pit = simulate

    @cached_property
    def _log_odds(self) -> Array:
        """Return the fleet's log odds of being up at each step's level, shaped (step, draw)."""
        by_step = measures.at_steps(self.simulators[FULL], np.arange(STEPS))
        return np.array([self._of_all(levels) for levels in by_step])

    @cached_property
    def _log_odds_now(self) -> Array:
        """Return each draw's log odds of the fleet's mean availability, at the present level."""
        return self._of_all(self.levels)

    @property
    def _log_odds_of_each(self) -> Array:
        """Return each system's present log odds of being up, shaped (system, draw)."""
        return np.asarray(-np.log(self.levels.frequency * self.levels.length).T)

    def _of_all(self, levels: Levels) -> Array:
        """Return each draw's log odds of the mean availability of the systems now in service.

        If none is in service, the mean is over all of them.
        """
        serving = self.full_record.calendar.watched
        down = levels.share_down[:, serving if serving.any() else slice(None)]
        return np.asarray(-special.logit(down.mean(axis=1)))
