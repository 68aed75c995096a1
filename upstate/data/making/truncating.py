"""Stop a record after a fixed period."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from upstate.data.calendar.periods import check_times
from upstate.data.making.durations import assemble
from upstate.data.notes import notes_of
from upstate.data.record import Record, terms
from upstate.data.record.cycles import CUT_BOTH, CUT_END, Spells
from upstate.data.record.entries import CAPACITY, TIMELINE
from upstate.errors import DataError


def truncate(data: xr.Dataset, period: ArrayLike) -> xr.Dataset:
    """Return what would have been recorded had each system been watched for `period` only.

    The spell that is running at that time is cut. Replicates keep a common length: cycles after
    the end of the period are left empty, and every estimator and model passes over them.

    Raises:
        DataError: A record is shorter than the period.
    """
    record = Record.of(data)
    data, cycles = record.data, record.batch
    periods = check_times(period, "period")
    if periods.shape not in ((1,), cycles.starts.shape) or not np.all(periods > 0):
        raise DataError(f"period must be a positive time, or one for each system; got {period!r}.")
    total = sum(spells.length for spells in cycles.sides.values())
    if (np.add.reduceat(total, cycles.starts, axis=-1) < periods).any():
        raise DataError("The record is shorter than the period. Use more cycles.")
    period = np.repeat(np.broadcast_to(periods, cycles.starts.shape), cycles.counts)
    clock = np.cumsum(total, axis=-1) - total
    clock = clock - np.repeat(clock[:, cycles.starts], cycles.counts, axis=-1)
    keep = (clock < period).any(axis=0)
    sides = []
    for spells in cycles.sides.values():
        left = period - clock
        over, unseen = spells.length > left, left <= 0
        cut = np.where(unseen, CUT_BOTH, spells.cut | np.where(over, CUT_END, 0)).astype(np.int8)
        seen = Spells(np.clip(left, 0, spells.length), spells.censored & ~over & ~unseen, cut)
        sides.append(seen[:, keep] if "replicate" in data.dims else seen[0, keep])
        clock = clock + spells.length
    stopped = assemble(
        sides[0],
        sides[1] if len(sides) > 1 else None,
        np.repeat(record.names, cycles.counts)[keep],
        cycles.resolution,
        data.attrs.get("time_unit"),
        [*notes_of(data), "Observation was stopped after a fixed period."],
    )
    kept = {name: ("cycle", values[keep]) for name, values in record.covariates.items()}
    attrs = {"covariates": "\n".join(kept)} if kept else {}
    if record.has_losses:  # the partial outages go with their cycles
        kept |= {
            key: ("cycle", data[key].values[keep]) for key in (TIMELINE, CAPACITY) if key in data
        }
        attrs |= {
            key: data.attrs[key] for key in ("down_threshold", "weighed_by") if key in data.attrs
        }
    return terms.stamped(stopped.assign_coords(kept).assign_attrs(attrs))
