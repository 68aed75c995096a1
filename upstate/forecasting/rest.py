"""Draw the part of a period that is still to come."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.record.cycle_times import time_since
from upstate.data.record.history import History
from upstate.data.results import tail_of
from upstate.errors import DataError, RecordWarning, SparseDataWarning, UpstateWarning, warn
from upstate.forecasting import draws, equivalent, sentences
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.period import Period
from upstate.forecasting.so_far import SoFar
from upstate.inference import progress

# A quiet spell is hardly chance if it is so many times the longest before it, and their mean.
_OVER_LONGEST, _OVER_MEAN, _OUTAGES_BEFORE_SILENCE = 3, 12, 30
_MANY_SYSTEMS = 200  # from which progress is shown
_FEW_OUTAGES = 10  # with fewer that are finished, a forecast is said to lean on its priors
_FAR_AHEAD = 2  # spans of the record, beyond which a period is said to be too long for it


class Rest(NamedTuple):
    """Hold the simulated paths through the part of a period that is still to come."""

    edges: Array
    """The edges of its steps, as times of the record."""
    so_far: Array
    """The downtime by each edge but the first, shaped (path, step)."""
    time_by_edge: Array
    """The time in service by each edge, over the systems that are counted."""
    samples: dict[str, Array]
    """Draws of the number of `outages` and, for one system that is down, of `repair_left`."""
    systems: Array
    """The indices of the systems that are forecast."""
    each: Array
    """The downtime of each of them, shaped (system, path)."""
    ages: Array
    """The `down_for` and the `out_for` of each of the systems, as `History` has them."""
    weights: dict[str, float]
    """The forecaster's weight on each of its models."""
    attrs: dict[str, Any]
    """Attributes for the forecast, such as what it assumes."""
    capacity_time: float = 0.0
    """The time in service, each system's times its capacity."""
    capacity_lost: Array | float = 0.0
    """Draws of how much of that is lost, if the record has partial outages."""


def nothing_more(known: SoFar, end: float) -> Rest:
    """Return the `Rest` of a period that was over at `end`: one path, with no time or outage."""
    systems = np.flatnonzero(known.by_system(known.timeline.watched) > 0)
    samples = {"outages": np.zeros(1, int)}
    attrs = {
        "systems": len(systems) if known.chosen is None else 1,
        "assumes": "The period is over, so these are facts and no forecast.",
        "notes": "",
    }
    return Rest(
        edges=np.full(2, end),
        so_far=np.zeros((1, 1)),
        time_by_edge=np.zeros(2),
        samples=samples,
        systems=systems,
        each=np.zeros((len(systems), 1)),
        ages=np.zeros((2, len(systems))),
        weights={},
        attrs=attrs,
    )


