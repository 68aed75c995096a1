"""The measures of a model with a moving level: availability now, its path, and when it moved."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.calendar.dates import Dates
from upstate.errors import DataError
from upstate.models.fits.fit import Fit
from upstate.probability.arrays import Seed, count_draws, pick

_MOST_NUMBERS = 10**6
_BLOCK = 60_000  # cycles of all draws
_SEARCHED = 200  # cycles at a time
_NOTABLE = np.log(1.5)  # in the odds of being up
_CREDIBLE = 0.95


def _path_draws(fit: Fit, seed: Seed) -> Array:
    """Return the log odds of being up at each cycle's levels, shaped (cycles, draws)."""
    record, rng = fit.record, np.random.default_rng(seed)
    record.require_repairs()
    params = fit.params(int(np.clip(_MOST_NUMBERS // record.size, 250, 1000)))
    step = max(_BLOCK // record.size, 8)  # each block prepares the record again
    blocks = (pick(params, slice(k, k + step)) for k in range(0, count_draws(params), step))
    means = [fit.model.local_means(block, record, rng) for block in blocks]
    return np.concatenate([np.log(m["up"] / m["down"]) for m in means]).T


def _availability(log_odds: Array) -> Array:
    """Return the share of time up, from its log odds."""
    return 1 / (1 + np.exp(-log_odds))


def availability_path(fit: Fit, level: float = 0.95, *, seed: Seed = 1) -> xr.Dataset:
    """Return, at each cycle, the availability that would hold if the levels stayed as they were.

    It is judged from the whole record, so it moves where the record did and not after.

    Returns:
        `estimate`, `lower` and `upper` along `cycle`, with each cycle's `system`, and its `begin`
        and `end` as dates if the record has them.
    """
    record, line, odds = fit.record, fit.record.times, _path_draws(fit, seed)
    cycle = fit.data["cycle"].values[: record.size]
    result = fit.summarise(_availability(odds), "availability_path", level, cycle=cycle)
    return result.assign_coords(
        system=("cycle", fit.full_record.names.repeat(record.counts)),
        begin=("cycle", fit.full_record.dates.moments(line.begin)),
        end=("cycle", fit.full_record.dates.moments(line.end)),
    ).assign_attrs(time_unit=fit.data.attrs.get("time_unit", ""))


def current_availability(fit: Fit, level: float = 0.95, *, seed: Seed = 1) -> xr.Dataset:
    """Return the end of `availability_path`. A fleet has it along `system`."""
    record = fit.record
    draws = _availability(_path_draws(fit, seed)[record.lasts])
    if len(draws) == 1:
        return fit.summarise(draws[0], "current_availability", level)
    labels = fit.full_record.names
    return fit.summarise(draws, "current_availability", level, system=labels)


def level_changes(fit: Fit, *, seed: Seed = 1) -> xr.Dataset:
    """Return the moves that are 95% sure to have changed the odds of being up by half or more.

    Returns:
        Along `change`, oldest first: its likeliest `time`, an 80% range from `earliest` to
        `latest`, and the availability `before` and `after`.
    """
    if len(fit.record.starts) > 1:
        raise DataError("level_changes takes one system. For a fleet, see availability_path.")
    return changes(_path_draws(fit, seed), fit.record.times.begin, fit.full_record.dates)


def changes(log_odds: Array, begin: Array, dates: Dates) -> xr.Dataset:
    """Return the credible changes of level, oldest first, found by walking back from the end.

    `log_odds` has draws of the log odds of being up, shaped (cycles, draws), and `begin` has each
    cycle's start. Along `change` the result has the likeliest `time`, an 80% range from `earliest`
    to `latest`, and the availability `before` and `after`.
    """
    rows: list[Any] = []
    later = len(log_odds) - 1
    while later > 0:
        earlier = _last_unlike(log_odds, later)
        if earlier is None:
            break
        # In each draw, the last cycle that was nearer the old level than the new.
        stretch = log_odds[earlier : later + 1]
        nearer_old = np.abs(stretch - stretch[0]) < np.abs(stretch - stretch[-1])
        moved = later + 1 - nearer_old[::-1].argmax(axis=0)[nearer_old.any(axis=0)]
        when = np.quantile(begin[moved], [0.5, 0.1, 0.9], method="nearest")
        before, after = _availability(np.median(log_odds[[earlier, later]], axis=1))
        rows.insert(0, [*when, before, after])
        later = earlier
    table = np.reshape(rows, (-1, 5)).T
    fields = dict(zip(("time", "earliest", "latest"), dates.moments(table[:3]), strict=True))
    fields |= {"before": table[3], "after": table[4]}
    return xr.Dataset({name: ("change", values) for name, values in fields.items()})


def _last_unlike(log_odds: Array, later: int) -> int | None:
    """Return the last cycle before `later` whose level credibly differs from its own, or None.

    `log_odds` is shaped (cycles, draws). In 95% of draws the odds must differ by a factor of 1.5,
    in the same direction.
    """
    for end in range(later, 0, -_SEARCHED):
        gain = log_odds[later] - log_odds[max(end - _SEARCHED, 0) : end]
        sure = np.maximum((gain > _NOTABLE).mean(axis=1), (gain < -_NOTABLE).mean(axis=1))
        unlike = np.flatnonzero(sure >= _CREDIBLE)
        if unlike.size:
            return int(end - len(gain) + unlike[-1])
    return None
