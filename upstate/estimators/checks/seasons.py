"""Do outages keep to the days of the week, or to the months of the year?

The test is an analysis of variance. Each day's or month's count is set against what the week or
year around it leads one to expect, so a trend or a bad year is no season. The differences must then
be alike from one week or year to the next, which a single burst is not.

The profile is a step function around the cycle, averaged over every way of placing its steps, so it
is as sharp as the record shows and no sharper.
"""

from calendar import day_name, month_name
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from upstate.data.arrays import Array
from upstate.data.calendar import Calendar
from upstate.data.record import Record
from upstate.data.record.cycle_times import time_since
from upstate.data.record.pieces import period_of
from upstate.data.stretches import Stretches
from upstate.data.units import SECONDS

SIZE = 0.01
"""The chance of finding either season where there is none."""
_LEAST_OUTAGES = 12
_PARTS_OF_DAY = 8
_SHORT_SHARE = 0.2  # of the downtime
_STEP_SHAPES = np.array([0.7, 5, 40])  # of gamma priors, for large steps and for small ones
_MEAN_STEPS, _MOST_STEP_CHANCE = 4, 0.35  # the prior's steps in a cycle, and its cap for one cell
_LEAST_SCATTER = 0.5  # of counts about their season, over that of Poisson counts
_LONG_STAND_OUT = 1.5  # long outages are named if their season is this many times as strong


class Cycle(NamedTuple):
    """Describes a cycle of the calendar: the year with its months, or the week with its days."""

    names: list[str]
    """The names of its parts."""
    cells: int
    """The number of cells into which the profile divides each part."""
    least: float
    """How many cycles the test needs."""


CYCLES = {
    "year": Cycle(list(month_name)[1:], 4, 1.9),
    "week": Cycle(list(day_name), 1, 3),
}
Profile = dict[str, Array]
"""For each cycle, the factor on the rate of outages in each of its cells."""


class Days(NamedTuple):
    """Holds the local days that cover a span of a record's calendar."""

    edges: Array
    """The midnights between them, on the service clock of that span."""
    cell: dict[str, Array]
    """For each cycle, the cell of each day."""

    @classmethod
    def of(cls, calendar: Calendar, begin: float, end: float) -> "Days":
        """Find the local days from `begin` to `end`, and each one's cell of the year and week."""
        first, last = calendar.dates.to_wall(np.array([begin, end])).astype("datetime64[D]")
        day = np.timedelta64(1, "D")
        midnights = pd.DatetimeIndex(np.arange(first, last + 2 * day, day).astype("datetime64[s]"))
        times, days = calendar.dates.from_wall(midnights), midnights[:-1]
        quarter = np.searchsorted([9, 16, 24], days.day, "right")
        cell = {"year": 4 * (days.month.to_numpy() - 1) + quarter, "week": days.day_of_week.values}
        return cls(calendar.clock(begin, end).reading(times), cell)

    def time_in(self, begin: Array, end: Array) -> Array:
        """Return the total time that stretches from `begin` to `end` spend in each day."""
        time = np.diff(time_since(begin, self.edges) - time_since(end, self.edges))
        return np.where(time > 1e-6 * time.max(), time, 0)

    def factors(self, profile: Profile) -> Array:
        """Return each day's factor on the rate of outages: the product of the profile's cycles."""
        by_cycle = [factors[self.cell[name]] for name, factors in profile.items()]
        return np.prod([np.ones(len(self.edges) - 1), *by_cycle], axis=0)

    def clock(self, profile: Profile, times: Array) -> Array:
        """Convert times to a clock that runs faster on days when outages are more frequent."""
        steps = np.append(0, np.cumsum(self.factors(profile) * np.diff(self.edges)))
        return np.asarray(np.interp(times, self.edges, steps))


class SeasonTest(NamedTuple):
    """Holds the outcome of the F test for a season of the year, or of the week."""

    statistic: float
    p_value: float
    dispersion: float
    """The variance of a count about its season, over a Poisson count's."""


