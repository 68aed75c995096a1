"""`upstate inspect`."""

from upstate.cli.common import FAILURES_ALONE, Json, read, tell
from upstate.cli.flags import Load, takes_record
from upstate.data.dataset import notes_of
from upstate.report import tables, terminal


@takes_record
def inspect(load: Load, as_json: Json = False) -> None:
    """Show how a file is understood: columns, unit, resolution, cycles, and what was dropped.

    upstate inspect --example
    upstate inspect outages.csv --start Opened --end Closed --where 'Type != test'
    """
    data, doubts = read(load)
    table = tables.record(data)
    if as_json:
        facts = {name: data.attrs.get(name) for name in ("source", "layout", "rows", "columns")}
        terminal.print_json(facts | tell(data, doubts))
        return
    warnings = [str(doubt) for doubt in doubts]
    table.rows += [["Warning", text] for text in warnings]
    table.rows += [["Note", note] for note in notes_of(data) if note not in warnings]
    terminal.say(*[FAILURES_ALONE] * ("down" not in data))
    terminal.show(table)
