"""Take the things that were opened through the stages of reading, to one record."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import xarray as xr

from upstate.data.calendar.dates import zone_name
from upstate.data.making.joining import join
from upstate.data.notes import add_notes
from upstate.data.phrases import series
from upstate.data.record import Record, planned_work
from upstate.data.units import canonical
from upstate.errors import DataError, collect_warnings
from upstate.reading import advice
from upstate.reading.attempt import Attempt
from upstate.reading.checks import (
    heaps,
    other_losses,
    other_states,
    other_systems,
    other_times,
    questions,
)
from upstate.reading.columns.understanding import Understood
from upstate.reading.formats import Opened, joining, nagios
from upstate.reading.options import Options
from upstate.reading.table import FILE, Table, within

_MOST_TRIED = 6  # other readings that unused columns suggest: each costs as much as the first


@dataclass(frozen=True)
class Reading:
    """Hold a record, and how its table was understood."""

    data: xr.Dataset
    understood: Understood | None = None
    header: list[str] = field(default_factory=list)
    """The columns as the file has them."""


def read_opened(opened: list[Opened], options: Options) -> Reading:
    """Read all the opened tables and finished datasets into one record.

    `opened` has a (table or dataset, name) pair for each source.
    """
    tables = [(name, content) for content, name in opened if isinstance(content, Table)]
    if len(tables) == len(opened):
        return _read_tables(tables, options)
    if len(opened) > 1:
        return Reading(_join(opened, tables, options))
    options.refuse("this is a finished upstate dataset", *options.arguments)
    data, name = opened[0]
    assert isinstance(data, xr.Dataset)
    with collect_warnings():  # whatever takes the record will raise them again
        return Reading(Record.of(data).data.assign_attrs(source=name))


def _read_tables(tables: list[tuple[str, Table]], options: Options) -> Reading:
    """Join the (name, table) pairs into one table, read that into a record, and check the result.

    The record's attributes name its source, and the options and the recipe that were applied.
    """
    is_workbook = any(table.excel_shift is not None for _, table in tables)
    options = _for_this_format(options, is_workbook)
    table = tables[0][1] if len(tables) == 1 else joining.join(tables)
    table = nagios.to_states(table).afresh()
    options.recipe.check_columns(table)
    data, understood = _held_against_alternatives(table, options)
    _keep_forced_totals(data, table, options, understood)
    if options.resolution is None:
        heaps.warn_of_heaps(data)
    applied = {"options": advice.summary(options.arguments), "recipe": options.recipe.name}
    data = data.assign_attrs(
        {name: text for name, text in applied.items() if text},
        source=_title([name for name, _ in tables]),
    )
    return Reading(data, understood, table.written)


def _for_this_format(options: Options, is_workbook: bool) -> Options:
    """Return the options without a recipe's `sheet` for text, or its `decimal` for a workbook.

    So a recipe for a workbook also serves for its sheet saved as text, and the other way round. A
    `sheet` that the call itself gives for text is refused.
    """
    inapplicable = "decimal" if is_workbook else "sheet"
    if inapplicable in options.recipe.stated:
        return options.without(inapplicable)
    if not is_workbook:
        options.refuse("this is not a workbook", "sheet")
    return options


def _join(opened: list[Opened], tables: list[tuple[str, Table]], options: Options) -> xr.Dataset:
    """Return one record of the finished records and any tables among them.

    The options are for the tables.
    """
    by_file = options.columns.get("system") == FILE
    if by_file:
        options = options.without("system")
    if not tables:
        idle = (name for name in options.arguments if name not in ("time_unit", "timezone"))
        options.refuse("these are finished upstate datasets", *idle)
    parts = []
    for content, name in opened:
        if not isinstance(content, Table):
            title = content.attrs.get("source", name) if name == "Dataset" else name
            parts.append(content.assign_attrs(source=title))
        elif by_file:
            parts.append(_read_tables([(name, content)], options).data)
        elif content is tables[0][1]:
            parts.append(_read_tables(tables, options).data)
    names = joining.distinct_labels([str(part.attrs["source"]) for part in parts])
    records = {}
    for name, part in zip(names, parts, strict=True):
        with within(name):
            records[name] = Record.on_calendar(part)
    zone = "" if options.timezone is None else zone_name(options.timezone)
    data = join(records, by_file, canonical(options.time_unit), zone)
    return data.assign_attrs(source=_title(names))


def _title(names: list[str]) -> str:
    """Return a title for these files: all of up to three names, or the first and a count."""
    return series(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more files"


def _held_against_alternatives(table: Table, options: Options) -> tuple[xr.Dataset, Understood]:
    """Read the table, and return its record and how the table was understood.

    Wherever an unused column or an assumption suggests another reading, that is tried too. If it
    changes the answer, a warning or an error asks the user which is meant.
    """

    def read_with(answer: dict[str, Any]) -> xr.Dataset:
        return Attempt(table, options.answered(answer)).record()

    def ask(data: xr.Dataset | None, understood: Understood) -> None:
        """Try the other readings, and warn or raise for those that differ from `data`.

        `data` is the first reading's record, or None if that reading failed.
        """
        checks = () if table.export else (other_states, other_systems, other_times, other_losses)
        from_columns = (other for check in checks for other in check.alternatives(*understood))
        alternatives = chain(islice(from_columns, _MOST_TRIED), understood.table.ledger.assumed)
        questions.ask(data, alternatives, read_with, options.arguments)
        if data is not None and (untried := next(from_columns, None)):
            add_notes(data, f"{untried.sign}. It and any further such columns were not tried.")

    attempt = Attempt(table, options)
    try:
        data = attempt.record()
    except DataError:
        if attempt.understood is not None:
            with collect_warnings():
                ask(None, attempt.understood)
        raise
    assert attempt.understood is not None
    ask(data, attempt.understood)
    return data, attempt.understood


def _keep_forced_totals(
    data: xr.Dataset, table: Table, options: Options, understood: Understood
) -> None:
    """Where planned work counts as downtime, store in `data` its totals without that work too.

    The table is read again with the planned rows excluded. If that fails, nothing is stored.
    """
    guessed_condition = understood.roles.planned
    if not guessed_condition and data.attrs.get("planned_as") != "down":
        return
    excluded = replace(
        options, planned=options.planned or guessed_condition or None, planned_as="exclude"
    )
    with collect_warnings(), suppress(DataError):
        forced_only = Attempt(table, excluded, bare=True).record()
        planned_work.keep(data, forced_only, guessed_condition)
