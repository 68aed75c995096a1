"""Measures over a finite time: M(t), A(t), its average, and the interval reliability R(x, t)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.data.notes import add_notes
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycles import Cycles
from upstate.data.results import Interval
from upstate.errors import DataError, SparseDataWarning, choose, warn
from upstate.estimators import checks, shocks
from upstate.estimators.shared import intervals
from upstate.estimators.shared.batches import estimate
from upstate.estimators.shared.binomial import clopper_pearson, outlasting, warn_if_tied
from upstate.estimators.shared.censoring import product_limit
from upstate.estimators.shared.plug_in import NODES, PlugIn
from upstate.renewal.equations import paper_uptime
from upstate.renewal.product_limit import ProductLimit

_EARLY_EVENTS = 5
_NEAR_EVENTS = 10


def renewal_function(
    data: RecordLike, t: ArrayLike, method: str = "auto", level: float = 0.95
) -> xr.Dataset:
    """M(t), the mean number of cycles finished by each time.

    For failure-only data it is the mean number of failures. The arguments are those of
    `average_availability`.
    """
    choose("method", method, ("auto", "paper"))
    return _estimate(_Record.cycles_by, "renewal_function", data, t, method, level, "up")


def point_availability(
    data: RecordLike, t: ArrayLike, method: str = "auto", level: float = 0.95, *, start: str = "up"
) -> xr.Dataset:
    """A(t), the chance of being up at each time. The arguments are those of `average_availability`.

    With `method="paper"` the estimate is the same plug-in, with the plain Wald interval.
    """
    return _availability(_Record.point, "point_availability", data, t, method, level, start)


def average_availability(
    data: RecordLike, t: ArrayLike, method: str = "auto", level: float = 0.95, *, start: str = "up"
) -> xr.Dataset:
    """The expected share of [0, t] spent up.

    Records may be complete, right-censored, or watched for a fixed period. All cycles, and the up
    and down times within them, are taken as independent; a `DependenceWarning` or `TrendWarning`
    says when the data disagree.

    Args:
        data: The shared dataset.
        t: The times.
        method: `"auto"` solves the renewal equation for the product-limit laws. `"paper"` is
            Balakrishna and Mathew's (2009) approximation (3) or (4), with its Wald interval; their
            variances (7), (8) and (11) lack terms, which are restored. `"marshall_olkin"` is exact
            under that law at its MLE, and `"markov"` is Vaidyanathan's approximation to it.
        level: The confidence level of each interval.
        start: Whether an up time or a repair begins at time 0.
    """
    return _availability(_Record.average, "average_availability", data, t, method, level, start)


def interval_reliability(
    data: RecordLike, x: ArrayLike, t: ArrayLike, method: str, level: float, start: str
) -> xr.Dataset:
    """R(x, t), as `survival.interval_reliability` describes it."""
    along = {"x": check_times(x, "x"), "t": check_times(t, "t")}

    def curves(record: _Record) -> Interval:
        rows = (replace(record, x=length) for length in along["x"])
        by_x = [Interval.stack([row.point(time) for time in along["t"]]) for row in rows]
        return Interval(*(np.stack(field, axis=1) for field in zip(*by_x, strict=True)))

    data = Record.of(data)
    data.batch.require_repairs()
    return _from_laws(curves, "interval_reliability", data, along, method, level, start)


def _availability(
    at: Callable[["_Record", float], Interval],
    name: str,
    data: RecordLike,
    t: ArrayLike,
    method: str,
    level: float,
    start: str,
) -> xr.Dataset:
    choose("method", method, ("auto", "paper", "marshall_olkin", "markov"))
    choose("start", start, ("up", "down"))
    data = Record.of(data)
    data.batch.require_repairs()
    if method in ("auto", "paper"):
        return _estimate(at, name, data, t, method, level, start)
    times, form = check_times(t, "t"), "markov" if method == "markov" else "exact"

    def kernel(cycles: Cycles) -> Interval:
        checks.warn_unless_independent(cycles, within_cycle=False)
        return shocks.measure(
            cycles, lambda law: getattr(law, name)(times, start, form), level, "logit"
        )

    return estimate(kernel, data, name, method, level, {"t": times}).assign_attrs(start=start)


def _estimate(
    at: Callable[["_Record", float], Interval],
    name: str,
    data: RecordLike,
    t: ArrayLike,
    method: str,
    level: float,
    start: str,
) -> xr.Dataset:
    times = check_times(t, "t")

    def curve(record: _Record) -> Interval:
        origin = np.full(len(record.up.values), float(start == "up" and name != "renewal_function"))
        known = Interval(origin, origin, origin, 0 * origin)
        return Interval.stack([at(record, time) if time else known for time in times])

    return _from_laws(curve, name, Record.of(data), {"t": times}, method, level, start)


def _from_laws(
    solve: Callable[["_Record"], Interval],
    name: str,
    data: Record,
    along: dict[str, Array],
    method: str,
    level: float,
    start: str,
) -> xr.Dataset:
    horizon = sum(points.max() for points in along.values())

    def kernel(cycles: Cycles) -> Interval:
        checks.warn_unless_independent(cycles)
        record = _Record.of(cycles, method != "auto", level, start, horizon)
        if name != "average_availability":  # which is a mean over the steps
            ends = np.add.outer(along.get("x", 0), along["t"]).ravel()
            warn_if_tied(record.up, ends[ends > 0], cycles.resolution)
        return solve(record)

    result = estimate(kernel, data, name, method, level, along, width=NODES)
    if not all(spells.start_seen[spells.present].all() for spells in data.batch.sides.values()):
        add_notes(result, "Spells that began before observation did were left out.")
    return result.assign_attrs(start=start)


@dataclass(frozen=True)
class _Record:
    """A batch of records as two laws, and the intervals that follow from them."""

    up: ProductLimit
    down: ProductLimit
    resolution: float
    paper: bool
    level: float
    start: str
    x: float = 0.0
    """For `point`, how long the system must stay up."""

    @classmethod
    def of(cls, cycles: Cycles, paper: bool, level: float, start: str, horizon: float) -> "_Record":
        repairs = cycles.repairs or type(cycles.up).whole(np.zeros_like(cycles.up.length))
        up, down = (
            ProductLimit(spells, drop_cut=True) if paper else product_limit(spells, name, horizon)
            for name, spells in (("up", cycles.up), ("down", repairs))
        )
        usable = up.events.any(axis=-1) & down.events.any(axis=-1)
        if not np.all(usable & (up.largest + down.largest > 0)):
            raise DataError(
                "This needs at least one up time and one repair that were seen from start to end, "
                "and some time that is not zero. limiting_availability gives a bound without them."
            )
        if any(np.any((law.unresolved > 0.5) & (law.largest < horizon)) for law in (up, down)):
            raise DataError(
                f"Most spells outlast what was seen of them, so the record says little of "
                f"t = {horizon:.6g}. Use a shorter t, method 'marshall_olkin', or a model."
            )
        return cls(up, down, cycles.resolution, paper, level, start)

    def _solve(self, t: float, curve: str, reach: float = 1.0) -> PlugIn:
        return PlugIn((self.up, self.down), self.resolution, t, curve, self.start, reach, self.x)

    def _wald(self, value: Array, influence: Array, most: float = 1.0) -> Interval:
        se = np.sqrt(np.sum(influence**2, axis=-1))
        if not np.all(se > 1e-10):
            warn(SparseDataWarning("The paper's interval has no width here. Use method 'auto'."))
        return intervals.wald(value, se, self.level, most)

    def _default(self, down: Array, influence: Array) -> Interval:
        return intervals.independent_interval(np.clip(down, 0, 1), influence, self.level, "logit")

    def cycles_by(self, t: float) -> Interval:
        count, influence = self._solve(t, "cycles").point()
        if self.paper:
            return self._wald(count, influence, np.inf)
        interval = intervals.independent_interval(count, influence, self.level, "log")
        # M lies between F and F/(1 − F), where F is the chance that a cycle ends by t.
        size = self.up.used.sum(axis=-1)
        first = clopper_pearson(np.minimum(count, 1), size, self.level)
        rare = Interval(
            count, first.lower, np.where(count < 1, first.upper / (1 - first.upper), np.nan)
        )
        sparse = count * size < _EARLY_EVENTS
        interval = interval.replaced(rare._replace(se=interval.se), sparse & (count < 1))
        _warn_if(
            sparse, "Few cycles are as short as the least t, so its interval is a binomial bound."
        )
        doubt = 1 + intervals.normal_quantile(self.level) / np.sqrt(size)
        return self._unless_flat(interval, Interval(count, count / doubt, (count + 1) * doubt))

    def point(self, t: float) -> Interval:
        if not t:
            if self.x and self.start == "up":
                return outlasting(self.up, self.x, self.level)
            origin = np.full(len(self.up.values), float(self.start == "up"))
            return Interval(origin, origin, origin, 0 * origin)
        if self.paper:
            return self._wald(*self._solve(t, "down").point()).complement()
        half_width = self._smoothing(t)
        solution = self._solve(t, "down", 1.5 if half_width.any() else 1.0)
        interval = self._default(*solution.point())
        if half_width.any():
            interval = interval.widened(self._default(*solution.point(half_width)), half_width > 0)
        return self._unless_runs_are_rare(self._guarded(interval, t).complement(), t)

    def _unless_runs_are_rare(self, reliability: Interval, t: float) -> Interval:
        """Where few up times outlast x, allow for a first one that outlasts t + x unseen."""
        rare = np.sum(self.up.used & (self.up.values > self.x), axis=-1) < _NEAR_EVENTS
        if not (self.x and rare.any()):
            return reliability
        _warn_if(rare, "Few up times are as long as the largest x, so its interval was widened.")
        first = outlasting(self.up, t + self.x, self.level)
        upper = np.minimum(reliability.estimate + first.upper - first.estimate, 1)
        return reliability.widened(reliability._replace(upper=upper), rare)

    def _smoothing(self, t: float) -> Array:
        """How far to look each side of t, where repairs are too short to catch many failures.

        The plug-in is then down at t only if an up time happened to end just before it, so it is
        mostly too low, with too small a variance. Its mean near t is steadier.
        """
        distance = np.where(self.up.events, np.abs(self.up.values - t), np.inf)
        nearest = min(_NEAR_EVENTS, distance.shape[-1]) - 1
        wanted = np.partition(distance, nearest, axis=-1)[:, nearest]
        return np.clip(wanted - (self.down.mean(self.down.values) + self.x) / 2, 0, t / 2)

    def average(self, t: float) -> Interval:
        if not self.paper:
            return self._guarded(self._default(*self._solve(t, "down").average()), t).complement()
        count, influence = self._solve(t, "cycles").point()
        means = [law.mean(law.values) for law in (self.up, self.down)]
        uptime, by_count, by_up, by_down = paper_uptime(t, count, means[0], means[1], self.start)
        influence = (
            by_count[:, None] * influence
            + by_up[:, None] * self.up.influence(self.up.values)
            + by_down[:, None] * self.down.influence(self.down.values)
        )
        return self._wald(np.clip(uptime / t, 0, 1), influence / t)

    def _guarded(self, down: Interval, t: float) -> Interval:
        """Widen an interval for time spent down where few first spells have ended by t."""
        first, second = (self.up, self.down) if self.start == "up" else (self.down, self.up)
        left = down if self.start == "up" else down.complement()
        x = self.x if self.start == "up" else 0.0
        t += x
        ended = first.events & (first.values <= t)
        size = np.sum(first.used & (first.events | (first.values > t)), axis=-1)
        early = clopper_pearson(ended.sum(axis=-1) / size, size, self.level)
        # A spell that ends at an even chance in [0, t] leaves the other state on at t with chance
        # E min(Y, t)/t. Twice that allows for a rising hazard.
        stays = second.mean(np.minimum(np.maximum(second.values + x, self.resolution / 2), t)) / t
        bound = Interval(
            left.estimate, np.nan_to_num(left.lower), early.upper * np.minimum(2 * stays, 1)
        )
        sparse = ended.sum(axis=-1) < _EARLY_EVENTS
        _warn_if(
            sparse,
            f"Fewer than {_EARLY_EVENTS} {self.start} times are as short as the least t, so its "
            "interval was widened to allow for short ones that were not seen.",
        )
        left = left.widened(bound, sparse)
        # Times that never vary leave room for a share of others, about as the rule of three does.
        room = clopper_pearson(0 * left.estimate, size, self.level).upper
        room = 1 - (1 - room) ** (1 + t / (first.mean(first.values) + second.mean(second.values)))
        left = self._unless_flat(
            left,
            Interval(left.estimate, left.estimate * (1 - room), left.estimate * (1 - room) + room),
        )
        return left if self.start == "up" else left.complement()

    def _unless_flat(self, interval: Interval, bound: Interval) -> Interval:
        flat = ~(interval.upper > interval.lower)
        _warn_if(
            flat, "The times vary too little to show the spread, so the interval is only a bound."
        )
        return interval.widened(bound, flat)


def _warn_if(sparse: Array, message: str) -> None:
    if sparse.any():
        warn(SparseDataWarning(message))
