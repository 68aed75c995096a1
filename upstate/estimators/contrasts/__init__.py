"""Whether unavailability differs between two records, two times or two groups of systems."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from upstate.data import units
from upstate.data.arrays import Array
from upstate.data.record import Record, RecordLike
from upstate.data.results import Interval, labelled, tail_of
from upstate.errors import DataError, SparseDataWarning, collect_warnings, distinct, warn
from upstate.estimators.contrasts import difference, sides, wording
from upstate.estimators.contrasts.parts import divide
from upstate.estimators.shared.default import FEW

__all__ = ["contrast", "divide"]

_CHOSEN = (
    "If {} chosen by looking at the data, the result is flattered: the p-value is too small and "
    "the ratio too far from 1. It holds for {} chosen beforehand."
)


def contrast(
    before: RecordLike,
    after: RecordLike | None = None,
    level: float = 0.95,
    *,
    split: Any = None,
    systems: Iterable[Any] | None = None,
) -> xr.Dataset:
    """Estimate the ratio of unavailability, after over before, with an interval and a p-value.

    Under 1 is an improvement. Both allow for dependence and skewed times, and the interval leaves
    out 1 exactly when the p-value is under 1 − `level`.

    Args:
        before: The first record; or the only one, with `split` or `systems`.
        after: The second record. Its time unit may differ.
        level: The confidence level.
        split: Compare the time from this moment with the time before it. It is a date in the
            record's time zone, a number on its clock, or a length from its start.
        systems: Compare these systems, as "after", with the rest of the fleet.

    Returns:
        `estimate`, `lower`, `upper` and `p_value`. `failure_ratio` (outages per time up) and
        `repair_ratio` (time down per outage), each also with `_lower`, `_upper` and `_p_value`.
        `unavailability` and `outages`, each with `_before` and `_after`. `observe_longer`, the
        further time after which the same ratio would be clear: 0 if it is now, and infinite if the
        first record's own error forbids it. The attribute `sentence` says it all in words.
    """
    tail_of(level)
    if sum(given is not None for given in (after, split, systems)) != 1:
        raise DataError(
            "Give two records, or one record with either split= (--split) or systems=. With one "
            "record, give level= by name."
        )
    if not isinstance(after, RecordLike | None):
        raise DataError(
            f"after must be a second record; got {type(after).__name__}. Give a date as split=."
        )
    with collect_warnings() as raised, np.errstate(all="ignore"):
        before = Record.of(before, by_time=True)
        after = None if after is None else Record.of(after, by_time=True)
        if split is not None and (replicates := len(before.batch.up.length)) > 1:
            rows = (Record.of(before.data.isel(replicate=[row])) for row in range(replicates))
            results = [_contrast(row, None, level, split, None) for row in rows]
            result = xr.concat(results, "replicate").assign_attrs(sentence="")
        else:
            result = _contrast(before, after, level, split, systems)
    doubts = distinct(raised)
    for warning in doubts.values():
        warn(warning)
    return result.assign_attrs(notes="\n".join([*result.attrs["notes"].splitlines(), *doubts]))


def _contrast(
    record: Record,
    other: Record | None,
    level: float,
    split: Any,
    systems: Iterable[Any] | None,
) -> xr.Dataset:
    """Contrast `record` with `other` or, if that is None, its two parts with each other."""
    record.batch.require_repairs()
    parts = divide(record, split=split, systems=systems) if other is None else (record, other)
    pair, given = [*map(Record.of, parts)], [record.data, (other or record).data]
    where, caution = ("in the first record", "in the second record"), ""
    if split is not None:
        moment = pair[0].data.attrs["split"]
        where = f"before {moment}", f"after {moment}"
        caution = _CHOSEN.format("the date was", "a date")
    elif systems is not None:
        where = "on the other systems", "on the chosen systems"
        caution = _CHOSEN.format("the systems were", "systems")
    before, after = (
        sides.summarise(part, f"The part {place}" if other is None else f"The {order} record")
        for part, place, order in zip(pair, where, ("first", "second"), strict=True)
    )
    coords = {"replicate": _replicates(*given)}
    rows = len(coords["replicate"])
    before, after = before.scaled(_conversion(*pair)).repeated(rows), after.repeated(rows)

    quiet = (before.outages == 0) | (after.outages == 0)
    usual_ratios, usual_margin = difference.compare(before, after, level)
    bound_ratios, bound_margin = difference.from_counts(before, after, level)
    ratios = difference.Ratios(*np.where(quiet, bound_ratios, usual_ratios))
    margin = difference.Margin(*np.where(quiet, bound_margin, usual_margin))
    _warn_of_sparseness(before, after)

    notes = [*filter(None, [caution]), *_notes(pair, before, after)]
    main = Interval(ratios.estimate[0], ratios.lower[0], ratios.upper[0])
    result = labelled(main, coords, "unavailability_ratio", "auto", level, notes)
    variables = {"p_value": ratios.p_value[0]}
    for row, name in ((1, "failure_ratio"), (2, "repair_ratio")):
        for end, values in zip(("", "_lower", "_upper", "_p_value"), ratios, strict=True):
            variables[name + end] = values[row]
    for name in ("unavailability", "outages"):
        variables |= {
            f"{name}_before": getattr(before, name),
            f"{name}_after": getattr(after, name),
        }
    watched = (after.up + after.down) / len(after.systems)
    variables["observe_longer"] = watched * _lengthening(margin, both=systems is not None)
    result = result.assign({name: ("replicate", v) for name, v in variables.items()})
    result.attrs |= {"time_unit": pair[1].unit, "caution": caution}
    single = result.isel(replicate=0, drop=True)
    words = wording.sentence(single, *where, systems is not None) if rows == 1 else ""
    batched = any("replicate" in data.dims for data in given)
    return (result if batched else single).assign_attrs(sentence=words)


def _conversion(before: Record, after: Record) -> float:
    """Return the factor that turns the first record's times into the second's unit."""
    ours, theirs = (units.canonical(record.unit) for record in (before, after))
    if ours == theirs or {ours, theirs} <= units.SECONDS.keys():
        return units.conversion(ours, theirs)
    raise DataError(
        f"The first record is in {ours or 'no stated unit'} and the second in "
        f"{theirs or 'no stated unit'}, so their failure rates and repairs cannot be compared. "
        f"Give both the same time_unit (--time-unit), or each one of {', '.join(units.SECONDS)}."
    )


def _replicates(before: xr.Dataset, after: xr.Dataset) -> Array:
    """Return the labels of the result's replicates. Raise if two batches differ in size.

    Batches are compared row by row, and a single record with every row.
    """
    labels = [data["replicate"].values for data in (before, after) if "replicate" in data.dims]
    if len({len(replicates) for replicates in labels} - {1}) > 1:
        raise DataError(
            f"The records have {len(labels[0])} and {len(labels[1])} replicates. Give them equally "
            "many, or give one of them a single record."
        )
    return max(labels, key=len, default=np.arange(1))


def _lengthening(margin: difference.Margin, both: bool) -> Array:
    """Return the further observation that brings the interval's end to 1.

    It is a multiple of that so far. With `both`, both records grow, and otherwise only the second.
    """
    fixed = 0 if both else margin.before
    room = margin.distance**2 - fixed
    factor = np.where(room > 1e-12, (1 - fixed) / room - 1, np.inf)
    return np.select([np.isnan(room), margin.distance > 1], [np.nan, 0], factor)


def _warn_of_sparseness(before: sides.Side, after: sides.Side) -> None:
    """Warn if a side has few outages, or one that makes up most of its downtime."""
    fewest = np.minimum(before.outages, after.outages)
    if np.any(fewest == 0):
        message = (
            "A side has no outage, so the interval is only a bound. It rests on the number of "
            "outages, and takes repairs to be as long on one side as on the other."
        )
    elif np.any(fewest < FEW):
        message = (
            f"A side has fewer than {FEW} outages, so the interval is rough. It takes that side to "
            "vary at least as much as the other, and as exponential times."
        )
    elif np.mean(np.maximum(before.longest, after.longest) > 0.5) > 0.5:
        message = (
            "One outage makes up over half of a side's downtime, so the ratio rests on it and the "
            "interval may be too short. The ratio of failure rates hardly depends on it."
        )
    else:
        return
    warn(SparseDataWarning(message))


def _notes(pair: list[Record], before: sides.Side, after: sides.Side) -> list[str]:
    """Return the sentences that say what a contrast assumes."""
    notes = ["Each side is taken to be steady within itself. A difference does not show its cause."]
    if any(part.batch.any_censored for part in pair):
        notes.append("Some spells are censored, so each side is the system as it was run.")
    if len(before.totals) or len(after.totals):
        notes.append(
            "The interval allows for differences between systems. Those do not shrink with time, "
            "so the further observation needed may be understated."
        )
    if len(before.totals) and len(after.totals) and np.isin(before.systems, after.systems).any():
        notes.append("Systems of the same name on both sides are taken to be the same system.")
    if len(before.systems) + len(after.systems) > 2 and not (
        len(before.totals) and len(after.totals)
    ):
        notes.append("A side of one or two systems stands for itself, not for others like it.")
    return notes