@dataclass(frozen=True)
class Seasons:
    """Holds a record's tests for seasons, and the daily data from which a profile is fitted."""

    tests: dict[str, SeasonTest] = field(default_factory=dict)
    """For each cycle that the record is long enough to test."""
    days: Days | None = None
    time_up: Array = field(default_factory=lambda: np.zeros(0))
    """The time up in each day."""
    day: Array = field(default_factory=lambda: np.zeros(0, int))
    """The day on which each outage began."""
    long: Array = field(default_factory=lambda: np.zeros(0, bool))
    """Whether each outage is among the long ones, which make up most of the downtime."""

    @classmethod
    def of_record(cls, record: Record) -> "Seasons":
        """Test a record's outages for seasons. With no repairs, its failures stand for them."""
        cycles, timeline = record.cycles, record.timeline
        if cycles.repairs is None:
            began, length = cycles.up.end_seen, np.ones(cycles.size)
        else:
            began, length = cycles.down.present & cycles.down.start_seen, cycles.down.length
        running = timeline.stretches(timeline.up)
        return cls.of(record, running, timeline.on_clock.fail[began], length[began])

    @classmethod
    def of(cls, record: Record, up: Stretches, begin: Array, length: Array) -> "Seasons":
        """Test outages for a season of the year and of the week.

        `up` is the time up, and `begin` and `length` are each outage's, on the service clock. There
        are no tests if the record has no dates or few outages.
        """
        if len(begin) < _LEAST_OUTAGES or not len(up) or not record.is_dated:
            return cls()
        timeline, calendar = record.timeline, record.calendar
        days = Days.of(calendar, record.cycles.times.begin.min(), calendar.now)
        # The test cannot use the time up, which the outages themselves cut short.
        watched = days.time_in(timeline.watched.begin, timeline.watched.end)
        time_up = days.time_in(up.start, up.end)
        day = period_of(begin, days.edges, timeline.wide_slack)
        tests = {}
        long = length >= least_long(length)
        for name, cycle in CYCLES.items():
            phase = days.cell[name] // cycle.cells
            first = np.diff(phase, prepend=-1) != 0
            part = np.cumsum(first) - 1
            exposure = np.bincount(part, watched)
            # Long outages may have a season of their own, which many short ones would hide.
            kinds = [day, day[long]] if _LEAST_OUTAGES <= long.sum() < len(day) else [day]
            counts = [np.bincount(part[began], minlength=len(exposure)) for began in kinds]
            tried = [_test(count, exposure, phase[first], cycle) for count in counts]
            results = [test for test in tried if test is not None]
            if results:
                best = min(results, key=lambda test: test.p_value)
                p_value = min(best.p_value * len(results), 1)
                tests[name] = SeasonTest(best.statistic, p_value, results[0].dispersion)
        return cls(tests, days, time_up, day, long)

    @property
    def found(self) -> list[str]:
        """Return the names of the cycles, "year" or "week", that show a significant season."""
        return [name for name, test in self.tests.items() if test.p_value * len(self.tests) < SIZE]

    def profile(self, chosen: Array) -> Profile:
        """Return, for each season found, the relative rate of the `chosen` outages in each cell.

        `chosen` is a mask over the outages. Their profile is that of all outages, as far as they
        show none of their own. Its mean over the time up is 1.
        """
        profile: Profile = {}
        for name in self.found:
            assert self.days is not None
            cell, dispersion = self.days.cell[name], self.tests[name].dispersion
            size = len(CYCLES[name].names) * CYCLES[name].cells
            exposure, factors = np.bincount(cell, self.time_up, size), np.ones(size)
            for began in (self.day, self.day[chosen]):
                counts = np.bincount(cell[began], minlength=size) / dispersion
                factors = factors * _steps(counts, exposure * factors)
                if chosen.all():
                    break
            profile[name] = factors / np.average(factors, weights=exposure)
        return profile

    def in_words(self) -> list[str]:
        """Return a phrase for each season found, on when outages are most and least frequent."""
        phrases = []
        kinds = {"outages": np.ones(len(self.day), bool), "long outages": self.long}
        profiles = {kind: self.profile(chosen) for kind, chosen in kinds.items()}
        for name in self.found:
            assert self.days is not None
            names, cells, _ = CYCLES[name]
            seen = np.bincount(self.days.cell[name] // cells, self.time_up, len(names)) > 0
            parts = {
                kind: profile[name].reshape(-1, cells).mean(axis=1)[seen]
                for kind, profile in profiles.items()
            }
            ratios = {kind: factors.max() / factors.min() for kind, factors in parts.items()}
            long_stand_out = ratios["long outages"] > _LONG_STAND_OUT * ratios["outages"]
            kind = "long outages" if long_stand_out else "outages"
            most, least = np.array(names)[seen][[parts[kind].argmax(), parts[kind].argmin()]]
            when = f"in {most} as in {least}" if name == "year" else f"on {most}s as on {least}s"
            decimals = 1 if ratios[kind] < 10 else 0
            times = f"{ratios[kind]:,.{decimals}f}"
            phrases.append(f"over the {name}, {kind} begin about {times} times as often {when}")
        return phrases


def least_long(length: Array) -> float:
    """Return the least length of a long outage. Long ones make up four fifths of the downtime.

    The two longest count as only as long as the third, so that a giant does not decide it.
    """
    ordered = np.sort(length)
    total = np.cumsum(np.minimum(ordered, ordered[-3:][0]))
    return float(ordered[np.searchsorted(total, _SHORT_SHARE * total[-1])]) * (1 - 1e-9)


def _test(counts: Array, exposure: Array, phase: Array, cycle: Cycle) -> SeasonTest | None:
    """Test by analysis of variance whether outages keep to some parts of a calendar cycle.

    The arrays run over the record's successive months, or days: the outages that began in each, the
    time watched, and its place in the year or week. It returns None if the record is too short.
    """
    parts = len(cycle.names)
    if np.count_nonzero(exposure) < cycle.least * len(np.unique(phase[exposure > 0])):
        return None
    if len(counts) < cycle.least * parts:
        return None
    first = np.clip(np.arange(len(counts)) - parts // 2, 0, len(counts) - parts)
    around = np.convolve(counts, np.ones(parts), "valid")[first]
    time = np.convolve(exposure, np.ones(parts), "valid")[first]
    used = (around > 0) & (exposure > 0)
    expected, phase = around[used] * exposure[used] / time[used], phase[used]
    residual = (counts[used] - expected) / np.sqrt(expected)
    seen = np.bincount(phase)
    mean = np.bincount(phase, residual) / np.maximum(seen, 1)
    within = residual - mean[phase]
    between_df = np.count_nonzero(seen) - 1
    within_df = len(residual) - between_df - 1
    if between_df < 1 or within_df < between_df / 2:
        return None
    # Outages that come like clockwork leave no scatter, and must not make a slight lean a season.
    scatter = max(float(within @ within / within_df), _LEAST_SCATTER)
    scatter_between = seen @ (mean - residual.mean()) ** 2 / between_df
    # What is taken away differs from part to part, which costs the scatter within a share.
    statistic = float(scatter_between / scatter * (parts - 1) / parts)
    # A level that wanders makes neighbours alike, which leaves fewer degrees of freedom.
    alike = max(float(within[1:] @ within[:-1] / (scatter * within_df)), 0)
    kept = (1 - alike) / (1 + alike)
    p_value = special.fdtrc(max(kept * between_df, 1), max(kept * within_df, 1), statistic)
    busy = float(np.mean(np.maximum(1 + mean[phase] / np.sqrt(expected), 0)))
    return SeasonTest(statistic, float(p_value), max(scatter / max(busy, 1), 1))


def _steps(counts: Array, exposure: Array) -> Array:
    """Return each cell's relative rate of outages, from its count and its exposure.

    It is the posterior mean, for cells on a circle that is cut into arcs of one rate each.

    Even odds go to there being no step at all. Every cell is tried as the first of an arc, and from
    there the sums over all cuts are taken forward and backward.
    """
    size = len(counts)
    expected = exposure * counts.sum() / exposure.sum()
    step_chance = min(_MEAN_STEPS / size, _MOST_STEP_CHANCE)
    turned = (np.arange(size)[:, None] + np.arange(size)) % size

    def over_arcs(values: Array) -> Array:
        """Sum the cells' values over every arc, giving an array shaped (turn, from, to)."""
        running = np.pad(np.cumsum(values[turned], axis=1), ((0, 0), (1, 0)))
        return np.maximum(running[:, None, :] - running[:, :, None], 0)

    n, e = over_arcs(counts), over_arcs(expected)
    width = np.arange(size + 1) - np.arange(size + 1)[:, None]
    means: list[Array] = [np.ones(size)]
    evidence = [-expected.sum()]
    for shape in _STEP_SHAPES:
        arc = special.gammaln(shape + n) - special.gammaln(shape) + shape * np.log(shape)
        arc += (
            np.log(step_chance)
            + (width - 1) * np.log1p(-step_chance)
            - (shape + n) * np.log(shape + e)
        )
        arc = np.where(width > 0, arc, -np.inf)
        before, after = np.zeros((2, size, size + 1))
        for k in range(1, size + 1):
            before[:, k] = np.logaddexp.reduce(before[:, :k] + arc[:, :k, k], axis=1)
            after[:, -k - 1] = np.logaddexp.reduce(arc[:, -k - 1, -k:] + after[:, -k:], axis=1)
        whole = np.logaddexp.reduce(before[:, -1])
        rates = np.exp(before[:, :, None] + arc + after[:, None, :] - whole)
        rates *= (shape + n) / (shape + e)
        along = np.cumsum(rates.sum(axis=2) - rates.sum(axis=1), axis=1)[:, :-1]
        means.append(np.bincount(turned.ravel(), along.ravel()))
        evidence.append(whole - np.log(size * step_chance * len(_STEP_SHAPES)))
    return np.asarray(special.softmax(evidence) @ means)


def keeps_to_hours(record: Record, begin: Array) -> bool:
    """Tell whether outages favour some hours of the day.

    `begin` is when each began, on the service clock. It is False with few outages, or with times
    coarser than an hour.

    Each day's counts are set against that day's own mean, and their sums against their scatter from
    day to day. So neither a level that moves nor one bad night passes for a season.
    """
    if len(begin) < _LEAST_OUTAGES or record.cycles.resolution * SECONDS[record.unit] > 3601:
        return False
    hours = record.dates.to_wall(record.timeline.clock.time(begin)).astype("datetime64[h]")
    day, hour = np.divmod(hours.astype(np.int64), 24)
    cell = np.unique(day, return_inverse=True)[1] * _PARTS_OF_DAY + hour * _PARTS_OF_DAY // 24
    counts = np.bincount(cell, minlength=_PARTS_OF_DAY * (cell.max() // _PARTS_OF_DAY + 1))
    excess = counts.reshape(-1, _PARTS_OF_DAY)
    excess = excess - excess.mean(axis=1, keepdims=True)
    freedom = _PARTS_OF_DAY - 1
    statistic = freedom * np.sum(excess.sum(axis=0) ** 2) / max(np.sum(excess**2), 1e-9)
    return bool(special.chdtrc(freedom, statistic) < SIZE)
