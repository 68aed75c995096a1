"""Rank each look among the earlier ones, and add up the evidence that things are worse.

If looks are exchangeable, a look's rank among those before it is uniform, and independent of the
earlier ranks, whatever the law of the outages. So the ranks' normal scores feed a CUSUM whose rate
of false alarms is known.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize, special

from upstate.data.arrays import Array
from upstate.forecasting.monitoring import settings
from upstate.forecasting.monitoring.looks import Looks

SIGNS = ("failures", "downtime", "repairs")
_REPAIRS = SIGNS.index("repairs")
_OVERSHOOT = 1.166  # Siegmund's correction for a CUSUM that moves in normal steps
_NONE = -1


def threshold(looks_per_alarm: float) -> float:
    """The height at which a CUSUM of standard normal scores gives an alarm so seldom.

    It inverts the average run length of Siegmund (1985), Sequential Analysis.
    """
    k = settings.ALLOWANCE

    def excess(height: float) -> float:
        b = 2 * k * (height + _OVERSHOOT)
        return (np.expm1(b) - b) / (2 * k**2) - looks_per_alarm

    least = 0.5  # so few looks lie between alarms that the formula would give nonsense below it
    return least if excess(least) >= 0 else float(optimize.brentq(excess, least, 200))


@cache
def _heights(looks_a_year: float, false_alarms: float, systems: int) -> tuple[float, float]:
    """The threshold of the whole record, and that of each of so many systems."""
    looks_per_alarm = looks_a_year * settings.INDEPENDENT_SIGNS / false_alarms
    if systems <= 1:
        return threshold(looks_per_alarm), np.inf
    whole = threshold(looks_per_alarm / settings.FLEET_SHARE)
    each = threshold(looks_per_alarm * systems / (1 - settings.FLEET_SHARE))
    return whole, each


def normal_scores(value: Array, earlier: Array, usable: Array) -> Array:
    """The mean normal score of each value's rank among the usable earlier ones, along axis 0.

    Ties share their scores, which raises fewer false alarms than breaking them at random would.
    """
    # In single precision, values that differ by rounding error alone are ties.
    value, earlier = value.astype(np.float32), earlier.astype(np.float32)
    places = usable.sum(axis=0) + 1
    low = np.sum((earlier < value) & usable, axis=0) / places
    high = (np.sum((earlier <= value) & usable, axis=0) + 1) / places
    density = np.exp(-(special.ndtri([low, high]) ** 2) / 2) / np.sqrt(2 * np.pi)
    return np.asarray((density[0] - density[1]) / (high - low))


@dataclass
class Episode:
    """A time for which the whole record, or one system, was worse than usual."""

    system: int | None
    sign: str
    """Which evidence raised it."""
    usual_from: int
    since: int
    """The first look of the worse time. The usual level is that of the looks before it."""
    raised: int
    ended: int | None = None
    outcome: str = ""
    """It is "recovered", "usual" or "unwatched" once it has ended."""
    cycle: int | None = None
    """For one long outage, its cycle."""


class Charts:
    """A CUSUM for each sign of the whole record and, in a fleet, of each system.

    Arrays have the axes (look, sign, series), where the first series is the whole.
    """

    def __init__(self, looks: Looks, false_alarms: float) -> None:
        self.looks = looks
        systems = len(looks.record.names)
        totals = [looks.watched, looks.failures, *looks.repairs]
        if systems > 1:
            totals = [np.column_stack([total.sum(axis=1), total]) for total in totals]
        self.watched, failures, self.repairs, downtime, self.log_lengths = totals
        self.usable = self.watched > 0
        self.totals = failures, downtime
        time = np.where(self.usable, self.watched, np.inf)
        self.rates = np.stack([failures / time, downtime / time], axis=1)
        # A system that comes later must not change an earlier threshold.
        known = np.logical_or.accumulate(looks.watched > 0).sum(axis=1)
        self.heights = [_heights(looks.per_year, false_alarms, int(number)) for number in known]
        series = self.watched.shape[1]
        self.height = np.ones(series)
        self.sums = np.zeros((len(SIGNS), series))
        self.rising_since = np.zeros((len(SIGNS), series), int)
        self.usual_from = np.zeros(series, int)
        self.worse_since = np.full(series, _NONE)
        self.standing: dict[int, Episode] = {}
        self.episodes: list[Episode] = []
        self.evidence = np.zeros((len(looks), len(SIGNS), series))
        """Each sum over its threshold."""

    def skip(self, look: int) -> None:
        """Pass over a look at which the export seems to have stopped. It is no reference either."""
        self.usable[look] = False
        self.height[0], self.height[1:] = self.heights[look]
        self.evidence[look] = self.sums / self.height

    def judge(self, look: int) -> None:
        """Add a look's evidence, and raise or end any alarm."""
        self.height[0], self.height[1:] = self.heights[look]
        scores, judged = self._scores(look)
        young = (look - self.usual_from) < int(self.looks.per_year)
        weight = np.where(young & (self.worse_since == _NONE), settings.FIRST_YEAR_WEIGHT, 1)
        # With no repair there is no evidence on repairs, but a quiet time does end an alarm.
        judged[_REPAIRS] &= (self.repairs[look] > 0) | (self.worse_since != _NONE)
        self.rising_since[self.sums == 0] = look
        self.sums = np.maximum(self.sums + judged * weight * (scores - settings.ALLOWANCE), 0)
        if 0 in self.standing:  # its systems are worse for that reason, and need no alarms too
            self.sums[:, 1:] *= self.worse_since[1:] != _NONE
        self.evidence[look] = self.sums / self.height
        for series in list(self.standing):
            self._follow(series, look)
        crossed = np.any(self.sums >= self.height, axis=0) & (self.worse_since == _NONE)
        for series in [0] if crossed[0] else np.flatnonzero(crossed).tolist():
            self._raise(series, look)
        # Held at the threshold, a sum shows a recovery soon, however bad things were.
        self.sums = np.minimum(self.sums, self.height)

    def _scores(self, look: int) -> tuple[Array, Array]:
        """The score of each sign and series at this look, and whether it can be judged."""
        looks = self.looks
        # Only the same part of the week is comparable.
        rows = np.arange(look - looks.phases, max(look - looks.memory, 0) - 1, -looks.phases)
        until = np.where(self.worse_since == _NONE, look, self.worse_since)
        usable = self.usable[rows] & (rows[:, None] >= self.usual_from) & (rows[:, None] < until)
        references = usable.sum(axis=0)
        usual_watch = np.sum(self.watched[rows] * usable, axis=0) / np.maximum(references, 1)
        self.usable[look] &= self.watched[look] >= settings.LEAST_WATCHED * usual_watch
        values, by_sign = self._values(
            np.append(look, rows), np.vstack([self.usable[look], usable])
        )
        now, earlier, usable = values[0], values[1:], by_sign[1:]
        scores = normal_scores(now, earlier, usable)
        season = self._same_season(look - rows)
        may_count = self.sums.any() or np.any(scores > settings.ALLOWANCE)
        if may_count and season.any():
            in_season = normal_scores(now, earlier[season], usable[season])
            is_bad = _is_bad_season(earlier, usable, season)
            scores = np.where(is_bad | is_bad[:, :1], np.minimum(scores, in_season), scores)
        judged = self.usable[look] & (references >= settings.LEAST_REFERENCES)
        return scores * by_sign[0], np.tile(judged, (len(SIGNS), 1))

    def _values(self, rows: Array, usable: Array) -> tuple[Array, Array]:
        """The value of each sign at these looks, and whether it is one to rank.

        That of repairs is how far the mean log length lies above its mean over all these looks,
        weighed by the root of their number, as a standard score would be.
        """
        number, logs = self.repairs[rows] * usable, self.log_lengths[rows] * usable
        mean = logs.sum(axis=0) / np.maximum(number.sum(axis=0), 1)
        excess = ((logs - number * mean) / np.sqrt(np.maximum(number, 1))).round(9)
        values = np.concatenate([self.rates[rows], excess[:, None]], axis=1)
        return values, np.stack([usable, usable, number > 0], axis=1)

    def _same_season(self, ages: Array) -> Array:
        """Which of the looks of these ages were near the same date, in an earlier year."""
        years = ages / self.looks.per_year
        near = settings.SEASON_YEARS / max(np.floor(years.max(initial=0)), 1)
        near = max(near, settings.NARROWEST_SEASON_YEARS, 1 / self.looks.per_year)
        return (years > 0.5) & (np.abs(years - np.rint(years)) <= near)

    def _raise(self, series: int, look: int) -> None:
        sign = int(self.sums[:, series].argmax())
        since = int(self.rising_since[sign, series])
        usual_from = max(int(self.usual_from[series]), since - self.looks.memory)
        if self._is_trifling(series, sign, slice(usual_from, since), slice(since, look + 1)):
            self.sums[sign, series] = self.evidence[look, sign, series] = 0
            return
        self.worse_since[series] = since
        episode = Episode(series - 1 if series else None, SIGNS[sign], usual_from, since, look)
        self.standing[series] = episode
        self.episodes.append(episode)

    def _is_trifling(self, series: int, sign: int, usual: slice, now: slice) -> bool:
        """Whether the sign has risen by too little to act on."""
        of_repairs = sign == _REPAIRS
        totals = self.log_lengths if of_repairs else self.totals[sign]
        among = self.repairs if of_repairs else self.watched
        before, after = (
            totals[rows, series].sum() / max(among[rows, series].sum(), 1e-300)
            for rows in (usual, now)
        )
        if of_repairs:
            return bool(after - before < np.log(settings.LEAST_RISE))
        return bool(after < settings.LEAST_RISE * before)

    def _follow(self, series: int, look: int) -> None:
        """End an alarm if its evidence has drained away, or if it has stood for very long."""
        episode, sums = self.standing[series], self.sums[:, series]
        drained = sums[SIGNS.index(episode.sign)] == 0 and sums.max() < self.height[series] / 2
        if series and not self.watched[look - self.looks.phases : look + 1, series].any():
            episode.outcome = "unwatched"
        elif drained and not self.looks.silence.unusual[look]:
            episode.outcome = "recovered"
        elif look - episode.raised >= self.looks.lasting:
            episode.outcome = "usual"
            # A new level of the whole fleet is one of each of its systems.
            self.usual_from[series if series else slice(None)] = episode.since
        else:
            return
        episode.ended, self.worse_since[series], self.sums[:, series] = look, _NONE, 0
        del self.standing[series]


def _is_bad_season(earlier: Array, usable: Array, season: Array) -> Array:
    """For each sign and series, whether this time of year has been worse than the rest."""
    tamed = np.cbrt(earlier) * usable  # so that one long repair does not make a season
    number, own = usable.sum(axis=0), usable[season].sum(axis=0)
    mean = tamed.sum(axis=0) / np.maximum(number, 1)
    spread = np.sqrt(np.sum((tamed - mean) ** 2 * usable, axis=0) / np.maximum(number, 1))
    excess = tamed[season].sum(axis=0) - own * mean
    is_bad = excess > settings.SEASON_ERRORS * spread * np.sqrt(own)
    is_bad[:_REPAIRS] = is_bad[:_REPAIRS].any(axis=0)  # failures and downtime rise together
    return np.asarray(is_bad)
