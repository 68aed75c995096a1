"""`upstate contrast`."""

from typing import Annotated

import numpy as np
from typer import Option

import upstate
from upstate.cli import common
from upstate.cli.common import Json, Level, Seed
from upstate.cli.flags import Load, takes_record
from upstate.data.notes import notes_of
from upstate.data.phrases import chance
from upstate.errors import DataError, collect_warnings
from upstate.report import group_tables, terminal


@takes_record
def contrast(
    load: Load,
    split: Annotated[
        str | None, Option(metavar="WHEN", help="Compare the time from this date with that before.")
    ] = None,
    systems: Annotated[
        list[str] | None, Option(metavar="NAME", help="Compare these with the rest. Repeatable.")
    ] = None,
    level: Level = 0.95,
    seed: Seed = 1,
    as_json: Json = False,
) -> None:
    """Did it change? Compare two files, the time before and after a date, or two groups.

    upstate contrast --example --split 2024-01-01
    upstate contrast before.csv after.csv
    """
    apart = split is None and not systems
    if apart and len(load.files) != 2:
        raise DataError("Name two files, BEFORE and AFTER, or give --split or --systems.")
    parts = [common.read(each) for each in (load.each() if apart else [load])]
    with collect_warnings() as raised:
        records = [data for data, _ in parts]
        found = upstate.validation.contrast(
            records[0],
            records[1] if apart else None,
            level,
            split=split,
            systems=systems or None,
            seed=seed,
        )
    if apart:
        common.tell(*parts[0])
    told = common.tell(parts[-1][0], parts[-1][1] + raised, notes_of(found))
    if as_json:
        facts = {name: found.attrs.get(name) for name in ("sentence", "level", "model")}
        terminal.print_json(told | facts | {str(k): v for k, v in found.items()})
        return
    terminal.say(
        *(line for record in records for line in common.heading(record)), found.attrs["sentence"]
    )
    terminal.show(group_tables.contrast(found))
    if np.isfinite(better := float(found["chance_better"])):
        terminal.say("", f"Under that model, the chance of an improvement is {chance(better)}.")