def draw_rest(
    outlook: Outlook,
    length: float,
    wait: float,
    cuts: Array,
    chosen: int | None,
    level: float,
    rng: np.random.Generator,
    progressbar: bool,
) -> Rest:
    """Simulate the period of this `length` that begins `wait` after the record's end.

    Its steps also end at any `cuts`. `chosen` is the index of the one system to count, or None for
    all. `level` is that of the range given for an open outage's time left. Reasons to doubt the
    forecast are raised as warnings, and kept in its notes.
    """
    history = outlook.history
    coming, outages = Period.after(history, length, wait, cuts), history.outages
    if chosen is not None and chosen not in coming.systems:
        name = history.calendar.names.tolist()[chosen]
        raise DataError(f"{name!r} is not in service in the period, or is no longer watched.")
    counted = coming.systems if chosen is None else np.array([chosen])
    show = progressbar and len(coming.systems) >= _MANY_SYSTEMS
    with progress.bar("Forecasting", len(coming.systems), show) as advance:
        forecaster = outlook.forecaster
        size = forecaster.affordable(coming)
        drawn = draws.draw(forecaster, coming, size, rng, counted, advance)
    samples, doubts = {"outages": drawn.outages}, _doubts(history, coming)
    capacity_time = float((coming.capacity * coming.time)[np.isin(coming.systems, counted)].sum())
    capacity_lost: Array | float = 0.0
    if history.timeline.partial:
        capacity_lost = equivalent.capacity_lost(outlook, coming, drawn, counted, rng)
    attrs: dict[str, Any] = {
        "systems": len(counted),
        "assumes": sentences.assumptions(forecaster, coming, whole=chosen is None),
        "notes": "\n".join(map(str, doubts)),
    }
    down = np.flatnonzero(outages.running & np.isin(outages.system, counted))
    if len(down):
        longest = sentences.longest_out(history, down)
        left = forecaster.time_left(longest, size, rng)
        left_in_words = sentences.time_left(left, drawn_ends(left, tail_of(level)), level, history)
        attrs["down_now"] = sentences.down_now(history, down, len(counted), left_in_words)
        if len(counted) == 1:
            samples["repair_left"], attrs["down_for"] = left, outages.length[longest]
    for doubt in doubts:
        warn(doubt)
    return Rest(
        edges=coming.calendar,
        so_far=drawn.so_far,
        time_by_edge=coming.in_service[counted].sum(axis=0),
        samples=samples,
        systems=coming.systems,
        each=drawn.each,
        ages=np.array([history.down_for, history.out_for])[:, coming.systems],
        weights=forecaster.weights,
        attrs=attrs,
        capacity_time=capacity_time,
        capacity_lost=capacity_lost,
    )


def drawn_ends(values: Array, tail: float) -> Array:
    """Return the median, the lower and the upper limit of draws that lie along the last axis.

    The three are on a new first axis, and each limit has the share `tail` beyond it.

    They are values that were drawn, so counts are whole and limits agree with the target's chance.
    """
    return np.quantile(values, [0.5, tail, 1 - tail], -1, method="inverted_cdf").astype(float)


def _doubts(history: History, coming: Period) -> list[UpstateWarning]:
    """Return warnings of the reasons to doubt a forecast of the `coming` period.

    They are few outages, a period far longer than the record, a long silence at the record's end,
    and changes of the roster that were left out.
    """
    too_little = []
    if history.finished < _FEW_OUTAGES:
        too_little.append(f"With {history.finished} outages, the forecast leans on its priors.")
    spans = coming.in_spans[-1]
    if spans > _FAR_AHEAD:
        too_little.append(
            f"The period is {phrases.number(spans)} times as long as the record, which cannot show "
            "the changes that so long a time may bring. A shorter period= (--period) is surer."
        )
    doubts: list[UpstateWarning] = [*map(SparseDataWarning, too_little)]
    if silence := _long_silence(history):
        doubts.append(RecordWarning(silence))
    if history.record.service.next_change < coming.calendar[-1]:
        doubts.append(
            RecordWarning(
                "The record was cut short after it was read, so the roster's later changes were "
                "left out, as not yet known. To have them, read the log with an earlier window."
            )
        )
    return doubts


def _long_silence(history: History) -> str:
    """Return a warning's text if the record ends in a far longer quiet spell than any before.

    Otherwise return "".
    """
    outages, up = history.outages, history.up
    if len(outages) < _OUTAGES_BEFORE_SILENCE or history.timeline.partial:
        return ""
    if history.systems == 1 and outages.running.any():
        return ""
    # Time that was not watched, or was spent down, is no silence.
    watched = replace(up, system=0 * up.system).merged(0)
    marks = np.append(np.sort(outages.begin), history.end)
    quiet = np.diff(time_since(watched.start, marks) - time_since(watched.end, marks))
    if quiet[-1] <= max(_OVER_LONGEST * quiet[:-1].max(), _OVER_MEAN * quiet[:-1].mean()):
        return ""
    last = phrases.length(quiet[-1], history.record.unit)
    longest = phrases.length(quiet[:-1].max(), history.record.unit)
    return (
        f"No outage began in the record's last {last}, though the longest such spell before was "
        f"{longest}. The export seems to end before the window does, and the forecast takes the "
        "silence for good health. If so, end window= (--window) where the export ends."
    )
