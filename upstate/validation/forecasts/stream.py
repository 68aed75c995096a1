"""A fleet's outages as one stream, whose level can move for all its systems at once."""

from dataclasses import dataclass

import numpy as np

from upstate.data.cycle_times import CycleTimes, shares_a_clock, time_since
from upstate.data.cycles import CUT_END, Array, Cycles, Spells
from upstate.data.dataset import assemble
from upstate.models import Regimes, Renewal, paths
from upstate.validation.forecasts.ensemble import Ensemble, quick_fit

_LEAST_SYSTEMS, _LEAST_OUTAGES, _MOST_OUTAGES = 5, 20, 1500
_STEPS = 25  # to a mean gap. Failures that come closer together than a step count as tied.


@dataclass(frozen=True)
class Stream:
    """Its up times are the gaps between any two failures, in time watched over all systems."""

    ensemble: Ensemble
    record: Cycles
    pace: float
    """The stream's time that passes in one unit of the record's, with the present fleet."""
    mean_gap: float

    @classmethod
    def of(cls, record: Cycles, serving: Array, seed: int) -> "Stream | None":
        """None if the fleet is small, or has few outages, or was not watched on one clock."""
        line, began = CycleTimes.of(record), record.down.present & record.down.start_seen
        enough = len(record.starts) >= _LEAST_SYSTEMS and began.sum() >= _LEAST_OUTAGES
        windowed = any(s.cut.any() for s in record.sides.values())
        if not (enough and windowed and shares_a_clock(record)):
            return None
        order = np.flatnonzero(began)[np.lexsort([record.down.length[began], line.fail[began]])]
        moments = np.append(line.fail[order], line.end.max())
        gaps = np.diff(time_since(line.begin, moments) - time_since(line.end, moments), prepend=0)
        # A record has one resolution, so the gaps are put in a unit that suits that of the repairs.
        scale = _STEPS * record.resolution / gaps.mean()
        gaps = np.rint(gaps * scale / record.resolution) * record.resolution
        cut = np.zeros(len(gaps), np.int8)
        cut[-1] = CUT_END
        up = Spells(gaps, np.zeros(len(gaps), bool), cut)
        # The last gap has no outage yet.
        down = record.down[np.append(order, 0)].only(cut == 0)
        latest = slice(-_MOST_OUTAGES, None)
        joined = assemble(up[latest], down[latest], None, record.resolution, None, [])
        fits = {m.name: quick_fit(m, joined, seed, check=False) for m in (Regimes(), Renewal())}
        pace = scale * np.count_nonzero(serving)
        return cls(Ensemble.of(fits), fits["Regimes"].record, pace, _STEPS * record.resolution)

    def ahead(
        self, times: Array, size: int, rng: np.random.Generator
    ) -> tuple[paths.Outcome, Array]:
        """The fleet's new outages, and for each path how its rate compares with the record's."""
        downtime, outages = np.zeros((size, len(times))), np.zeros(size, int)
        moved = np.zeros(size, bool)
        for model, params, own in self.ensemble.draws(size):
            opening = paths.going_on(model, params, self.record, rng)
            downtime[own], outages[own] = paths.follow(
                model, params, opening, times, rng, self.pace, overlap=True
            )
            moved[own] = isinstance(model, Regimes)
        usual = times.max() * self.pace / self.mean_gap
        return paths.Outcome(downtime, outages), np.where(moved, (outages + 2) / (usual + 2), 1.0)
