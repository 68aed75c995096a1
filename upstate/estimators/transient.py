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

_EARLY_EVENTS = 5  # with fewer spells ended by t, an interval is widened to a binomial bound
_NEAR_EVENTS = 10  # the up times that should end near t, or outlast x, to show the spread there
_SMOOTHED_REACH = 1.5  # of t: how far a curve is solved if it is averaged up to t/2 each side


def renewal_function(
    data: RecordLike, t: ArrayLike, method: str = "auto", level: float = 0.95
) -> xr.Dataset:
    """Estimate M(t), the mean number of cycles finished by each time.

    For failure-only data it is the mean number of failures. The arguments are those of
    `average_availability`.
    """
    choose("method", method, ("auto", "paper"))
    return _estimate(_Laws.cycles_by, "renewal_function", data, t, method, level, "up")


def point_availability(
    data: RecordLike, t: ArrayLike, method: str = "auto", level: float = 0.95, *, start: str = "up"
) -> xr.Dataset:
    """Estimate A(t), the chance of being up at each time.

    The arguments are those of `average_availability`.

    With `method="paper"` the estimate is the same plug-in, with the plain Wald interval.
    """
    return _availability(_Laws.point, "point_availability", data, t, method, level, start)


def average_availability(
    data: RecordLike, t: ArrayLike, method: str = "auto", level: float = 0.95, *, start: str = "up"
) -> xr.Dataset:
    """Estimate the expected share of [0, t] spent up.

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
    return _availability(_Laws.average, "average_availability", data, t, method, level, start)


def interval_reliability(
    data: RecordLike, x: ArrayLike, t: ArrayLike, method: str, level: float, start: str
) -> xr.Dataset:
    """Estimate R(x, t), the chance of being up at t and for x after it, along `x` and `t`."""
    along = {"x": check_times(x, "x"), "t": check_times(t, "t")}

    def curves(laws: _Laws) -> Interval:
        rows = (replace(laws, x=length) for length in along["x"])
        by_x = [Interval.stack([row.point(time) for time in along["t"]]) for row in rows]
        return Interval(*(np.stack(field, axis=1) for field in zip(*by_x, strict=True)))

    data = Record.of(data)
    data.batch.require_repairs()
    return _from_laws(curves, "interval_reliability", data, along, method, level, start)


def _availability(
    at: Callable[["_Laws", float], Interval],
    name: str,
    data: RecordLike,
    t: ArrayLike,
    method: str,
    level: float,
    start: str,
) -> xr.Dataset:
    """Estimate point or average availability at the times `t`, as a labelled Dataset.

    `name` says which. `at(laws, time)` gives it from the record's own laws, for the methods "auto"
    and "paper". The other methods fit the Marshall–Olkin law.
    """
    choose("method", method, ("auto", "paper", "marshall_olkin", "markov"))
    choose("start", start, ("up", "down"))
    data = Record.of(data)
    data.batch.require_repairs()
    if method in ("auto", "paper"):
        return _estimate(at, name, data, t, method, level, start)
    times, form = check_times(t, "t"), "markov" if method == "markov" else "exact"

    def kernel(cycles: Cycles) -> Interval:
        """Return the measure at each time under each replicate's fitted Marshall–Olkin law."""
        checks.warn_unless_independent(cycles, within_cycle=False)
        return shocks.measure(
            cycles, lambda law: getattr(law, name)(times, start, form), level, "logit"
        )

    return estimate(kernel, data, name, method, level, {"t": times}).assign_attrs(start=start)


def _estimate(
    at: Callable[["_Laws", float], Interval],
    name: str,
    data: RecordLike,
    t: ArrayLike,
    method: str,
    level: float,
    start: str,
) -> xr.Dataset:
    """Estimate the measure `name` at each of the times `t`, as a labelled Dataset.

    `at(laws, time)` gives its interval at one time, from the product-limit laws. At 0 it is known.
    """
    times = check_times(t, "t")

    def curve(laws: _Laws) -> Interval:
        """Return the measure and its interval, shaped (replicate, time)."""
        at_zero = 1.0 if start == "up" and name != "renewal_function" else 0.0
        origin = np.full(len(laws.up.values), at_zero)
        known = Interval(origin, origin, origin, 0 * origin)
        return Interval.stack([at(laws, time) if time else known for time in times])

    return _from_laws(curve, name, Record.of(data), {"t": times}, method, level, start)


