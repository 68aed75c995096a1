"""Read dates and times of day into UTC, refusing what could be read in two ways."""

import datetime as dt
import re
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.tseries.api import guess_datetime_format

from upstate.data.arrays import Array
from upstate.errors import flag
from upstate.reading.arguments import zone_of
from upstate.reading.table import Table, sample

Zone = str | dt.tzinfo

_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d(?::?\d\d)?)?)?"
_SHORT_DATE = r"^(?:[A-Za-z]{3,9},? )?(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d\d)\b,?"
_MONTH = r"(?i)(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_OFFSET = r"\d:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[AaPp][Mm])?\s*(?:Z|[-+]\d\d?(?::?\d\d)?)$"
_ZONE_NAME = r"\s*\[?\b([A-Z][A-Za-z]+/[A-Za-z_/-]+)\]?$"
_ABBREVIATION = r"\s+([A-Z]{2,4}T|MSK)$"
_COMPACT = r"((?:19[7-9]|20\d)\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?"
_FIRST_YEAR = 1970  # of the hundred that two digits can mean
_WIDEST_GAP = 50  # years between dates, beyond which two digits were put in the wrong century
TIME_OF_DAY = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AaPp]\.?[Mm]\.?)?"
ADDRESS = r"(?:\w+://)?\d{1,3}(?:\.\d{1,3}){3}(?:[:/]\S*)?"
DATE_LIKE = rf"(?:\d{{1,4}}[/.-]\d{{1,2}}[/.-]\d{{1,4}}|\d{{8}}T\d|{_MONTH[4:]}[a-z]*\W+\d)"


def looks_like_dates(text: pd.Series) -> bool:
    """Tell whether most of these cells look like dates, or all like compact ones (20240331)."""
    grouped_number = text.str.fullmatch(r"\d{1,3}(?:\.\d{3})+(?:,\d+)?")
    dates = text.str.contains(DATE_LIKE, case=False) & ~grouped_number
    dates &= ~text.str.fullmatch(ADDRESS)
    return bool(len(text) and (dates.mean() > 0.5 or text.str.fullmatch(_COMPACT).all()))


def read_iso(column: pd.Series) -> pd.Series | None:
    """Return a column of strict ISO 8601 times or empty cells as timestamps, quickly.

    It is None if the column holds anything else.
    """
    if not isinstance(column.dtype, pd.StringDtype):
        return None
    empty = column == ""
    cells = pa.array(column.mask(empty) if empty.any() else column)
    zoned = sample(column, 5).str.contains(_OFFSET).any()
    try:
        times = cells.cast(pa.timestamp("us", "UTC" if zoned else None))
    except pa.ArrowInvalid:
        return None
    return times.to_pandas().set_axis(column.index)


def day_comes_first(table: Table, names: Iterable[str], given: bool | None) -> bool:
    """Tell whether 01/02/2024 is in February: as `given`, or as all these columns together show.

    Each date with a part above 12 is a vote. With no votes, raise for any date that could be read
    in two ways.
    """
    if given is not None:
        return given
    doubts = []
    votes = {True: 0, False: 0}
    for name in names:
        if table.frame[name].dtype.kind != "O":
            continue
        text = table.text(name)
        short = text.str.contains(_SHORT_DATE.replace("(\\", "(?:\\")).to_numpy(bool)
        if not short.any():
            continue
        first, second, third = (
            text[short].str.replace(_SHORT_DATE + ".*", group, regex=True).astype(int).to_numpy()
            for group in (r"\1", r"\2", r"\3")
        )
        fits_year_first = max(first.max(), third.max()) <= 31 and second.max() <= 12
        if fits_year_first and np.ptp(first) + 1 < np.ptp(third):  # days vary more than years
            mend = "Write the year with four digits, or pass dayfirst=True (--day-first)"
            table.refuse(name, short, "may begin with the year", mend, {"dayfirst": True})
        votes[True] += int(np.sum(first > 12))
        votes[False] += int(np.sum(second > 12))
        doubt = np.zeros(len(text), bool)
        doubt[short] = first != second
        doubts.append((name, doubt))
    if not any(votes.values()):
        for name, doubt in doubts:
            mend = "Say which with dayfirst= (--day-first or --month-first)"
            problem = "may be day-first or month-first, as may every date"
            table.refuse(name, doubt, problem, mend, {"dayfirst": True}, {"dayfirst": False})
    dayfirst = votes[True] >= votes[False]
    if any(votes.values()):
        table.notes.append(f"Dates were read {'day' if dayfirst else 'month'}-first.")
        table.ledger.decided.setdefault("dayfirst", dayfirst)
    return dayfirst


