"""Read a table both ways, and ask which is meant only if the answer depends on it."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.making.combining import as_one
from upstate.data.record import Record
from upstate.data.record.variables import cycles_of
from upstate.errors import DataError, RecordWarning, collect_warnings, warn
from upstate.reading.options import Options, proposal

_MATERIAL = 0.1  # of the unavailability
_FURTHER = ("window=", "capacity=", "time_unit=")  # what a sound reading may yet lack


class Alternative(NamedTuple):
    """Another way to read a table, for which an unused column gives some ground."""

    sign: str
    if_so: dict[str, Any]
    if_not: dict[str, Any]
    """Arguments of `read` that keep the first reading, and settle the question."""
    sure: bool = False
    """Whether the first reading is too unlikely to give a result."""


class _Answer(NamedTuple):
    """Unavailability or, with no down times, the rate of failures."""

    value: float
    width: float
    words: str

    @classmethod
    def of(cls, data: xr.Dataset) -> "_Answer":
        record = cycles_of(data).select(0)
        up, systems = record.up.length, len(record.starts)
        whose = f" over {systems:,} systems" * (systems > 1)
        if record.repairs is None:
            rate = max(record.up.end_seen.sum(), 1) / (up.sum() or 1)
            mean = phrases.length(1 / rate, data.attrs["time_unit"])
            return cls(rate, np.inf, f"an MTBF of {mean}{whose}")
        down, whole = record.down.length, up + record.down.length
        share = down.sum() / (whole.sum() or 1)
        # Of the 95% interval for independent cycles, which is the narrowest that we give.
        width = 3.92 * np.linalg.norm(down - share * whole) / (whole.sum() or 1)
        words = f"an availability of {phrases.percent(1 - share)}{whose}"
        return cls(share, width if record.size > 30 else np.inf, words)

    def differs_from(self, other: "_Answer") -> bool:
        least = min(self.width, _MATERIAL * min(self.value, other.value))
        return abs(self.value - other.value) > least + 1e-12


def ask(
    first: xr.Dataset | None,
    alternatives: Iterable[Alternative],
    read: Callable[[Options], xr.Dataset],
    options: Options,
) -> None:
    """`first` is the first reading, unless that failed."""
    for alternative in alternatives:
        with collect_warnings():
            try:
                other: xr.Dataset | str = read(options.changed(**alternative.if_so))
            except DataError as error:
                other = str(error)
            question = _question(alternative, first, other)
        if question and (alternative.sure or first is None):
            raise DataError(question) from None
        if question:
            warn(RecordWarning(question))


def _question(alternative: Alternative, first: xr.Dataset | None, other: xr.Dataset | str) -> str:
    """A reading that fails, or has the system mostly down, is never proposed."""
    if_so = f"{alternative.sign}. If so, say {proposal(**alternative.if_so)}"
    if first is None:
        fit = alternative.sure and not isinstance(other, str)
        return f"{if_so}. If not, say {proposal(**alternative.if_not)}." if fit else ""
    now = _Answer.of(first)
    if not alternative.if_not:
        return "" if isinstance(other, str) else _as_one_system(if_so, now, other)
    if_not = f"If not, say {proposal(**alternative.if_not)}, which gives {now.words}."
    if isinstance(other, str):
        lacking = any(option in other for option in _FURTHER)
        return f"{if_so}, which needs more: {other} {if_not}" if lacking else ""
    then = _Answer.of(other)
    if ("down" in first) == ("down" in other):
        worse = "down" in other and then.value > max(now.value, 0.5)
        if worse or not now.differs_from(then):
            return ""
    return f"{if_so}, which gives {then.words}. {if_not}"


def _as_one_system(if_so: str, now: _Answer, fleet: xr.Dataset) -> str:
    """Several systems' changes, read as one's, may say neither when any is down nor all."""
    try:
        record = Record.on_calendar(fleet)
        some, every = (_Answer.of(as_one(record, rule).data) for rule in ("any", "all"))
    except DataError:
        return f"{if_so}, and join them with upstate.combine (--down-when)."
    if not (now.differs_from(some) and now.differs_from(every)):
        return ""
    return (
        f"{if_so}, and join them with upstate.combine (--down-when): down_when='any' gives "
        f"{some.words}, and 'all' gives {every.words}. Read as one system, the record says "
        f"neither when any is down nor when all are, and gives {now.words}."
    )
