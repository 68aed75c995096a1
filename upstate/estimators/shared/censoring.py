"""What a censored record is taken to mean, and how a result says so.

It has two readings. By "time", it is the system as it was run, stops and all, which any record
shows. By "product_limit", it is the system had no spell been stopped, which a record shows only if
its longest spells ran their full length. The default passes from one to the other by `law_weight`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import CUT_END, Cycles, Spells
from upstate.data.results import Interval
from upstate.errors import CensoringWarning, DataError, choose, warn
from upstate.renewal.product_limit import ProductLimit

BOTH = ("up", "down")

_MODEL_FREE = ("auto", "jackknife", "iid")
# Of the longest spells, the share unfinished at which the law counts as shown, and as hidden.
_SHOWN, _HIDDEN = 0.4, 0.7
# The mass that a law may leave unseen with no warning: so many events' share, within this range.
_TOLERATED_EVENTS = 3
_TOLERATED_RANGE = (0.05, 0.2)


def product_limit(spells: Spells, name: str, horizon: float = np.inf) -> ProductLimit:
    """Return the spells' product-limit law, and warn if much of it before `horizon` is unseen.

    `name` is "up" or "down", for the warning.
    """
    law = ProductLimit(spells)
    # One censored time at the top is ordinary, and leaves about one observation's share unseen.
    tolerated = np.clip(
        _TOLERATED_EVENTS / np.maximum(law.events.sum(axis=-1), 1), *_TOLERATED_RANGE
    )
    if np.any((law.unresolved > tolerated) & (law.largest < horizon)):
        warn(
            CensoringWarning(
                f"The longest {name} times are censored or cut, so the product-limit curve stops "
                f"well above zero and the {name} times are understated. Only a model can say what "
                "lies beyond: use method 'exponential' or fit one."
            )
        )
    return law


def check_estimator(
    estimator: str | None, method: str, options: tuple[str, ...] = ("time", "product_limit")
) -> None:
    """Raise if the estimator is not among `options`, or does not go with the method."""
    if estimator is not None:
        choose("estimator", estimator, options)
    if estimator == "product_limit" and method not in _MODEL_FREE:
        raise DataError("estimator='product_limit' needs method auto, jackknife or iid.")


def pauses(cycles: Cycles) -> Array:
    """Mark the cycles whose up time was stopped with no downtime, as for excluded work."""
    return cycles.up.censored & (cycles.down.length == 0)


def resumed(cycles: Cycles) -> Array:
    """Mark the pauses after which the same system was watched on."""
    seen = np.where(cycles.up.present, cycles.up.start_seen, cycles.down.start_seen)
    return pauses(cycles) & np.roll(seen & ~cycles.first, -1, axis=-1)


def across_pauses(influence: Array, cycles: Cycles) -> Array:
    """Return the influence series, with that of each paused run summed onto its last cycle.

    A pause stops an up time with no downtime, and so divides one run into several cycles.
    """
    if cycles.repairs is None or not cycles.any_censored:
        return influence
    carried = resumed(cycles).ravel()
    last = np.flatnonzero(~carried)[np.cumsum(~carried) - ~carried]
    return np.bincount(last, influence.ravel(), influence.size).reshape(influence.shape)


def as_cut(spells: Spells, stopped: Array) -> Spells:
    """Return the spells with none censored, and the `stopped` ones cut short by the clock."""
    cut = spells.cut | (stopped * np.int8(CUT_END))
    return Spells(spells.length, np.broadcast_to(False, cut.shape), cut)


def as_run(cycles: Cycles) -> Cycles:
    """Return the record as the clock saw it, with nothing censored.

    Any downtime is then an outage, and a pause (a stop with no downtime) is not.
    """
    if not cycles.any_censored:
        return cycles
    paused = pauses(cycles)
    down = as_cut(cycles.down, np.zeros_like(paused)).only(~paused)
    return replace(cycles, up=as_cut(cycles.up, paused), repairs=down)


def law_weight(cycles: Cycles, names: tuple[str, ...], estimator: str | None = None) -> Array:
    """Return each replicate's weight, from the record as run (0) to its product-limit law (1).

    `names` are the sides that matter, "up" or "down". An `estimator` that is named fixes it.

    With c unfinished spells, the law is shown if few of the c longest spells are among them. The
    two readings differ by about c parts in n, and one spell moves the weight by about 1/c, so it
    moves the answer by about as much as any spell does. Pauses and a window's cuts are how the
    system was run and watched, and never call for the law.
    """
    rows = len(cycles.up.length)
    if estimator in ("time", "product_limit") or not _any_lost(cycles):
        return np.full(rows, float(estimator == "product_limit"))
    lost, unfinished, longest = np.zeros((3, rows))
    for name in names:
        spells = cycles.sides[name]
        censored = spells.censored
        if name == "up" and cycles.repairs is not None:
            censored = censored & ~pauses(cycles)
        stopped = spells.present & ~spells.end_seen
        count = stopped.sum(axis=-1)
        lost += censored.sum(axis=-1)
        unfinished += count
        if count.any():
            longest += _among_longest(spells.length, stopped, count)
    unfinished = np.maximum(unfinished, 1)
    shown = np.interp(longest / unfinished, (_SHOWN, _HIDDEN), (1, 0))
    return shown * np.minimum(2 * lost / unfinished, 1)


def _among_longest(length: Array, stopped: Array, count: Array) -> Array:
    """Count the stopped spells among the `count` longest. At a tie, those are the longer."""
    least = np.sort(length, axis=-1)[np.arange(len(length)), -np.maximum(count, 1)][:, None]
    longer = length > least
    tied = np.minimum(np.sum(stopped & (length == least), axis=-1), count - longer.sum(axis=-1))
    return np.sum(stopped & longer, axis=-1) + tied


def reading(
    interval: Callable[[Cycles, bool], Interval],
    cycles: Cycles,
    names: tuple[str, ...],
    estimator: str | None,
) -> Interval:
    """Return each replicate's interval by time, by the product-limit law, or between the two.

    `interval(cycles, by_curve)` gives it under one of the two readings. `names` are the sides whose
    censoring matters, and `estimator` can force a reading. Half way, the interval holds both.
    """
    weight = law_weight(cycles, names, estimator)
    if not weight.any() or np.all(weight == 1):
        return interval(cycles, bool(weight.any()))
    rows = np.flatnonzero(weight)
    weight = weight[rows]
    by_time = interval(cycles, False)
    by_law = interval(cycles.select(rows), True)
    apart = (by_law.estimate < by_time.lower[rows]) | (by_law.estimate > by_time.upper[rows])
    if np.sum(apart & (weight < 1)) > len(by_time.estimate) / 2:
        warn(
            CensoringWarning(
                "The record only partly shows how long its censored spells would have lasted, and "
                "that matters. The result lies between two readings: choose estimator='time' for "
                "the system as it was run, or 'product_limit' for it with no spell stopped."
            )
        )
    return _between_readings(by_time, by_law, rows, weight)


def _between_readings(by_time: Interval, by_law: Interval, rows: Array, weight: Array) -> Interval:
    """Return `by_time`, with its `rows` moved towards `by_law` by `weight`.

    A limit moves outward over the first half of the way, and inward over the second.
    """
    outward, inward = np.minimum(2 * weight, 1), np.maximum(2 * weight - 1, 0)
    shares = (
        weight,
        np.where(by_law.lower < by_time.lower[rows], outward, inward),
        np.where(by_law.upper > by_time.upper[rows], outward, inward),
        weight,
    )
    fields = []
    for start, goal, share in zip(by_time, by_law, shares, strict=True):
        field, goal = np.array(start, float), np.asarray(goal)
        between = (1 - share) * field[rows] + share * goal
        field[rows] = np.select([share == 0, share == 1], [field[rows], goal], between)
        fields.append(field)
    return Interval(*fields)


def notes(
    cycles: Cycles,
    names: tuple[str, ...],
    estimator: str | None,
    method: str,
    meaning: str,
    by_system: bool = False,
) -> list[str]:
    """Return a note on how a result treated censored spells, or no note if that does not arise.

    `names` are the sides that the measure uses. `meaning` says in words what the measure is for the
    system as it was run.
    """
    sides = cycles.sides
    censored = cycles.any_censored and any(sides[name].censored.any() for name in names)
    if method not in _MODEL_FREE or not (censored or estimator == "product_limit"):
        return []
    weight = law_weight(cycles, names, estimator)
    law = "the product-limit estimate, for spells that run their full length"
    if by_system and estimator in (None, "cycles") and _any_lost(cycles):
        return [f"Some spells are censored. Each system has {meaning} or, if it shows it, {law}."]
    if np.all(weight == 1):
        return [f"This is {law}. It is restricted to the longest time seen."]
    if weight.any():
        return [f"Some spells are censored, so this lies between {meaning} and {law}."]
    return [f"Some spells are censored, so this is {meaning}."]


def _any_lost(cycles: Cycles) -> bool:
    """Tell whether any spell is censored, other than by a pause with no downtime."""
    if cycles.repairs is None or not cycles.any_censored:
        return cycles.any_censored
    return bool(np.any((cycles.up.censored & ~pauses(cycles)) | cycles.down.censored))
