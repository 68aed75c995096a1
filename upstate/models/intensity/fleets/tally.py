"""The counts and the times up that the likelihood needs of a fleet's stream of outages."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from upstate.data.arrays import Array, spread
from upstate.data.record.cycle_times import shares_a_clock, time_since
from upstate.data.record.history import History, Outages
from upstate.data.stretches import run_starts
from upstate.models.intensity import conditions, lengths, settings, steps
from upstate.models.intensity.design import Design, tested_seasons
from upstate.models.intensity.settings import STEPS
from upstate.models.intensity.stream import RELAPSES
from upstate.models.intensity.tally import Tally
from upstate.probability.coding import Coding

_ROUNDS = 20  # of sharing the open outages out among the cells, which settles in a few


@dataclass(frozen=True)
class FleetTally:
    """Hold a fleet's counts of irregular outages and its times up, as the likelihood needs them.

    An outage that is still open counts toward each length by its chance of ending there.
    """

    together: Tally
    """All the systems as one, under the conditions that they share, which are the seasons."""
    counts: Array
    """The outages that began, shaped (system, step, band)."""
    time: sparse.csr_array
    """The time up, shaped (system · step, condition)."""
    columns: Array
    """The covariates in each of the conditions that systems were in."""
    totals: Array
    """The sum of the columns over the outages that began."""

    @classmethod
    def of(cls, history: History, design: Design) -> "FleetTally":
        """Count a fleet's irregular outages and its time up, by system and for all together."""
        cells = design.cells
        edges = history.end + history.span * steps.PAST
        outages, resumed = _with_open_spells_joined(history)
        irregular = np.setdiff1d(np.flatnonzero(~resumed), design.stops)
        in_cell, beyond = _in_cells(outages, irregular, cells)
        by_cell = _recency(history, irregular) @ in_cell
        seen = outages.start_seen[irregular] & ~_closing(history)[irregular]
        in_cell, counted = in_cell[seen], irregular[seen]
        system, begin = outages.system[counted], outages.begin[counted]
        columns, up_condition, outage_condition = _conditions(history, design.coding, system, begin)

        if not shares_a_clock(history.record.cycles):
            # The systems were lined up by their ends, so their time runs backward from there.
            begin = begin + outages.length[counted]
        begin = begin + history.timeline.wide_slack
        step = np.searchsorted(edges[1:-1], begin, "right")
        counts = np.zeros((history.systems, STEPS, cells.of_band.shape[1]))
        np.add.at(counts, (system, step), in_cell @ cells.of_band)

        rows = system * STEPS + step
        time = _time_up(history, edges, up_condition, (rows, outage_condition), len(columns))
        together = _together(history, design, begin, in_cell @ cells.of_kind, by_cell, beyond)
        return cls(together, counts, time, columns, totals=columns[outage_condition].sum(axis=0))

    @property
    def time_by_step(self) -> Array:
        """Return the time up in each step, summed over all the systems."""
        return np.asarray(self.together.exposure.sum(axis=1))


def _time_up(
    history: History, edges: Array, up_condition: Array, began: tuple[Array, Array], width: int
) -> sparse.csr_array:
    """Return the time up as a table shaped (system · step, condition), with `width` conditions.

    `edges` are the steps', and `up_condition` has the condition of each stretch of time up. `began`
    has the row and the column of the table in which each outage began.
    """
    up, (outage_row, outage_condition) = history.up, began
    first = np.searchsorted(edges[1:-1], up.start)
    last = np.searchsorted(edges[1:-1], up.end)
    stretch, step = spread(first, last + 1)
    end = np.minimum(up.end[stretch], edges[step + 1])
    length = end - np.maximum(up.start[stretch], edges[step])
    # No outage began without time up, however the times were rounded.
    least = np.full(len(outage_row), 1e-6 * history.span / max(len(outage_row), 1))
    rows = np.append(up.system[stretch] * STEPS + step, outage_row)
    columns = np.append(up_condition[stretch], outage_condition)
    return sparse.csr_array(
        (np.append(length.clip(0), least), (rows, columns)), shape=(history.systems * STEPS, width)
    )


def _with_open_spells_joined(history: History) -> tuple[Outages, Array]:
    """Return the outages with each open spell as one, and a mask of those that only resume one.

    A system that is out but for brief gaps is in one long outage. Taken as several, with next to no
    time up between them, they would show a system that fails at once whenever it is mended.
    """
    outages, system = history.outages, history.outages.system
    within = history.in_open_spell | outages.running
    first = within & run_starts(system, within)
    length = np.where(first, history.out_for[system], outages.length)
    return replace(outages, length=length, running=first), within & ~first


def _closing(history: History) -> Array:
    """Tell whether each outage ended its system's record, as the last of its durations may.

    It did not fall there by chance. Counted, such outages would look like a burst that all shared.
    """
    cycles, outages = history.record.cycles, history.outages
    ends = history.timeline.on_clock.end[cycles.lasts] + history.shift
    end = np.where(cycles.down.end_seen[cycles.lasts], ends, np.inf)[outages.system]
    return np.asarray(outages.begin + outages.length >= end - history.timeline.wide_slack)


