"""Short outages and long ones, each with all that the record shows of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from upstate.data.arrays import Array, spread
from upstate.data.stretches import Stretches
from upstate.estimators.seasons import Profile, least_long
from upstate.forecasting.fleets import repairs
from upstate.forecasting.fleets.conditions import Conditions
from upstate.forecasting.fleets.history import FleetHistory
from upstate.forecasting.fleets.levels import Level
from upstate.forecasting.fleets.regular import Regular
from upstate.forecasting.fleets.repairs import Table
from upstate.forecasting.fleets.settings import Settings
from upstate.forecasting.fleets.systems import Systems, in_common
from upstate.forecasting.period import Period

_PRIOR_OUTAGES = 0.3


@dataclass(frozen=True)
class SharedRate:
    """The rate that the systems share: its mean, with a gamma posterior, times a level."""

    shape: float
    exposure: float
    level: Level

    @classmethod
    def fit(cls, counts: Array, exposure: Array, settings: Settings, fleet: bool) -> "SharedRate":
        shape, total = counts.sum() + _PRIOR_OUTAGES, exposure.sum()
        level = Level.fit(counts[None], exposure[None] * shape / total, settings, fleet)
        return cls(float(shape), float(total), level)

    def draw_mean(self, size: int, rng: np.random.Generator) -> Array:
        return rng.gamma(self.shape, 1 / self.exposure, (size, 1))

    def draw(self, period: Period, surprise: Array, rng: np.random.Generator) -> Array:
        """Shaped (path, step)."""
        level = self.level.draw(np.zeros(1, int), period, surprise[None], rng)[0]
        return self.draw_mean(len(surprise), rng) * level


@dataclass(frozen=True)
class Kind:
    counts: Array
    """In each bin of the record, as they show the shared rate."""
    exposure: Array
    shared: SharedRate
    systems: Systems | None
    season: Profile
    repairs: Table
    regular: dict[int, tuple[float, Regular]]
    """For each system whose outages of this kind may be regular, the chance of that, and how."""
    downtime: float
    conditions: Conditions | None

    @classmethod
    def fit(cls, history: FleetHistory, chosen: Array, table: Table, settings: Settings) -> "Kind":
        outages, up, fleet = history.outages, history.exposure, history.systems > 1
        season, counted = history.seasons.profile(chosen[outages.start_seen]), outages.start_seen
        system, begin = outages.system[chosen & counted], outages.begin[chosen & counted]
        bins = int(np.clip(len(outages) / history.systems / 3, 48, 256))
        edges = np.linspace(history.begin, history.end, bins + 1)
        cell = system * bins + np.searchsorted(edges[1:-1], begin + history.timeline.slack, "right")
        counts = np.bincount(cell, minlength=history.systems * bins).reshape(-1, bins).astype(float)
        if season and (days := history.seasons.days):
            times = (days.clock(season, t) for t in (up.start, up.end, begin, edges))
            start, end, begin, edges = times
            up = replace(up, start=start, end=end)
        exposure = _time_in_bins(up, edges, history.systems)
        # A bin in which an outage began was not without time up, however the times were rounded.
        exposure = np.maximum(exposure, 0.01 * np.diff(edges).mean() * (counts > 0))
        exposure += 1e-9 * history.span * (not exposure.any())
        together = in_common(counts, exposure)
        shared, systems = SharedRate.fit(*together, settings, fleet), None
        moved = shared.level.log_odds
        if fleet:
            expected = exposure * shared.level.fitted * shared.shape / shared.exposure
            systems = Systems.fit(counts, expected, settings)
            moved = systems.bursts.log_odds
        regular = {
            k: (float(special.expit(found.log_odds - moved[k] + 1)), found)
            for k, waits in _waits(up, system, begin, history).items()
            if (found := Regular.fit(waits))
        }
        regular = {k: pair for k, pair in regular.items() if pair[0] > 0.01}
        downtime = float(outages.length[chosen] @ outages.depth[chosen])
        return cls(*together, shared, systems, season, table, regular, downtime, history.conditions)


def divisions(
    history: FleetHistory, settings: Settings, rng: np.random.Generator
) -> list[list[Kind]]:
    """The outages divided into short and long, in two ways, since neither suits every record.

    One is where their lengths fall most plainly into two groups. The other sets apart those that
    make up most of the downtime.
    """
    length = repairs.Unfinished.of(history).whole_lengths(rng)
    by_gap, by_share = (length >= least for least in (_least_of_upper(length), least_long(length)))
    found = []
    for long in [by_gap] if np.array_equal(by_gap, by_share) else [by_gap, by_share]:
        parts = [(~long, 0.0), (long, settings.unseen_repairs)][int(long.all()) :]
        tables = [repairs.table(history, length, own, unseen, rng) for own, unseen in parts]
        found.append(
            [Kind.fit(history, own, t, settings) for (own, _), t in zip(parts, tables, strict=True)]
        )
    return found


def _least_of_upper(length: Array) -> float:
    """Otsu's threshold in logs: the cut with the most variance between the two groups."""
    logs = np.log(np.sort(length))
    below = np.arange(1, len(logs))
    between = np.cumsum(logs - logs.mean())[:-1] ** 2 / (below * below[::-1])
    between *= (np.diff(logs) > 1e-6) & (below >= 2)
    return float(np.exp(logs[between.argmax() + 1 if between.any() else 0] - 1e-7))


def _time_in_bins(up: Stretches, edges: Array, systems: int) -> Array:
    bins = len(edges) - 1
    first, last = (np.searchsorted(edges[1:-1], times) for times in (up.start, up.end))
    own, k = spread(first, last + 1)
    time = np.minimum(up.end[own], edges[k + 1]) - np.maximum(up.start[own], edges[k])
    cell, time = up.system[own] * bins + k, time if up.share is None else time * up.share[own]
    return np.bincount(cell, np.maximum(time, 0), systems * bins).reshape(-1, bins).astype(float)


def _waits(up: Stretches, system: Array, begin: Array, history: FleetHistory) -> dict[int, Array]:
    """For each system in service, its time up before, between and after these outages."""
    if not len(up):
        return {}
    time = up.end - up.start
    middle = Stretches(up.system, up.start + time / 2, up.end)
    so_far = middle.sums_until(time, system, begin)
    total = np.bincount(up.system, time, history.systems)
    parts = np.split(so_far, np.searchsorted(system, np.arange(1, history.systems)))
    serving = np.flatnonzero(history.calendar.watched).tolist()
    return {k: np.diff(parts[k], prepend=0, append=total[k]).clip(0) for k in serving}
