"""Names and sizes of time units."""

from upstate.errors import DataError

SECONDS = {
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 604800.0,
    "years": 31557600.0,
}

SPELLINGS = {
    spelling: unit
    for unit, short in {
        "milliseconds": "ms msec millis",
        "seconds": "s sec secs",
        "minutes": "m min mins",
        "hours": "h hr hrs",
        "days": "d",
        "weeks": "w wk wks",
        "years": "y yr yrs",
    }.items()
    for spelling in (unit, unit[:-1], *short.split())
}


def canonical(unit: str | None) -> str:
    """Return the usual name of a unit of time, as "hours" for "h", or "" for None.

    Other names, such as "flight cycles", are kept as labels.
    """
    return SPELLINGS.get((unit or "").strip().casefold(), (unit or "").strip())


def seconds_in(unit: str) -> float:
    """Return the number of seconds in a unit of time, or raise if it is not a known one."""
    if unit not in SECONDS:
        raise DataError(
            f"These times have to be converted, so time_unit (--time-unit) must be one of "
            f"{', '.join(SECONDS)}; got {unit!r}."
        )
    return SECONDS[unit]


def conversion(unit: str, to: str) -> float:
    """Return the factor that turns times in one unit into another."""
    return 1.0 if unit == to else seconds_in(unit) / seconds_in(to)
