"""`upstate papers`."""

from typing import Annotated

from typer import Option

import upstate
from upstate.cli.common import Seed


def papers(
    replicates: Annotated[int, Option(help="Records in each cell.")] = 2000,
    seed: Seed = 1,
    posterior: Annotated[
        bool,
        Option("--posterior", help="Add each posterior interval's coverage. It takes minutes."),
    ] = False,
) -> None:
    """Rerun the papers' tables, with printed and recomputed figures side by side.

    upstate papers --replicates 100
    """
    for title, frame in upstate.validation.rerun_papers(
        replicates, seed, posterior=posterior
    ).items():
        print(f"{title}\n{frame.to_string(float_format='{:.4f}'.format, line_width=100)}\n")
