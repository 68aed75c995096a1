"""`upstate plan`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import upstate
from upstate.cli import common
from upstate.cli.common import Json, Seed
from upstate.cli.flags import Load, takes_record
from upstate.data.saving.writing import replacing
from upstate.errors import DataError, collect_warnings
from upstate.report import tables, terminal


@takes_record
def plan(
    load: Load,
    acceptable: Annotated[
        float, Option(metavar="SHARE", help="An availability that should pass, such as 0.995.")
    ],
    rejectable: Annotated[
        float, Option(metavar="SHARE", help="A lower one that should fail, such as 0.99.")
    ],
    risks: Annotated[
        tuple[float, float],
        Option(
            metavar="GOOD BAD", help="The chances that a good system fails and a bad one passes."
        ),
    ] = (0.1, 0.1),
    mean_repair: Annotated[
        str | None,
        Option(
            metavar="LENGTH", help="In place of a file: exponential repairs, such as '2 hours'."
        ),
    ] = None,
    model: Annotated[
        str | None, Option(metavar="NAME", help="Use this model's fit, and not the record itself.")
    ] = None,
    seed: Seed = 1,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the chance of passing: .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Plan an acceptance test: how long to run it, and how much downtime to allow.

    upstate plan --mean-repair '2 hours' --acceptable 0.995 --rejectable 0.99
    upstate plan outages.csv --acceptable 0.995 --rejectable 0.99 --plot plan.png
    """
    from upstate.models.candidates import as_model  # it loads the models

    common.check_plot_path(plot)
    if mean_repair is not None and (load.files or load.example or load.given or model):
        raise DataError("--mean-repair takes the place of a record. Give one or the other.")
    record, doubts = common.read(load) if mean_repair is None else (None, [])
    source: Any = mean_repair or record
    with collect_warnings() as raised:
        source = as_model(model).fit(source, "importance", seed) if model else source
        found = upstate.validation.plan_test(source, acceptable, rejectable, risks, seed)
    told = {} if record is None else common.tell(record, doubts + raised)
    if plot is not None:
        with replacing(plot) as scratch:
            upstate.report.plot_plan(found).savefig(scratch, dpi=150)
    if as_json:
        figures = {str(name): value for name, value in found.items() if not value.dims}
        curve = terminal.records(found.drop_vars(figures))
        terminal.print_json(told | found.attrs | figures | {"curve": curve})
        return
    terminal.say(*([] if record is None else common.heading(record)), found.attrs["verdict"])
    terminal.show(tables.plans(found))