def read_timestamps(
    table: Table, name: str, blank: Array, dayfirst: bool, timezone: Zone | None
) -> tuple[Array, Array]:
    """Parse a column of dates, and return (datetime64 times, mask of those with no zone).

    The times are in UTC, with NaT where the mask `blank` is true. Those that name no zone are taken
    to be in `timezone`. If that is None too, they stay as written and are the ones in the mask.
    """
    column = table.frame[name]
    abbreviations = None
    if column.dtype.kind == "M":
        zoned = np.full(len(column), column.dt.tz is not None)
        stamps = column if column.dt.tz is None else column.dt.tz_convert("UTC")
    else:
        text, days = table.text(name).mask(blank, ""), None
        if name in table.past_midnight:
            text, days = _within_the_day(text)
        if not (text.str.fullmatch(_ISO) | blank).all():
            text, timezone, abbreviations = _standardise(table, name, text, dayfirst, timezone)
        zoned = text.str.contains(_OFFSET).to_numpy(bool)
        stamps = _parse(text, blank) if days is None else _parse(text, blank) + days
        mend = "Write it like 2024-03-31 14:05, with dates in one order throughout"
        table.refuse(name, stamps.isna().to_numpy() & ~blank, "is not a date and time", mend)
    times = stamps.dt.tz_localize(None).to_numpy("datetime64[us]", copy=True)
    local = ~zoned & ~blank
    if timezone is None or not local.any():
        return times, local
    times[local] = _localise(table.rows(local), name, times[local], timezone, abbreviations)
    return times, np.zeros(len(times), bool)


def _within_the_day(text: pd.Series) -> tuple[pd.Series, pd.Series | None]:
    """Return times such as 25:30 as 01:30, and the day to add to each, or None if none needs it."""
    hours = r" (2[4-9]|3\d|4[0-7]):(?=\d\d(?::[\d.,]+)?$)"
    late = text.str.contains(r" (?:2[4-9]|3\d|4[0-7]):\d\d(?::[\d.,]+)?$")
    if not late.any():
        return text, None
    earlier = [
        re.sub(hours, lambda match: f" {int(match[1]) - 24:02}:", cell) for cell in text[late]
    ]
    text = text.copy()
    text[late] = earlier
    return text, pd.to_timedelta(late.astype(int), unit="D")


def check_centuries(table: Table, stamps: dict[str, Array]) -> None:
    """Note how two-digit years were read, and raise if that has put dates a long way apart.

    `stamps` has the parsed dates of each of the table's columns.
    """

    def has_short_year(text: pd.Series) -> pd.Series:
        dates = text.str.replace(TIME_OF_DAY + r"(?: ?[-+][\d:]+$)?", "", regex=True)
        return dates.str.contains(r"\d\d") & ~dates.str.contains(r"\d{4}")

    names = [column for column in stamps if has_short_year(sample(table.frame[column])).any()]
    if not names:
        return
    table.notes.append(f"Two-digit years were read as {_FIRST_YEAR} to {_FIRST_YEAR + 99}.")
    years = np.unique(pd.DatetimeIndex(np.concatenate(list(stamps.values()))).dropna().year)
    for year in years[1:][np.diff(years) > _WIDEST_GAP]:
        for name in names:
            late = (pd.DatetimeIndex(stamps[name]).year >= year) & has_short_year(table.text(name))
            problem = f"would be in {year} or later, over {_WIDEST_GAP} years after the other dates"
            table.refuse(name, late, problem, "Write the years with four digits")


