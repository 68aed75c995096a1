"""Simulate systems that were already running when a window of observation began."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import CUT_BOTH, CUT_END, CUT_START, Cycles, Spells
from upstate.errors import DataError
from upstate.models.base.protocol import Process
from upstate.probability.arrays import Params, count_draws, pick
from upstate.probability.layout import Layout

# A window opens at a random moment of this many cycles, which is close to the stationary law.
_LEAD_IN = 60
_MOST_CYCLES = 5 * 10**6


def starts_midway(record: Cycles) -> bool:
    """Tell whether the record has repairs, and most systems were running when first watched."""
    if record.repairs is None:
        return False
    already_running = ~record.up.start_seen[record.starts]
    return bool(np.mean(already_running) > 0.5)


def opens_midway(record: Cycles) -> bool:
    """Tell whether most systems were met midway, and over a tenth of the up times are cut.

    At least three must be. Simulating whole up times would then not be like the record.
    """
    up = record.up
    cut = np.sum(up.present & (up.cut > 0))
    return starts_midway(record) and bool(cut > max(0.1 * up.present.sum(), 2))


class Windows(NamedTuple):
    """Hold how long each system was watched, and its latest covariates."""

    length: Array
    covariates: Mapping[str, Array]

    @classmethod
    def of(cls, record: Cycles) -> "Windows":
        """Return the windows of a record's systems."""
        # Covariates that change are left to the model, which draws them as the fleet had them.
        covariates = record.covariates if record.up_stretches is None else {}
        return cls(record.spans, pick(covariates, record.lasts))

    def simulate(
        self, model: Process, params: Params, rng: np.random.Generator
    ) -> tuple[Array, Spells, Spells]:
        """Simulate a record for each draw, and return its cycles' paths, up times and repairs.

        The cycles are in order, and a path is numbered draw·systems + system.
        """
        draws, systems = count_draws(params), len(self.length)
        live, position = np.arange(draws * systems), 0
        state: Params = {}
        clock, pieces = np.zeros((len(live), 1)), []
        while len(live):
            chosen = pick(params, live // systems)
            drawn = None if position else model.midway(chosen, len(live), rng)
            leads_in = drawn is None and position == 0
            if drawn is None:
                steps = _LEAD_IN if leads_in else min(max(position // 4, 4), 2**20 // len(live) + 4)
                covariates = {k: v[live % systems, None] for k, v in self.covariates.items()}
                layout = Layout(position + np.arange(steps), len(live), state, covariates)
                drawn = model.random(chosen, layout, rng)
            up, down = drawn["up"], drawn["down"]
            ends = clock + np.cumsum(up + down, axis=1)
            if leads_in and model.stationary:
                ends -= rng.random(clock.shape) * ends[:, -1:]
            length = self.length[live % systems, None]
            row, place = np.nonzero((ends > 0) & (ends - up - down < length))
            end, repair = ends[row, place], down[row, place]
            pieces.append((live[row], end - repair - up[row, place], end - repair, end))
            going = ends[:, -1] < length[:, 0]
            state = pick(drawn | {"up": up[:, -1:], "down": down[:, -1:]}, going)
            live, clock, position = live[going], ends[going, -1:], position + up.shape[1]
            if sum(len(part[0]) for part in pieces) > _MOST_CYCLES:
                raise DataError("The simulated cycles never fill the window.")
        path, *times = map(np.concatenate, zip(*pieces, strict=True))
        order = np.argsort(path, kind="stable")
        begin, fail, end = (t[order] for t in times)
        length = self.length[path[order] % systems]
        if model.stationary:  # the first spell was already running
            begin[np.diff(path[order], prepend=-1) > 0] = -np.inf
        return path[order], _seen(begin, fail, length), _seen(fail, end, length)


def _seen(begin: Array, end: Array, window: Array) -> Spells:
    """Return what a window from 0 sees of spells with these begins and ends."""
    length = np.clip(end, 0, window) - np.clip(begin, 0, window)
    cut = CUT_START * (begin < 0) + CUT_END * (end > window)
    cut[(end <= 0) | (begin >= window)] = CUT_BOTH
    return Spells(length, np.zeros(len(cut), bool), cut.astype(np.int8))
