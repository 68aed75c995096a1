"""`upstate inspect`."""

from upstate.cli.common import FAILURES_ALONE, Json, read, tell
from upstate.cli.flags import Load, takes_record
from upstate.data.notes import notes_of
from upstate.report import tables, terminal


@takes_record
def inspect(load: Load, as_json: Json = False) -> None:
    """Show how a file is understood: columns, unit, resolution, cycles, and what was dropped.

    upstate inspect --example
    upstate inspect outages.csv --start Opened --end Closed --where 'Type != test'
    """
    record, doubts = read(load)
    table = tables.record(record)
    if as_json:
        facts = {
            name: record.data.attrs.get(name) for name in ("source", "layout", "rows", "columns")
        }
        terminal.print_json(facts | tell(record, doubts))
        return
    warnings = [str(doubt) for doubt in doubts]
    table.rows += [["Warning", text] for text in warnings if text != record.left_open()]
    table.rows += [["Note", note] for note in notes_of(record.data) if note not in warnings]
    first = record.left_open() if "down" in record.data else FAILURES_ALONE
    terminal.say(*filter(None, [first]))
    terminal.show(table)