def _recency(history: History, places: Array) -> Array:
    """Return how much each outage at these indices counts in the law of the lengths.

    The weights fall by half with each `LENGTHS_HALF_LIFE` of age, and average `LENGTHS_TRUST`.
    """
    age = (history.end - history.outages.begin[places]) / history.span
    weights = 0.5 ** (age / settings.LENGTHS_HALF_LIFE)
    return np.asarray(settings.LENGTHS_TRUST * weights * len(weights) / (weights.sum() or 1))


def _in_cells(
    outages: Outages, places: Array, cells: lengths.Cells
) -> tuple[sparse.csr_array, float]:
    """Return each outage's chance of each cell, and the summed log excess of those in the tail.

    The chances are shaped (outage, cell), for the outages at the indices `places`.

    Open outages are shared out as in Kaplan and Meier's estimate. One whose start was not seen
    has no known length, and is left out.
    """
    length, running = outages.length[places], outages.running[places]
    seen = outages.start_seen[places]
    over, still_open = np.flatnonzero(seen & ~running), np.flatnonzero(seen & running)
    cell, tail = cells.place(length[over]), np.asarray(lengths.tail_for(outages, places, cells))
    known = np.bincount(cell, minlength=len(cells)) + cells.prior_counts
    lasting = np.reshape(
        [cells.outlasting(age, tail) for age in length[still_open]], (-1, len(cells))
    )
    chances = np.zeros(lasting.shape)
    for _ in range(_ROUNDS):
        chances = lasting * (known + chances.sum(axis=0))
        chances[:, -1] += np.finfo(float).tiny
        chances /= chances.sum(axis=1, keepdims=True)
    rows = np.append(over, still_open.repeat(len(cells)))
    columns = np.append(cell, np.tile(np.arange(len(cells)), len(still_open)))
    table = sparse.csr_array(
        (np.append(np.ones(len(over)), chances), (rows, columns)), shape=(len(places), len(cells))
    )
    excess = np.maximum(np.log(length) - cells.edges[-1], 0)
    return table, float(excess[over].sum() + chances[:, -1] @ (excess[still_open] + tail))


def _conditions(
    history: History, coding: Coding, system: Array, begin: Array
) -> tuple[Array, Array, Array]:
    """Return the distinct rows of covariates, and the row of each stretch up and of each outage.

    The outages are given by `system` and `begin`. Each has the covariates of the time up it ended.
    """
    up = history.up
    before = up.latest(system, begin - history.timeline.slack)
    middles = (up.start + up.end) / 2
    cycle = history.cycle_at(np.append(up.system, system), np.append(middles, begin))
    of_roster = np.append(up.rows, np.append(up.rows, -1)[before])
    values = conditions.covariates_at(history.record, coding, cycle, of_roster)
    distinct, row = np.unique(values, axis=0, return_inverse=True)
    return distinct, row[: len(up)], row[len(up) :]


def _together(
    history: History, design: Design, begin: Array, in_kind: Array, by_cell: Array, beyond: float
) -> Tally:
    """Return the tally of all the systems as one, by step and by the seasons' conditions.

    `begin` has each outage's start, and `in_kind` its chance of each kind. `by_cell` and `beyond`
    are passed on as they are.

    A fleet's counts are large, and vary from day to day by far more than Poisson ones do. So that
    this does not pass for a season, the tally has the `dispersion` that their tests find.
    """
    record = history.record
    span = record.cycles.times.begin.min(), record.calendar.now
    slices = conditions.slices(record, design.seasons, Coding(), *span)
    edges = history.end + history.span * steps.PAST
    step = np.searchsorted(edges[1:-1], begin, "right")
    columns = np.pad(slices.columns, ((0, 0), (len(RELAPSES), 0)))  # a fleet has none
    began = np.zeros((STEPS, len(columns), in_kind.shape[1]))
    np.add.at(began, (step, slices.at(begin)), in_kind)

    marks = np.union1d(np.clip(slices.edges, edges[0], edges[-1]), edges)
    time = np.diff(time_since(history.up.start, marks) - time_since(history.up.end, marks))
    middles, exposure = steps.middles(marks), np.zeros(began.shape[:2])
    np.add.at(exposure, (np.searchsorted(edges[1:-1], middles), slices.at(middles)), time.clip(0))
    exposure += 1e-12 * history.span
    tests = tested_seasons(history, design.stops).tests
    dispersion = max((test.dispersion for test in tests.values()), default=1.0)
    return Tally(
        columns=columns,
        exposure=exposure,
        counts=began.sum(axis=1),
        totals=columns.T @ began,
        by_cell=by_cell,
        beyond=beyond,
        open_outage=None,
        dispersion=dispersion,
    )