def zone_written(column: pd.Series) -> Zone | None:
    """Return the zone that a column of zoned times names, which is UTC if all offsets are zero.

    It is None if the column has only other offsets from UTC.
    """
    if column.dtype.kind == "M":
        return column.dt.tz
    text = sample(column)
    named = text.str.extract(_ZONE_NAME)[0].dropna()
    if len(named):
        return named.iloc[0]
    offset = text.str.contains(r"\d:\d\d.*[-+]\d") & ~text.str.contains(r"[-+]00?:?0*$")
    return None if offset.any() else dt.UTC


def _standardise(
    table: Table, name: str, text: pd.Series, dayfirst: bool, timezone: Zone | None
) -> tuple[pd.Series, Zone | None, pd.Series | None]:
    """Rewrite dates year-first, and take the names of zones off the end.

    Return the text, the zone that it named or else `timezone`, and each cell's abbreviation of a
    zone, if any has one.
    """

    def swap(pattern: str, replacement: str) -> pd.Series:
        return text.str.replace(pattern, replacement, regex=True)

    text = swap("[\\s\u00a0\u202f]+", " ")
    text = swap(f"^{_COMPACT}$", r"\1\2\3T\4")
    text = swap(r"^(\d{8})T$", r"\1T00")
    text = swap(_SHORT_DATE, r"\3-\2-\1" if dayfirst else r"\3-\1-\2")
    text = swap(r"^([7-9]\d-\d\d?-\d\d?(?: |$))", r"19\1")
    text = swap(r"^(\d\d-\d\d?-\d\d?(?: |$))", r"20\1")
    text = swap(r"^(\d{4})[/.](\d\d?)[/.](\d\d?)", r"\1-\2-\3")
    text = swap(r"(:\d\d),(\d)", r"\1.\2")
    text = swap(r"^(\S+) (\d\d?)\.(\d\d)\.(\d\d)$", r"\1 \2:\3:\4")
    text = swap(r"^(\S+) (\d\d?)[.h](\d\d)$", r"\1 \2:\3")
    text = swap(r" ?(?:UTC|GMT) ?([-+]\d)", r"\1")
    text = swap(r" ?(?:UTC|GMT|z)$", "Z")
    abbreviations = None
    if text.str.contains("[A-Za-z]/[A-Z]").any():
        zones = text.str.extract(_ZONE_NAME)[0]
        first = zones.dropna().iloc[0] if zones.notna().any() else timezone
        text = swap(_ZONE_NAME, "")
        other = zones.notna() & (zones != str(first)) & ~text.str.contains(_OFFSET)
        table.refuse(name, other, f"is not in {first}, as others are", "Write times with offsets")
        timezone = first
    if text.str.contains(_ABBREVIATION.replace("(", "(?:")).any():
        abbreviations = text.str.extract(_ABBREVIATION)[0]
        if timezone is None:
            mend = f"Name the zone with {flag('timezone')}, as in America/New_York"
            table.refuse(name, abbreviations.notna(), "has an abbreviation that zones share", mend)
        text = swap(_ABBREVIATION, "")
    return text, timezone, abbreviations


