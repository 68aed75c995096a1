"""`upstate k-out-of-n`."""

from typing import Annotated

from typer import Option

import upstate
from upstate.cli import common
from upstate.cli.common import Json, Level, Seed
from upstate.cli.flags import Load, takes_record
from upstate.errors import collect_warnings
from upstate.report import terminal


@takes_record
def k_out_of_n(
    load: Load,
    k: Annotated[int, Option("--k", "-k", metavar="NUMBER", help="How many members must be up.")],
    copies: Annotated[int, Option(min=1, metavar="NUMBER", help="How many there are of each.")] = 1,
    level: Level = 0.95,
    seed: Seed = 1,
    as_json: Json = False,
) -> None:
    """What would a spare add? Find the availability of a group that needs k of its members.

    Here the files are not joined: each is a member, or a fleet of them.

    upstate k-out-of-n --example --copies 3 --k 2
    upstate k-out-of-n pump.csv pump.csv other.csv --k 2
    """
    loads = load.each() or [load]
    parts = {tuple(each.files): common.read(each) for each in loads}
    records = [parts[tuple(each.files)][0] for each in loads]
    with collect_warnings() as raised:
        found = upstate.k_out_of_n(records * copies, k, level, seed=seed)
    told = [common.tell(*part) for part in parts.values()]
    for doubt in raised:
        terminal.tell(type(doubt).__name__, [doubt])
    if as_json:
        doubts = [{"name": type(doubt).__name__, "message": str(doubt)} for doubt in raised]
        figures = {str(name): value for name, value in found.items()}
        terminal.print_json(found.attrs | figures | {"members": told, "warnings": doubts})
        return
    lines = (line for record in records for line in common.heading(record))
    terminal.say(*dict.fromkeys(lines), found.attrs["verdict"])
