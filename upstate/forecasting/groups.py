"""The months, weeks or causes of a period, with joint draws of the downtime of each."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data.calendar.named_periods import CALENDAR
from upstate.data.record import Record
from upstate.data.results import ENDS, tail_of
from upstate.estimators.breakdowns import periods
from upstate.estimators.breakdowns.periods import Periods
from upstate.forecasting.causes import Causes, require_causes
from upstate.forecasting.ledger import Changes, Ledger
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.rest import Rest, drawn_ends
from upstate.forecasting.so_far import SoFar


def cut(record: Record, by: Any, start: float, end: float) -> Periods:
    """Return a period's parts, `by` a calendar unit or a length, cut short at its two ends."""
    if isinstance(by, str) and by.strip().casefold() in CALENDAR:
        edges, labels = periods.of_calendar(record.dates, by.strip().casefold(), start, end)
    else:
        edges, labels = periods.of_length(record.dates, by, start, end)
    edges = np.clip(edges, start, end)
    kept = np.diff(edges) > 1e-9 * (end - start)
    return Periods(np.array([start, *edges[:-1][kept][1:], end]), labels[kept])


def by_group(groups: Periods, known: SoFar, rest: Rest) -> xr.Dataset:
    """Return draws of each part's downtime, on record and to come, and its time that counts."""
    downtime, time = known.between(groups.edges)
    nearest = np.abs(groups.edges[:, None] - rest.edges).argmin(axis=1)
    drawn = np.diff(np.pad(rest.so_far, ((0, 0), (1, 0)))[:, nearest])
    return xr.Dataset(
        {
            "downtime_by_group": (("sample", "group"), downtime + drawn),
            "time_by_group": ("group", time + np.diff(rest.time_by_edge[nearest])),
        },
        {"group": groups.labels},
    )


def ledger_of_causes(outlook: Outlook, seed: int) -> Ledger:
    """Return a reader that gives each outage to come its cause."""
    require_causes(outlook.record)
    causes = Causes.of(outlook.history, seed)
    return Ledger(causes, Changes.none(causes), seed)


def by_cause(ledger: Ledger, known: SoFar, time: float) -> xr.Dataset:
    """Return draws of each main cause's downtime, on record and to come, with the `time`."""
    causes = ledger.causes
    downtime = known.downtime_by(causes.group[causes.of_pieces], len(causes.groups))[None]
    for system in ledger.systems if known.chosen is None or known.is_over else [known.chosen]:
        downtime = downtime + ledger.account(system).by_group
    return xr.Dataset(
        {
            "downtime_by_group": (("sample", "group"), downtime),
            "time_by_group": ("group", np.full(len(causes.groups), time)),
        },
        {"group": np.array(causes.groups, str)},
    )


def summary(forecast: xr.Dataset) -> xr.Dataset:
    """Return each part's median, limits and mean of downtime, and its mean availability."""
    drawn, time = forecast["downtime_by_group"], forecast["time_by_group"]
    ends = drawn_ends(drawn.values.T, tail_of(forecast.attrs["level"]))
    table = xr.Dataset(
        {name: ("group", end) for name, end in zip(ENDS, ends, strict=True)},
        {"group": forecast["group"].values},
    )
    mean = drawn.mean("sample")
    return table.assign(mean=mean, mean_availability=1 - mean / time.where(time > 0))
