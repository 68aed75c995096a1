"""`upstate inspect`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from upstate.cli.common import FAILURES_ALONE, Json, read, tell
from upstate.cli.flags import Load, takes_record
from upstate.data.notes import notes_of
from upstate.data.phrases import count
from upstate.data.record import Record
from upstate.data.record.account import account_of
from upstate.data.saving.writing import replacing
from upstate.errors import DataError, UpstateWarning, collect_warnings
from upstate.reading.recipes.drafting import Draft, draft
from upstate.report import tables, terminal

_SaveRecipe = Annotated[
    Path | None,
    Option(metavar="FILE", help="Write how the file was read, and every open question, as TOML."),
]


@takes_record
def inspect(load: Load, save_recipe: _SaveRecipe = None, as_json: Json = False) -> None:
    """Show how a file is understood, and account for its rows and hours.

    upstate inspect --example
    upstate inspect outages.csv --start Opened --end Closed --where 'Type != test'
    upstate inspect outages.csv --save-recipe outages.toml
    """
    if save_recipe is None:
        _show(*read(load), as_json, {})
        return
    recipe = _saved(load, save_recipe)
    questions = [text for text, _ in recipe.found.questions]
    saved = {"recipe": str(save_recipe), "questions": questions}
    if not recipe.found.errors:
        with collect_warnings() as doubts:
            record = Record.of(load.combined(recipe.found.record()), by_time=True)
        _show(record, doubts, as_json, saved)
    elif as_json:
        terminal.print_json(saved)
    else:
        terminal.say("The file gives no result until these are answered.", *questions)
    advice = f" Answer {count(recipe.questions, 'question')} in it." if recipe.questions else ""
    terminal.tell("Note", [f"Wrote {save_recipe}.{advice} Use it with --recipe."])


def _saved(load: Load, path: Path) -> Draft:
    if load.example or not load.files:
        raise DataError("--save-recipe needs a FILE.")
    recipe = draft(load.files, load.arguments(), path.expanduser().parent)
    if recipe.found.errors and not recipe.questions:  # no line of a recipe would mend it
        raise recipe.found.errors[0]
    with replacing(path) as scratch:
        scratch.write_text(recipe.text, encoding="utf-8")
    if "down_when" in load.given:
        terminal.tell("Note", ["A recipe does not keep --down-when. Give it with each command."])
    return recipe


def _show(
    record: Record, doubts: list[UpstateWarning], as_json: bool, more: dict[str, Any]
) -> None:
    data = record.data
    if as_json:
        names = ("source", "layout", "rows", "columns", "options")
        facts = {name: data.attrs.get(name) for name in names}
        facts["account"] = {
            name: {
                "stated": balance.stated[1],
                "changes": dict(balance.changes),
                "counted": balance.counted[1],
            }
            for name, balance in account_of(data).items()
        }
        terminal.print_json(facts | tell(record, doubts) | more)
        return
    table, warnings = tables.record(record), [str(doubt) for doubt in doubts]
    table.rows += [["Warning", text] for text in warnings if text != record.left_open()]
    table.rows += [["Note", note] for note in notes_of(data) if note not in warnings]
    first = record.left_open() if "down" in data else FAILURES_ALONE
    terminal.say(*filter(None, [first]))
    terminal.show(table)
    terminal.show(tables.account(record))
