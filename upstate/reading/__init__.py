"""Read a record as people keep it.

The stages have a folder each: `formats`, `columns`, `times`, `systems`, `outages` and `checks`.
"""

import datetime as dt
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import xarray as xr

from upstate.reading import formats, recipes, stages
from upstate.reading.arguments import Conditions
from upstate.reading.survey import survey

__all__ = ["read"]


def read(
    path_or_frame: Any,
    up: str | None = None,
    down: str | None = None,
    start: str | None = None,
    end: str | None = None,
    system: str | Sequence[str] | Literal[False] | None = None,
    window: Any = None,
    time_unit: str | dt.timedelta | None = None,
    *,
    duration: str | float | dt.timedelta | None = None,
    time: str | None = None,
    state: str | None = None,
    failure_time: str | None = None,
    up_censored: str | None = None,
    down_censored: str | None = None,
    down_states: Any = (),
    units: Mapping[str, str | dt.timedelta] | None = None,
    resolution: float | str | dt.timedelta | None = None,
    where: Conditions | None = None,
    planned: Conditions | None = None,
    planned_as: str | None = None,
    unmonitored: Any = (),
    service_hours: Any = None,
    min_outage: float | str | dt.timedelta | None = None,
    merge_gap: float | str | dt.timedelta | None = None,
    missing_end: str | None = None,
    cause: str | None = None,
    keep: str | Iterable[str] = (),
    roster: Any = None,
    fleet_size: int | None = None,
    timezone: str | dt.tzinfo | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    lost: str | None = None,
    capacity: str | float | None = None,
    down_threshold: float | str | None = None,
    weigh_by_capacity: bool = False,
    cause_map: Any = None,
    recipe: str | os.PathLike[str] | None = None,
    meanings: Mapping[Any, str | float] | None = None,
    capacity_left: str | None = None,
    pattern: str | re.Pattern[str] | None = None,
    bad_rows: str | None = None,
    silence: str | None = None,
    overlaps: str | None = None,
    end_before_start: str | None = None,
    out_of_order: str | None = None,
) -> xr.Dataset:
    """Read durations, an outage log, events or failure times into the shared dataset.

    Columns are guessed where their names are plain. `attrs["notes"]` lists all that was merged,
    dropped or assumed.

    Args:
        path_or_frame: A CSV, TSV, xlsx, JSON, JSON Lines, Parquet or netCDF file, compressed or
            not; a monitor's export; an open file; "-" for standard input; a DataFrame or other
            table in memory; a record; or a list of these, which are joined on one calendar.
            Systems of one name are the same system, whose time counts once. With
            `system="file"`, each item of the list is a system of its own.
        up: The column of up times, or of times between failures.
        down: The column of repair times.
        start: The column that says when each outage began.
        end: The column that says when it ended. An empty cell means that it is still open.
        system: The column that names each row's system, or several that name it together. False
            reads all rows as one system.
        window: When observation began and ended. Without it, a log runs from the end of its first
            outage to the end of its last. A date may be "now", "today" or "28 days ago".
        time_unit: The unit of the result, and of numbers that state none. Hours for timestamps.
        duration: The column of outage lengths, in place of `end`; or one length for every row,
            such as "1 day".
        time: For events, the column that says when each happened.
        state: The column of states or events, such as up and down, or start and end.
        failure_time: The column of cumulative failure times.
        up_censored: The column that is true where an up time was stopped before a failure.
        down_censored: The same for repairs.
        down_states: The values of `state` that mean down, if they are not plain; or phrases
            that its messages hold.
        units: Units by column, as in `{"ttr": "minutes"}`.
        resolution: The step to which times were recorded. Inferred if not given.
        where: Keep the rows that meet these conditions, such as `"impact != maintenance"`.
        planned: Conditions that mark rows as planned downtime.
        planned_as: "down" (the default) counts planned time as down, "exclude" stops the clock
            during it, and "censor" also ends the up time there, as censored.
        unmonitored: The periods that do not count, past or to come: (start, end) pairs, or a table
            or a file with those two columns and, if they are not for all, a column of systems.
        service_hours: When the clock runs, as in "Mon-Fri 08:00-20:00; Sat 09:00-13:00", in the
            zone `timezone`. Hours with no days hold every day.
        min_outage: Shorter outages count as up time. A number, or text such as "5 min".
        merge_gap: Outages this close together become one.
        missing_end: For outages with no end that later ones overtake: "open" or "drop".
        cause: The column of each outage's cause. One called "cause" is taken by default.
        keep: Columns to carry along `cycle` as coordinates, from the record or the roster.
        roster: All systems, with those that never failed: their names; a mapping of name to
            (start, end) in service; or a table or file that may also hold kept columns, capacities
            and `service_hours`. With a row for each system and period, those may change over time.
        fleet_size: The number of all systems, with those that never failed.
        timezone: The zone of timestamps that have no offset, such as "Europe/Berlin", and of
            calendar periods. The default is the zone that the timestamps name, if any.
        dayfirst: Whether 01/02/2024 is in February. Decided from the columns where it can be.
        decimal: The decimal mark, "." or ",". Decided from the columns where it can be.
        encoding: The text encoding. Detected if not given.
        sheet: The sheet of a workbook, by name or by its place from 0.
        lost: The column of how much capacity each outage loses: as shares, as per cent, or in the
            unit of `capacity`. Losses that overlap add up to the capacity.
        capacity: What a full outage loses: a column of the log or of the roster, or a number.
        down_threshold: With `lost`, the share of its capacity that a system must lose to be down.
            The default is 1, and 0 means any loss.
        weigh_by_capacity: Weigh a fleet's systems by capacity in its equivalent availability.
        cause_map: For causes in free text, a mapping such as `{"refuel": "Refuelling"}`, or a table
            or a file with the columns phrase and cause. The first phrase that a text holds, in any
            case, gives its cause.
        recipe: A TOML file of these arguments, as `upstate inspect --save-recipe` writes it.
            Arguments that are given here override it.
        meanings: What each value of `state` means: "up", "down", "planned", "unmonitored", or the
            share of the capacity that it loses, as in `{"Partial": 0.3}`. The key "" is a blank.
        capacity_left: In place of `lost`, the column of the capacity that each outage leaves.
        pattern: For a log in plain text, a regular expression with a named group for each column.
            Lines in which it is not found are skipped.
        bad_rows: "drop" leaves out the rows that cannot be read, and says what they could change.
        silence: What it means when polls or heartbeats stop: "unmonitored", "down", or "unchanged"
            for a state that lasts until the next row.
        overlaps: For rows that overlap, "merge" counts the time once, and "add" puts them one after
            another. The default is "merge", but "add" for lengths that have only a date.
        end_before_start: For an end that is earlier than its start: "next-day", or "swap" to
            exchange the two wherever that gives the shorter outage.
        out_of_order: For dates that break the file's order: "keep", "drop", or "swap-day-month"
            where a spreadsheet has exchanged those.

    Raises:
        DataError: The record is faulty or can be read in two ways. The message names the row, the
            column and the mend, and goes on to any further questions.
    """
    given = {name: value for name, value in locals().items() if name != "path_or_frame"}
    options = recipes.options_of(given)
    opened = formats.open_all(formats.load(path_or_frame), options)
    return survey(partial(stages.read_opened, opened), options).record()
