"""Read a table both ways, and ask which is meant only if the answer depends on it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.making.combining import as_one
from upstate.data.record import Record
from upstate.data.record.variables import cycles_of
from upstate.errors import DataError, RecordWarning, collect_warnings, offering, warn
from upstate.reading.advice import proposal
from upstate.reading.arguments import Arguments, completed
from upstate.reading.table import Alternative

MATERIAL = 0.1  # of the unavailability
_FURTHER = ("window=", "capacity=", "time_unit=")  # what a sound reading may yet lack
_WIDTH_95 = 3.92  # standard errors across a normal 95% interval
_FEW_CYCLES = 30  # with no more than these, the interval's width is not used


class _Answer(NamedTuple):
    """Hold a reading's headline figure, by which two readings of a table are compared.

    `value` is the unavailability or, with no down times, the rate of failures. `width` is that of
    its 95% interval, or infinite, and `words` give the figure as a phrase.
    """

    value: float
    width: float
    words: str

    @classmethod
    def of(cls, data: xr.Dataset) -> "_Answer":
        """Work out the headline figure of a record."""
        record = cycles_of(data).select(0)
        up, systems = record.up.length, len(record.starts)
        whose = f" over {systems:,} systems" if systems > 1 else ""
        if record.repairs is None:
            rate = max(record.up.end_seen.sum(), 1) / (up.sum() or 1)
            mean = phrases.length(1 / rate, data.attrs["time_unit"])
            return cls(rate, np.inf, f"an MTBF of {mean}{whose}")
        down, whole = record.down.length, up + record.down.length
        share = down.sum() / (whole.sum() or 1)
        # Of the 95% interval for independent cycles, which is the narrowest that we give.
        width = _WIDTH_95 * np.linalg.norm(down - share * whole) / (whole.sum() or 1)
        words = f"an availability of {phrases.percent(1 - share)}{whose}"
        return cls(share, width if record.size > _FEW_CYCLES else np.inf, words)

    def differs_from(self, other: "_Answer") -> bool:
        """Tell whether two figures differ by more than the interval's width or a material share."""
        least = min(self.width, MATERIAL * min(self.value, other.value))
        return abs(self.value - other.value) > least + 1e-12


def ask(
    first: xr.Dataset | None,
    alternatives: Iterable[Alternative],
    read_with: Callable[[Arguments], xr.Dataset],
    given: Arguments,
) -> None:
    """Read the table in each alternative way, and warn or raise where the answer depends on it.

    `first` is the first reading's record, or None if that reading failed. `read_with` reads the
    table with further arguments, and `given` are the user's own. The question is an error if the
    first reading failed or is too unlikely, and a warning otherwise.
    """
    asked_about: set[str] = set()
    for alternative in alternatives:
        if asked_about.intersection(alternative.moot_after):
            continue
        if first is None and not (alternative.sure or alternative.always):
            continue
        if_so = completed(alternative.if_so, given)
        if_not = completed(alternative.if_not, given)
        alternative = alternative._replace(if_so=if_so, if_not=if_not)
        with collect_warnings():
            try:
                other: xr.Dataset | str = read_with(if_so)
            except DataError as error:
                other = str(error)
            question = _question(alternative, first, other)
        if not question:
            continue
        choices = [if_so, if_not] if if_not else []
        if alternative.confirming:
            choices.reverse()
        if alternative.or_else:
            lead, third = alternative.or_else
            question += f" {lead}, say {proposal(**third)}."
            choices.append(third)
        if alternative.sure or first is None:
            raise offering(DataError(question), *choices) from None
        warn(offering(RecordWarning(question), *choices))
        asked_about.update(if_so)


def _question(alternative: Alternative, first: xr.Dataset | None, other: xr.Dataset | str) -> str:
    """Return the question to ask about an alternative, or "" if it is not worth asking.

    `other` is its record, or the text of its error. A reading that fails, or has the system mostly
    down, is never proposed.
    """
    if_so = f"{alternative.sign}. If so, say {proposal(**alternative.if_so)}"
    if first is None:
        if isinstance(other, str):
            return ""
        return f"{if_so}. If not, say {proposal(**alternative.if_not)}."
    now = _Answer.of(first)
    if not alternative.if_not:
        return "" if isinstance(other, str) else _as_one_system(if_so, now, other)
    if_not = f"If not, say {proposal(**alternative.if_not)}, which gives {now.words}."
    if isinstance(other, str):
        lacking = any(option in other for option in _FURTHER)
        return f"{if_so}, which needs more: {other} {if_not}" if lacking else ""
    then = _Answer.of(other)
    if ("down" in first) == ("down" in other) and not alternative.always:
        worse = "down" in other and then.value > max(now.value, 0.5)
        if worse or not now.differs_from(then):
            return ""
    if alternative.confirming:
        return (
            f"{alternative.sign}. If so, say {proposal(**alternative.if_not)}, which gives "
            f"{now.words}. If not, say {proposal(**alternative.if_so)}, which gives {then.words}."
        )
    return f"{if_so}, which gives {then.words}. {if_not}"


def _as_one_system(if_so: str, now: _Answer, fleet: xr.Dataset) -> str:
    """Return the question for a fleet that was read as one system, or "" if no harm came of it.

    Several systems' changes, read as one's, may say neither when any is down nor all.
    """
    try:
        record = Record.on_calendar(fleet)
        some = _Answer.of(as_one(record, "any").data)
        every = _Answer.of(as_one(record, "all").data)
    except DataError:
        return f"{if_so}, and join them with upstate.combine (--down-when)."
    if not (now.differs_from(some) and now.differs_from(every)):
        return ""
    return (
        f"{if_so}, and join them with upstate.combine (--down-when): down_when='any' gives "
        f"{some.words}, and 'all' gives {every.words}. Read as one system, the record says "
        f"neither when any is down nor when all are, and gives {now.words}."
    )
