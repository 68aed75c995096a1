"""Read a record as people keep it."""

import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any, Literal

import pandas as pd
import xarray as xr

from upstate.data.dataset import add_caution, as_batch
from upstate.data.phrases import count
from upstate.data.reading import columns, filters, formats, sources
from upstate.data.reading.durations import read_cycles
from upstate.data.reading.failures import read_failure_times
from upstate.data.reading.logs import read_log, refuse_split_events
from upstate.data.reading.options import Conditions, Options, flag
from upstate.data.reading.shapes import SHAPES, recognise
from upstate.data.reading.table import Table
from upstate.errors import DataError, collect_warnings, warn

__all__ = ["read"]


def read(
    path_or_frame: Any,
    up: str | None = None,
    down: str | None = None,
    start: str | None = None,
    end: str | None = None,
    system: str | Literal[False] | None = None,
    window: Sequence[Any] | None = None,
    time_unit: str | None = None,
    *,
    duration: str | None = None,
    time: str | None = None,
    state: str | None = None,
    failure_time: str | None = None,
    up_censored: str | None = None,
    down_censored: str | None = None,
    down_states: str | Sequence[str] = (),
    units: Mapping[str, str] | None = None,
    resolution: float | str | None = None,
    where: Conditions | None = None,
    planned: Conditions | None = None,
    planned_as: str | None = None,
    unmonitored: Sequence[Sequence[Any]] = (),
    min_outage: float | str | None = None,
    merge_gap: float | str | None = None,
    missing_end: str | None = None,
    keep: str | Iterable[str] = (),
    roster: Any = None,
    fleet_size: int | None = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Read durations, an outage log, events or failure times into the shared dataset.

    Columns are guessed where their names are plain. `attrs["notes"]` lists all that was merged,
    dropped or assumed.

    Args:
        path_or_frame: A CSV, TSV, xlsx, JSON, JSON Lines, Parquet or netCDF file, compressed or
            not; an open file; "-" for standard input; or a DataFrame.
        up: The column of up times, or of times between failures.
        down: The column of repair times.
        start: The column that says when each outage began.
        end: The column that says when it ended. An empty cell means that it is still open.
        system: The column that names each row's system. False reads all rows as one system.
        window: When observation began and ended. Without it, a log runs from the end of its first
            outage to the end of its last.
        time_unit: The unit of the result, and of numbers that state none. Hours for timestamps.
        duration: The column of outage lengths, in place of `end`.
        time: For events, the column that says when each happened.
        state: The column of states or events, such as up and down, or start and end.
        failure_time: The column of cumulative failure times.
        up_censored: The column that is true where an up time was stopped before a failure.
        down_censored: The same for repairs.
        down_states: The values of `state` that mean down, if they are not plain.
        units: Units by column, as in `{"ttr": "minutes"}`.
        resolution: The step to which times were recorded. Inferred if not given.
        where: Keep the rows that meet these conditions, such as `"impact != maintenance"`.
        planned: Conditions that mark rows as planned downtime.
        planned_as: "down" (the default) counts planned time as down, "exclude" stops the clock
            during it, and "censor" also ends the up time there, as censored.
        unmonitored: (start, end) pairs during which nothing was recorded.
        min_outage: Shorter outages count as up time. A number, or text such as "5 min".
        merge_gap: Outages this close together become one.
        missing_end: For outages with no end that later ones overtake: "open" or "drop".
        keep: Columns to carry along `cycle` as coordinates, from the record or the roster.
        roster: All systems, with those that never failed: their names; a mapping of name to
            (start, end) in service; or a table or file that may also hold kept columns.
        fleet_size: The number of all systems, with those that never failed.
        timezone: The zone of timestamps that have no offset, such as "Europe/Berlin".
        dayfirst: Whether 01/02/2024 is in February. Decided from the columns where it can be.
        decimal: The decimal mark, "." or ",". Decided from the columns where it can be.
        encoding: The text encoding. Detected if not given.
        sheet: The sheet of a workbook.

    Raises:
        DataError: The record is faulty or can be read in two ways. The message names the row, the
            column and the mend.
    """
    named = {
        "up": up,
        "down": down,
        "start": start,
        "end": end,
        "system": None if system is False else system,
        "duration": duration,
        "time": time,
        "state": state,
        "failure_time": failure_time,
        "up_censored": up_censored,
        "down_censored": down_censored,
    }
    options = Options(
        columns={role: str(name) for role, name in named.items() if name is not None},
        one_system=system is False,
        window=window if window is None or not isinstance(window, Iterable) else tuple(window),
        time_unit=time_unit,
        resolution=resolution,
        units=units or {},
        down_states=[down_states] if isinstance(down_states, str) else list(map(str, down_states)),
        where=where or None,
        planned=planned or None,
        planned_as=planned_as,
        unmonitored=list(unmonitored),
        min_outage=min_outage,
        merge_gap=merge_gap,
        missing_end=missing_end,
        keep=[keep] if isinstance(keep, str) else list(map(str, keep)),
        roster=roster,
        fleet_size=fleet_size,
        timezone=timezone,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    if options.window is not None and not (
        isinstance(options.window, tuple) and len(options.window) == 2
    ):
        raise DataError(f"{flag('window')} takes a start and an end; got {window!r}.")
    with collect_warnings() as doubts:
        data = _read(path_or_frame, options)
    for doubt in doubts:
        add_caution(data, str(doubt))
        warn(doubt)
    return data


def _read(source: Any, options: Options) -> xr.Dataset:
    if isinstance(source, pd.DataFrame):
        return _from_table(formats.from_frame(source), options).assign_attrs(source="DataFrame")
    content, name = sources.load(source)
    if content.startswith((sources.HDF5, sources.NETCDF3 + b"\x01", sources.NETCDF3 + b"\x02")):
        data = _from_netcdf(content, options)
    else:
        data = _from_table(formats.to_table(content, options), options)
    return data.assign_attrs(source=name)


def _from_table(table: Table, options: Options) -> xr.Dataset:
    for name in options.units:
        columns.require(name, table.names, "units")
    table, roles, shape = recognise(table, options)
    is_log = shape.startswith(("outages", "events"))
    table = filters.without_summaries(table, [roles.taken[role] for role in SHAPES[shape]], is_log)
    rows = len(table.frame)
    if options.where is not None:
        keep = filters.matching(table, options.where, "where")
        if shape == "events":
            refuse_split_events(table, keep, roles, options)
        table = table.rows(keep)
        table.notes.append(f"The filter left out {count(rows - len(table.frame), 'row')}.")
    reader = read_log if is_log else read_failure_times if shape == "failure times" else read_cycles
    data = reader(table, roles, options)
    return data.assign_attrs(
        layout=shape,
        rows=rows,
        columns=", ".join(f"{role} = {name!r}" for role, name in roles.taken.items()),
        unused_columns=columns.listing(roles.unexplained),
    )


def _from_netcdf(content: bytes, options: Options) -> xr.Dataset:
    engine = "h5netcdf" if content.startswith(sources.HDF5) else "scipy"
    try:
        with xr.open_dataset(io.BytesIO(content), engine=engine, decode_timedelta=True) as stored:
            sources.check_size(stored.nbytes, max(stored.sizes.values(), default=0))
            data = stored.load()
    except DataError:
        raise
    except (OSError, ValueError, KeyError, IndexError) as error:
        raise DataError(f"The netCDF file is damaged ({error}). Save it again.") from None
    if "up" in data and "format_version" in data.attrs:
        as_batch(data)
        for option in fields(options):
            value = getattr(options, option.name)
            if value is not None and (option.name == "roster" or value):
                raise DataError(
                    "This file is a finished upstate dataset, so options for reading do not apply. "
                    "Leave them out, or read the original record again."
                )
        return data
    if len(data.sizes) != 1:
        raise DataError(
            "A netCDF file must hold an upstate dataset or variables along one dimension. "
            "Open a saved fit or comparison with upstate.load."
        )
    stated = {str(n): v.attrs["units"] for n, v in data.data_vars.items() if "units" in v.attrs}
    options = Options(**{**vars(options), "units": {**stated, **options.units}})
    return _from_table(formats.from_frame(data.to_dataframe()), options)
