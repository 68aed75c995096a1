"""What a record knows of whether its export ran to the end of the window."""

import numpy as np
import xarray as xr

from upstate.data.record.account import account_of

POLLED, WINDOW_END = "polled", "window_end"


def keep(data: xr.Dataset, polled: bool, window_end: float | None) -> None:
    """Note in the dataset's attributes that its rows were polls, and where its window ended.

    `window_end` is None unless the rows stopped before the window did.
    """
    if polled:
        data.attrs[POLLED] = 1
    if window_end is not None:
        data.attrs[WINDOW_END] = window_end


def is_polled(data: xr.Dataset) -> bool:
    """Tell whether the rows were polls, so that time with no outage was seen to be so."""
    return POLLED in data.attrs


def window_end(data: xr.Dataset) -> float:
    """Return the window's end if the rows stopped before it and the record is uncut, or −inf."""
    if WINDOW_END in data.attrs and account_of(data):
        return float(data.attrs[WINDOW_END])
    return -np.inf