def _parse(text: pd.Series, blank: Array) -> pd.Series:
    """Parse dates that are year first, or name their month, into timestamps in UTC.

    24:00 is the next midnight. A cell that is `blank` or cannot be read gives NaT.
    """
    midnight = text.str.contains(r"[T ]24:00(?::00)?(?:$|[Z+-])").to_numpy(bool)
    if midnight.any():
        text = text.str.replace(r"([T ])24:00", r"\g<1>00:00", regex=True)
    # Without a whole date, the parser would quietly fill in today's, or the first of the month.
    year_first = text.str.contains(r"^\d{4}-\d\d?-\d\d?(?:[T ]|$)|^\d{8}T\d").to_numpy(bool)
    stamps = pd.to_datetime(text.where(year_first), format="ISO8601", utc=True, errors="coerce")
    stamps = stamps.dt.as_unit("us")
    unread = stamps.isna().to_numpy() & ~blank
    if unread.any():
        dates = text.str.replace(TIME_OF_DAY + r"(?: ?[-+][\d:]+$)?", "", regex=True)
        names_month = text.str.contains(_MONTH) & (dates.str.count(r"\d+") == 2)
        # The lenient parser would also read month 13 as a day.
        has_month = year_first & ~text.str.contains(r"^\d{4}-(?:1[3-9]|[2-9]\d)")
        unread &= (names_month | has_month).to_numpy(bool)
        stamps[unread] = _parse_leniently(text[unread], dates[unread])
    if midnight.any():
        return stamps + pd.to_timedelta(midnight.astype(int), unit="D")
    return stamps


def _parse_leniently(text: pd.Series, dates: pd.Series) -> pd.Series:
    """Parse dates in any form that pandas knows. `dates` is the text without its times of day."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stamps = _parse_worded(text)
    stamps = stamps.where(stamps.dt.year.between(1000, 9000)).dt.as_unit("us")
    # Left alone, the parser would put a short year within 50 years of today.
    has_short_year = ~dates.str.contains(r"\d{3}")
    centuries_late = ((stamps.dt.year - _FIRST_YEAR) // 100).where(has_short_year, 0)
    for centuries in set(centuries_late.dropna()) - {0}:
        stamps[centuries_late == centuries] -= pd.DateOffset(years=100 * int(centuries))
    return stamps


def _parse_worded(text: pd.Series) -> pd.Series:
    """Parse dates into timestamps in UTC, by the form of the first wherever that fits.

    Dates are mostly written as the first is, and a known form is far quicker to read.
    """
    form = guess_datetime_format(text.iloc[0]) if len(text) else None
    known = form is not None and "%Y" in form and not re.search("%[zZ]|%Y.%d", form)
    stamps = pd.to_datetime(text, format=form if known else "mixed", utc=True, errors="coerce")
    if known and (others := stamps.isna()).any():
        mixed = pd.to_datetime(text[others], format="mixed", utc=True, errors="coerce")
        stamps = stamps.dt.as_unit("us").fillna(mixed.dt.as_unit("us"))
    return stamps


def _localise(
    table: Table, name: str, wall: Array, timezone: Zone, abbreviations: pd.Series | None
) -> Array:
    """Return wall-clock times in UTC, and refuse any that the zone skipped or had twice."""
    zone = zone_of(timezone)
    summer, winter = (
        pd.DatetimeIndex(wall).tz_localize(zone, np.full(len(wall), dst), nonexistent="NaT")
        for dst in (True, False)
    )
    mend = "Correct it, or write it with its offset, as in 2024-10-27 02:30+02:00"
    table.refuse(name, summer.isna(), f"never happened in {timezone}: the clocks skipped it", mend)
    twice = np.asarray(summer != winter)
    if abbreviations is not None:
        written = abbreviations.loc[table.frame.index].fillna("").to_numpy()
        in_summer, in_winter = (written == times.strftime("%Z") for times in (summer, winter))
        wrong = (written != "") & ~in_summer & ~in_winter
        table.refuse(name, wrong, f"does not fit the zone {timezone} on that date", mend)
        summer, twice = summer.where(in_summer, winter), twice & (written == "")
    table.refuse(name, twice, f"happened twice in {timezone}, as the clocks went back", mend)
    return summer.tz_convert(None).to_numpy("datetime64[us]")
