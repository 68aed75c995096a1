"""Put a log's points in time, be they numbers or timestamps, on one axis."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from upstate.data import phrases, units
from upstate.data.arrays import Array
from upstate.data.calendar.dates import Dates, relative_date, zone_name
from upstate.data.calendar.lengths import to_length
from upstate.errors import DataError, flag
from upstate.reading.arguments import zone_of
from upstate.reading.columns import naming
from upstate.reading.options import Options
from upstate.reading.table import Table, cell_text, is_blank, sample
from upstate.reading.times import numbers, order, serials, timestamps

STILL_OPEN = (
    *("open", "ongoing", "on going", "on-going", "still open", "still down", "unresolved"),
    *("active", "in progress", "pending", "present", "current", "now", "not yet", "continuing"),
)

_UTC = ("UTC", "Etc/UTC", "Etc/GMT+0")
_LOOKED_AT = 2000  # times of each column, for their step
_LEAST_TIMES = 20  # different ones that it takes to show a step of under a day


def holds_dates(table: Table, name: str) -> bool:
    """Tell whether a column holds dates: by its type, or by a sample of its text."""
    column = table.frame[name]
    return column.dtype.kind == "M" or _are_dates(tuple(sample(column).tolist()))


@lru_cache(maxsize=256)  # the same column is asked about in every reading that is tried
def _are_dates(cells: tuple[str, ...]) -> bool:
    """Tell whether these cells look like dates, but for a few words that stand for missing ones."""
    return timestamps.looks_like_dates(_with_digits(pd.Series(cells, dtype="str")))


def _with_digits(seen: pd.Series) -> pd.Series:
    """Return the cells that have a digit, if the others are at most three distinct words.

    Such words stand for a missing date, however often they come. With more, all cells are returned.
    """
    digits = seen.str.contains(r"\d")
    return seen[digits] if seen[~digits].nunique() <= 3 else seen


def is_date(value: Any) -> bool:
    """Tell whether a time that the user gave is a date, and not a number on the log's clock."""
    value = relative_date(value, None) or value
    return isinstance(value, dt.date | np.datetime64) or (
        isinstance(value, str)
        and timestamps.looks_like_dates(pd.Series([cell_text(value)], dtype="str"))
    )


def _stand_ins(times: Array) -> Array:
    """Return a mask of the dates that only stand in for a missing one.

    They lie far in the future or past, or at Unix's zero when the others are from 1990 or later.
    """
    stand_in = (times >= np.datetime64("2099-12-31")) | (times < np.datetime64("1901"))
    early = times < np.datetime64("1970-01-02")
    if early.any() and not early.all():
        others_are_old = np.any((times < np.datetime64("1990")) & ~early)
        if not others_are_old:
            stand_in |= early & (times >= np.datetime64("1969-12-31"))
    return np.asarray(stand_in)


