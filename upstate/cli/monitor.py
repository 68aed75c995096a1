"""`upstate monitor`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from typer import Exit, Option

import upstate
from upstate.cli import common
from upstate.cli.common import Json
from upstate.cli.flags import Load, takes_record
from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar.dates import relative_date
from upstate.data.notes import notes_of
from upstate.data.record import Record
from upstate.data.saving.writing import replacing
from upstate.errors import RecordWarning, UpstateWarning, collect_warnings
from upstate.report import terminal

_STATUS = {"alarm": common.ALARM, "stopped": common.CANNOT_JUDGE, "learning": common.CANNOT_JUDGE}
_LOOKS_BEHIND = 2  # a record that ends so many looks before today is said to be old


@takes_record
def monitor(
    load: Load,
    every: Annotated[str, Option(metavar="LENGTH", help="The time between looks.")] = "7 days",
    false_alarms: Annotated[float, Option(help="How many to bear in a year.")] = 0.25,
    history: Annotated[
        bool, Option("--history", help="Also tell what each earlier look found.")
    ] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the evidence: .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say whether it has got worse. The exit status is 3 for an alarm, and 4 if it cannot judge.

    upstate monitor --example --history
    upstate monitor outages.csv --window 2023-01-01 today --every '7 days' --false-alarms 0.25
    """
    common.check_plot_path(plot)
    record, doubts = common.read(load)
    with collect_warnings() as raised:
        watch = upstate.monitor(record, every, false_alarms)
    conclusion = watch.attrs["conclusion"]
    doubts = [doubt for doubt in doubts + raised if str(doubt) not in conclusion]
    age = _age(record, watch)
    if plot is not None:
        with replacing(plot) as scratch:
            upstate.report.plot_monitor(watch).savefig(scratch, dpi=150)
    news = watch.isel(time=watch["message"].values != "")
    if as_json:
        told = common.tell(
            record, [*doubts, *map(RecordWarning, filter(None, [age]))], notes_of(watch)
        )
        terminal.print_json(told | _facts(record, watch, news))
    else:
        _warn(doubts)
        if history:
            times = record.dates.in_words(_on_the_clock(record, news["time"].values))
            terminal.say(*map("{}: {}".format, times, news["message"].values))
        terminal.say(f"{record.data.attrs.get('source')}: {conclusion} {age}".strip())
    raise Exit(_STATUS.get(watch.attrs["state"], 0))


def _warn(doubts: list[UpstateWarning]) -> None:
    """The notes on reading are left to `inspect`, so that a run that finds nothing is one line."""
    for doubt in doubts:
        terminal.tell(type(doubt).__name__, [doubt])


def _on_the_clock(record: Record, times: Array) -> Array:
    """The times of a result, which are dates if the record has any, on the record's clock."""
    if not record.dates.known:
        return times
    return record.dates.from_wall(pd.DatetimeIndex(times, tz="UTC" if record.dates.zone else None))


def _age(record: Record, watch: xr.Dataset) -> str:
    """Words on a record that ends well before today, since no look can see that."""
    if not record.dates.known:
        return ""
    now = record.dates.from_wall(pd.DatetimeIndex([relative_date("now", record.dates.zone)]))[0]
    if (age := now - record.calendar.now) <= _LOOKS_BEHIND * watch.attrs["every"]:
        return ""
    return (
        f"The record ended {phrases.length(age, record.unit)} ago, and says nothing of the "
        "time since. If the export should run until now, end --window with now."
    )


def _facts(record: Record, watch: xr.Dataset, news: xr.Dataset) -> dict[str, Any]:
    """`alarm` is whether one stands. In the history, it is whether that look raised one."""

    def written(time: Any) -> Any:
        if pd.isna(time) or not record.dates.known:
            return time
        return record.dates.iso(_on_the_clock(record, np.array([time])))[0]

    history = terminal.records(news.drop_dims("sign"))
    return {
        "alarm": watch.attrs["state"] == "alarm",
        **{name: watch.attrs[name] for name in ("state", "conclusion", "every", "false_alarms")},
        "looks": watch.sizes["time"],
        "latest_look": next(map(written, watch["time"].values[-1:]), None),
        "history": [row | {k: written(row[k]) for k in ("time", "since")} for row in history],
    }