def _from_laws(
    solve: Callable[["_Laws"], Interval],
    name: str,
    data: Record,
    along: dict[str, Array],
    method: str,
    level: float,
    start: str,
) -> xr.Dataset:
    """Fit product-limit laws to each replicate, and return `solve(laws)` as a labelled Dataset.

    `name` is the measure's, and `along` has the points at which it is wanted: `t`, and perhaps `x`.
    """
    horizon = sum(points.max() for points in along.values())

    def kernel(cycles: Cycles) -> Interval:
        """Solve for a batch's laws, with warnings of dependence, trend and rounded times."""
        checks.warn_unless_independent(cycles)
        laws = _Laws.of(cycles, paper=method != "auto", level=level, start=start, horizon=horizon)
        if name != "average_availability":  # which is a mean over the steps
            ends = np.add.outer(along.get("x", 0), along["t"]).ravel()
            warn_if_tied(laws.up, ends[ends > 0], cycles.resolution)
        return solve(laws)

    result = estimate(kernel, data, name, method, level, along, width=NODES)
    if not all(spells.start_seen[spells.present].all() for spells in data.batch.sides.values()):
        add_notes(result, "Spells that began before observation did were left out.")
    return result.assign_attrs(start=start)


@dataclass(frozen=True)
class _Laws:
    """Holds a batch's product-limit laws of up and down times, and gives measures from them."""

    up: ProductLimit
    down: ProductLimit
    resolution: float
    paper: bool
    """Whether to give the paper's estimates and Wald intervals, in place of the default."""
    level: float
    start: str
    """Whether an "up" or a "down" time begins at 0."""
    x: float = 0.0
    """For `point`, how long the system must stay up."""

    @classmethod
    def of(cls, cycles: Cycles, paper: bool, level: float, start: str, horizon: float) -> "_Laws":
        """Fit the two laws. Raise if the record shows too little of them up to `horizon`."""
        repairs = cycles.repairs or type(cycles.up).whole(np.zeros_like(cycles.up.length))
        if paper:
            up = ProductLimit(cycles.up, drop_cut=True)
            down = ProductLimit(repairs, drop_cut=True)
        else:
            up = product_limit(cycles.up, "up", horizon)
            down = product_limit(repairs, "down", horizon)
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
        """Solve the renewal equations up to `reach`·t, for the curve "down" or "cycles"."""
        return PlugIn((self.up, self.down), self.resolution, t, curve, self.start, reach, self.x)

    def _wald(self, value: Array, influence: Array, most: float = 1.0) -> Interval:
        """Return the paper's Wald interval, within 0 and `most`. Warn if it has no width."""
        se = np.sqrt(np.sum(influence**2, axis=-1))
        if not np.all(se > 1e-10):
            warn(SparseDataWarning("The paper's interval has no width here. Use method 'auto'."))
        return intervals.wald(value, se, self.level, most)

    def _default(self, down: Array, influence: Array) -> Interval:
        """Return the default interval for a chance of being down, made on the logit scale."""
        return intervals.independent_interval(np.clip(down, 0, 1), influence, self.level, "logit")

    def cycles_by(self, t: float) -> Interval:
        """Return M(t), the mean number of cycles finished by t, with its interval."""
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
        """Return the chance of being up at t, and for `self.x` after it, with its interval."""
        if not t:
            if self.x and self.start == "up":
                return outlasting(self.up, self.x, self.level)
            origin = np.full(len(self.up.values), float(self.start == "up"))
            return Interval(origin, origin, origin, 0 * origin)
        if self.paper:
            return self._wald(*self._solve(t, "down").point()).complement()
        half_width = self._smoothing(t)
        solution = self._solve(t, "down", _SMOOTHED_REACH if half_width.any() else 1.0)
        interval = self._default(*solution.point())
        if half_width.any():
            interval = interval.widened(self._default(*solution.point(half_width)), half_width > 0)
        return self._unless_runs_are_rare(self._guarded(interval, t).complement(), t)

    def _unless_runs_are_rare(self, reliability: Interval, t: float) -> Interval:
        """Return the interval for R(x, t), with a higher upper limit where few up times outlast x.

        That allows for a first up time that outlasts t + x, though none was seen to.
        """
        rare = np.sum(self.up.used & (self.up.values > self.x), axis=-1) < _NEAR_EVENTS
        if not (self.x and rare.any()):
            return reliability
        _warn_if(rare, "Few up times are as long as the largest x, so its interval was widened.")
        first = outlasting(self.up, t + self.x, self.level)
        upper = np.minimum(reliability.estimate + first.upper - first.estimate, 1)
        return reliability.widened(reliability._replace(upper=upper), rare)

    def _smoothing(self, t: float) -> Array:
        """Return each replicate's half width about t over which to average the curve.

        It is 0 unless repairs are too short to catch many failures.

        The plug-in is then down at t only if an up time happened to end just before it, so it is
        mostly too low, with too small a variance. Its mean near t is steadier.
        """
        distance = np.where(self.up.events, np.abs(self.up.values - t), np.inf)
        nearest = min(_NEAR_EVENTS, distance.shape[-1]) - 1
        wanted = np.partition(distance, nearest, axis=-1)[:, nearest]
        return np.clip(wanted - (self.down.mean(self.down.values) + self.x) / 2, 0, t / 2)

    def average(self, t: float) -> Interval:
        """Return the expected share of [0, t] spent up, with its interval."""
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
        """Return the interval for being down, widened where few first spells have ended by t.

        It is also widened where the times vary too little to give it any width.
        """
        # `switched` is for being in the other state than at the start.
        if self.start == "up":
            first, second, switched, x = self.up, self.down, down, self.x
        else:
            first, second, switched, x = self.down, self.up, down.complement(), 0.0
        t += x
        ended = first.events & (first.values <= t)
        size = np.sum(first.used & (first.events | (first.values > t)), axis=-1)
        early = clopper_pearson(ended.sum(axis=-1) / size, size, self.level)
        # A spell that ends at an even chance in [0, t] leaves the other state on at t with chance
        # E min(Y, t)/t. Twice that allows for a rising hazard.
        stays = second.mean(np.minimum(np.maximum(second.values + x, self.resolution / 2), t)) / t
        bound = Interval(
            switched.estimate, np.nan_to_num(switched.lower), early.upper * np.minimum(2 * stays, 1)
        )
        sparse = ended.sum(axis=-1) < _EARLY_EVENTS
        _warn_if(
            sparse,
            f"Fewer than {_EARLY_EVENTS} {self.start} times are as short as the least t, so its "
            "interval was widened to allow for short ones that were not seen.",
        )
        switched = switched.widened(bound, sparse)
        # Times that never vary leave room for a share of others, about as the rule of three does.
        room = clopper_pearson(0 * switched.estimate, size, self.level).upper
        room = 1 - (1 - room) ** (1 + t / (first.mean(first.values) + second.mean(second.values)))
        lower = switched.estimate * (1 - room)
        switched = self._unless_flat(switched, Interval(switched.estimate, lower, lower + room))
        return switched if self.start == "up" else switched.complement()

    def _unless_flat(self, interval: Interval, bound: Interval) -> Interval:
        """Return `interval`, widened to `bound` with a warning wherever it has no width."""
        flat = ~(interval.upper > interval.lower)
        _warn_if(
            flat, "The times vary too little to show the spread, so the interval is only a bound."
        )
        return interval.widened(bound, flat)


def _warn_if(sparse: Array, message: str) -> None:
    """Give a `SparseDataWarning` with this message if any replicate is `sparse`."""
    if sparse.any():
        warn(SparseDataWarning(message))