class Clock:
    """Hold the time axis of a log, and put other times and lengths on it.

    Timestamps become seconds from `origin`, so that outages which touch do so exactly; `scale`
    then turns lengths into the dataset's unit.
    """

    def __init__(
        self, table: Table, names: Sequence[str], options: Options, needs_unit: bool = False
    ) -> None:
        """Read the table's columns `names` into `times`, as plain numbers or as dates.

        Numbers may be Excel or Unix times. `needs_unit` says that the log's lengths have a unit,
        which makes that likelier for numbers that state none.
        """
        self.options, self.notes = options, table.notes
        self.origin: np.datetime64 | None = None
        self.zoned, self.dayfirst = False, options.dayfirst
        self.scale = 1.0
        self.times: dict[str, Array] = {}
        """Each column's points in time, NaN where blank."""
        dated = [name for name in names if holds_dates(table, name)]
        stated_units = {name: numbers.stated_unit(name, options) for name in names}
        self.unit = units.canonical(options.time_unit) or next(
            filter(None, stated_units.values()), ""
        )
        self.mark = numbers.decimal_mark(table, set(names) - set(dated), options.decimal)
        self._table, self._names = table, names
        if not dated:
            self._read_numbers(table, stated_units)
        if dated or self._numbers_are_dates(needs_unit):
            self._read_dates(table, names, dated)
        elif len(table.frame):
            reason = "the file's times are plain numbers"
            options.refuse(reason, "timezone", "dayfirst", "service_hours")

    def _numbers_are_dates(self, needs_unit: bool) -> bool:
        """Tell whether the numbers in `times` should be read as Excel or Unix times."""
        options = self.options
        spans = [span for span in (options.window, *options.unmonitored) if isinstance(span, tuple)]
        given_times = [time for span in spans for time in span]
        values = np.concatenate(list(self.times.values()))
        hinted = needs_unit or any("date" in naming.words(name) for name in self.times)
        likely = serials.are_recent_dates(values, self._table.excel_shift or 0)
        if any(map(is_date, given_times)) or options.service_hours is not None:
            return serials.as_dates(values, self._table) is not None
        if self.unit or given_times or not (hinted or likely):
            if likely:
                self.notes.append(
                    "The times look like dates, and were taken as plain numbers because a unit "
                    "or a numeric window was given."
                )
            return False
        return serials.as_dates(values, self._table) is not None

    def _read_numbers(self, table: Table, stated: dict[str, str | None]) -> None:
        """Fill `times` with each column's numbers, converted from its `stated` unit if need be."""
        for name, unit in stated.items():
            values = numbers.to_numbers(table.frame[name], self.mark)
            unread = np.isnan(values)
            if unread.any():
                text = table.text(name)
                mend = "Write a number, or a full date and time such as 2024-03-31 14:05"
                table.refuse(name, unread & ~is_blank(text, STILL_OPEN), "is not a time", mend)
            table.refuse(name, np.isinf(values), "is not finite", "Leave an open end empty")
            if unit not in (None, self.unit):
                values = values * units.seconds_in(unit or "") / units.seconds_in(self.unit)
                self.notes.append(f"Column {name!r} was converted to {self.unit}.")
            self.times[name] = values

    def _read_dates(self, table: Table, names: Sequence[str], dated: Sequence[str]) -> None:
        """Fill `times` with the columns `names`, as seconds from their earliest date.

        `dated` are those that are written as dates, and the others may be Excel or Unix times. This
        also settles the origin, the order of day and month, and the time zone.
        """
        for name in dated:
            if (parsed := timestamps.read_iso(table.frame[name])) is not None:
                table = table.with_column(name, parsed)
        dayfirst = timestamps.day_comes_first(table, dated, self.dayfirst)
        if any(note.startswith("Dates were read") for note in self.notes):
            self.dayfirst = dayfirst
        stamps, zoneless = {}, {}
        for name in names:
            stamps[name], zoneless[name] = self._read_column(table, name, name in dated, dayfirst)
        as_text = [name for name in dated if table.frame[name].dtype.kind == "O"]
        timestamps.check_centuries(table, {name: stamps[name] for name in as_text})
        self.zoned = any((~zoneless[name] & ~np.isnat(stamps[name])).any() for name in names)
        if self.zoned:
            for name in names:
                mend = f"Name its zone with {flag('timezone')}"
                table.refuse(name, zoneless[name], "has no offset, though other times have", mend)
            self._adopt_zone(table, dated)
        elif self.options.timezone is None:
            self.notes.append(
                "Timestamps have no time zone, so no change of clocks for daylight saving was "
                f"allowed for. Give {flag('timezone')} if they are local times."
            )
        earliest = [np.fmin.reduce(times) for times in stamps.values() if len(times)]
        first = min((time for time in earliest if not np.isnat(time)), default=None)
        self.start_at(np.datetime64(0, "us") if first is None else first)
        self.times = {name: self._seconds(times) for name, times in stamps.items()}

    def _read_column(
        self, table: Table, name: str, dated: bool, dayfirst: bool
    ) -> tuple[Array, Array]:
        """Return one of the log's columns as datetime64, and a mask of the times with no zone."""
        column = table.frame[name]
        if column.dtype.kind == "M":
            blank = column.isna().to_numpy()
        else:
            blank = is_blank(table.text(name), STILL_OPEN)
        rewritten = self._with_numbers_as_dates(table, name, blank, dated, self.mark)
        if self.options.out_of_order == "swap-day-month":
            rewritten = order.with_day_and_month_swapped(rewritten, name)
        stamps, zoneless = timestamps.read_timestamps(
            rewritten, name, blank, dayfirst, self.options.timezone
        )
        if name == self._names[0] and table.export is None:
            order.doubt_day_and_month(rewritten, name, stamps, self.options)
        mend = "Leave the cell empty"
        table.refuse(name, _stand_ins(stamps), "stands in for a missing date", mend)
        return stamps, zoneless

    def _with_numbers_as_dates(
        self, table: Table, name: str, blank: Array, dated: bool, mark: str
    ) -> Table:
        """Return the table with any Excel or Unix times in the column `name` turned into dates.

        `blank` masks its empty cells, `dated` says whether most of it is written as dates already,
        and `mark` is the decimal mark.
        """
        column = table.frame[name]
        if dated and not sample(column).str.fullmatch(r"\d{5}(?:[.,]\d+)?").any():
            return table
        converted = serials.as_dates(numbers.to_numbers(column, mark), table)
        if converted is None:
            return table
        kind, stamps = converted
        self.notes.append(
            f"Numbers in column {name!r} were read as {kind}. If they are not, give their unit."
        )
        dates = pd.Series(stamps, column.index)
        unix = kind.startswith("Unix")
        if (dates.isna() & ~blank).any():  # some cells are written out
            offset = "Z" if unix else ""
            text = dates.dt.strftime("%Y-%m-%d %H:%M:%S.%f" + offset).astype("str")
            return table.with_column(name, text.fillna(table.text(name)))
        return table.with_column(name, dates.dt.tz_localize("UTC") if unix else dates)

    def _adopt_zone(self, table: Table, dated: Sequence[str]) -> None:
        """Take the zone that the first column of dates names as the option `timezone`.

        Nothing changes if that option was given, or if the zone is UTC.
        """
        if self.options.timezone is not None or not dated:
            return
        with suppress(DataError):  # beside an offset, an unknown name does no harm
            written = timestamps.zone_written(table.frame[dated[0]])
            zone = dt.UTC if written is None else zone_of(written)
            if (name := zone_name(zone)) not in _UTC:
                self.options = replace(self.options, timezone=zone)
                self.notes.append(f"Dates and periods are in {name or zone}, as the times are.")

    @property
    def dates(self) -> Dates:
        """Return what the times on this axis stand for: a unit and, for dates, origin and zone."""
        if self.origin is None:
            return Dates(self.unit)
        zone = self.options.timezone
        origin = f"{self.origin}{'Z' if self.zoned or zone else ''}"
        return Dates("seconds", origin, "" if zone is None else zone_name(zone))

    def local_zone(self) -> dt.tzinfo | None:
        """Return the zone whose wall clocks the user means, or None if times have no zone."""
        if self.options.timezone is not None or not self.zoned:
            return self.options.timezone
        zone = (
            timestamps.zone_written(self._table.frame[self._names[0]])
            if holds_dates(self._table, self._names[0])
            else dt.UTC
        )
        if zone is None:
            raise DataError(
                "The file's times have offsets, which do not say when the clocks change. Name the "
                f"zone of the service hours with {flag('timezone')}."
            )
        return zone_of(zone)

    def step(self) -> float:
        """Return the seconds to which the log's local dates are rounded, such as 60 or 86400.

        It is 0 for plain numbers, for steps under a second, and if too few times show the step.
        """
        if self.origin is None:
            return 0.0
        times = np.concatenate([column[:_LOOKED_AT] for column in self.times.values()])
        wall = pd.DatetimeIndex(self.origin + (times[np.isfinite(times)] * 1e6).astype("m8[us]"))
        if self.options.timezone is not None:
            wall = wall.tz_localize("UTC").tz_convert(self.options.timezone).tz_localize(None)
        step = np.gcd.reduce([86400 * 10**6, *wall.as_unit("us").asi8]) / 1e6
        if step == 86400 or (step >= 1 and wall.nunique() >= _LEAST_TIMES):
            return step
        return 0.0

    def describe(self, length: float) -> str:
        """Return a length on this axis in words."""
        return phrases.length(length * self.scale, self.unit)

    def start_at(self, origin: np.datetime64) -> None:
        """Make this an axis of seconds from `origin`, and set the record's unit and `scale`."""
        self.origin = origin.astype("datetime64[s]")
        self.unit = units.canonical(self.options.time_unit) or "hours"
        self.scale = 1 / units.seconds_in(self.unit)

    def _seconds(self, times: Array) -> Array:
        """Return datetime64 times as seconds from the origin, with NaN for NaT."""
        return (times - self.origin) / np.timedelta64(1, "s")

    def span(self, ends: Sequence[Any], argument: str) -> tuple[float, float]:
        """Return a (start, end) pair that the user gave for `argument`, on this axis."""
        if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
            raise DataError(f"{flag(argument)} takes a start and an end; got {ends!r}.")
        start, end = (self.point(value, argument) for value in ends)
        if not -np.inf < start < end < np.inf:
            raise DataError(f"{flag(argument)} must end after it starts; got {tuple(ends)!r}.")
        return start, end

    def point(self, value: Any, argument: str) -> float:
        """Return a date or a number that the user gave for `argument`, as a time on this axis."""
        zone = self.options.timezone or (dt.UTC if self.zoned else None)
        value = relative_date(value, zone) or value
        if is_date(value):
            self._adopt_dates()
        if self.origin is None:
            if isinstance(value, dt.timedelta | np.timedelta64):
                return self.length(value, argument)
            try:
                return float(value)
            except (TypeError, ValueError, OverflowError):
                raise DataError(
                    f"The file's times are numbers, so {flag(argument)} takes numbers too; "
                    f"got {value!r}."
                ) from None
        if isinstance(value, np.datetime64):
            value = value.astype("datetime64[us]")
        cell = Table(pd.DataFrame({argument: [cell_text(value)]}, dtype="str"))
        try:
            times, local = self._stamps(cell, [argument], np.zeros((1, 1), bool))[argument]
        except DataError as error:
            detail = str(error).partition(": ")[2]
            raise DataError(f"The file's times are dates. In {flag(argument)}, {detail}") from None
        return float(self._placed(times, local, flag(argument))[0])

    def points(self, table: Table, names: Sequence[str]) -> dict[str, Array]:
        """Return columns of another table, such as a roster, as times on this axis, by name.

        Blank cells are NaN.
        """
        blank = np.array([is_blank(table.text(name), STILL_OPEN) for name in names])
        dated = [name for name in names if holds_dates(table, name)]
        if dated:
            self._adopt_dates()
        mark = numbers.decimal_mark(table, set(names) - set(dated), self.options.decimal)
        if self.origin is not None:
            for name, empty in zip(names, blank, strict=True):
                table = self._with_numbers_as_dates(table, name, empty, name in dated, mark)
            stamps = self._stamps(table, names, blank)
            return {name: self._placed(*stamps[name], f"column {name!r}") for name in names}
        times = {name: numbers.to_numbers(table.frame[name], mark) for name in names}
        for name, empty in zip(names, blank, strict=True):
            mend = "The log's times are numbers, so write these as numbers too"
            table.refuse(name, np.isnan(times[name]) & ~empty, "is not a number", mend)
            if (unit := naming.unit_in(name)) and self.unit:
                times[name] *= units.seconds_in(unit) / units.seconds_in(self.unit)
        return times

    def _adopt_dates(self) -> None:
        """Make this an axis of dates from 1970, if the log has no rows and no origin yet.

        In such a log, the first date that the user gives says what time is.
        """
        if self.origin is None and not any(map(len, self.times.values())):
            self.start_at(np.datetime64(0, "s"))

    def _stamps(
        self, table: Table, names: Sequence[str], blank: Array
    ) -> dict[str, tuple[Array, Array]]:
        """Parse columns of dates, and return for each (datetime64 times, mask of zoneless ones).

        `blank` has a row for each of `names`, which masks that column's empty cells.
        """
        dayfirst = timestamps.day_comes_first(table, names, self.dayfirst)
        return {
            name: timestamps.read_timestamps(table, name, empty, dayfirst, self.options.timezone)
            for name, empty in zip(names, blank, strict=True)
        }

    def _placed(self, times: Array, local: Array, what: str) -> Array:
        """Return datetime64 times from outside the log as seconds from its origin.

        `local` masks those with no zone, and `what` names them in messages. Beside a log with a
        zone they are noted as UTC. Raise if they have a zone and the log has none.
        """
        note = f"Times in {what.partition('=')[0]} that have no offset were taken as UTC."
        if local.any() and self.zoned and note not in self.notes:
            self.notes.append(note)
        zoned = (~local & ~np.isnat(times)).any()
        if zoned and not self.zoned and any(map(len, self.times.values())):
            raise DataError(
                f"{what} has a time zone and the file's times have none. "
                f"Name theirs with {flag('timezone')}."
            )
        return self._seconds(times)

    def length(self, value: Any, argument: str) -> float:
        """Return a length of time that the user gave, such as "5 min", in this axis's own steps.

        Those are seconds for a log of dates. `argument` is named in errors.
        """
        return to_length(value, self.unit, argument) / self.scale
