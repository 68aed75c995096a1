"""The values of kept columns, which are numbers or text and may be unknown."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.phrases import series

AT_FAILURES = "covariates_at_failures"


def is_known(values: Array) -> Array:
    """Return a mask that is True where a number is not NaN, or a text is not empty."""
    return ~np.isnan(values) if values.dtype.kind == "f" else values != ""


def unknown(values: Array) -> float | str:
    """Return what stands for an unknown value in this column: NaN for floats, or else ""."""
    return np.nan if values.dtype.kind == "f" else ""


def changes(values: Array, system: Array) -> bool:
    """Tell whether any system has two different values that are known."""
    known = pd.Series(values).replace("", np.nan)
    return bool(known.groupby(system).nunique().gt(1).any())


def only_at_failures(names: Sequence[str]) -> str:
    """Return a note on the covariates that cannot have an effect on up times."""
    return (
        f"{series([*map(repr, names)])} {'is' if len(names) == 1 else 'are'} known only at "
        "failures, and so cannot describe the time between them. No effect on up times is given. "
        "For one, give the value over time, in a roster with a row for each system and period."
    )
