"""What is settled from a record before it is fitted, and is saved with the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.record.cycles import LEAST_OUTAGES
from upstate.data.record.history import History
from upstate.data.units import SECONDS
from upstate.errors import DataError
from upstate.estimators.checks.seasons import Seasons, keeps_to_hours
from upstate.models.intensity import settings, stops
from upstate.models.intensity.lengths import Cells
from upstate.probability.coding import Coding


@dataclass(frozen=True)
class Design:
    """Hold the form of the model for one stream of outages: the full ones, or the partial ones."""

    cells: Cells
    kind_shares: Array
    """The share of each kind among the record's outages, about which `mix` moves them."""
    relapse_ages: Array
    """The times after a repair until which `relapse_soon` and `relapse_later` hold, or zeros."""
    seasons: Sequence[str]
    coding: Coding
    stops: Array
    """The places of the regular stops among the outages."""

    @classmethod
    def of(cls, history: History, coding: Coding, every_length: Array) -> "Design":
        """Settle a stream's cells of lengths, ages of relapse, seasons and stops from its history.

        If it has too few finished outages, the cells are fitted to `every_length`, which has the
        lengths of the full and the partial outages together.
        """
        outages, regular = history.outages, stops.find(history)
        irregular = np.ones(len(outages), bool)
        irregular[regular] = False
        finished = irregular & ~outages.running
        borrowed = finished.sum() < LEAST_OUTAGES
        lengths, depths = outages.length[finished], outages.depth[finished]
        if borrowed:
            lengths = every_length
            depths = np.full(len(lengths), outages.depth.mean() if len(outages) else 1.0)
        is_fleet = history.systems > 1
        cells = Cells.around(lengths, depths, borrowed=bool(borrowed), fleet=is_fleet)
        relapse_ages = np.zeros(len(settings.RELAPSE_AGES))
        if not is_fleet:
            mean_up = history.up.total / max(len(outages), 1)
            relapse_ages = np.array(settings.RELAPSE_AGES) * mean_up
        return cls(
            cells=cells,
            kind_shares=np.bincount(cells.kind[cells.place(lengths)]) / len(lengths),
            relapse_ages=relapse_ages,
            seasons=_seasons(history, regular),
            coding=coding,
            stops=regular,
        )

    def to_plain(self) -> dict[str, Any]:
        """Return the design as nested dictionaries, to be saved as JSON."""
        return asdict(self)

    @classmethod
    def from_plain(cls, saved: Mapping[str, Any]) -> "Design":
        """Rebuild a design from what `to_plain` gave. With no saved bands, they are the kinds."""
        cells = {"band": saved["cells"]["kind"]} | saved["cells"]
        return cls(
            Cells(**{name: np.array(values) for name, values in cells.items()}),
            np.array(saved["kind_shares"]),
            np.array(saved["relapse_ages"]),
            saved["seasons"],
            Coding(**saved["coding"]),
            np.array(saved["stops"], int),
        )


def coding_for(record: Record, covariates: Sequence[str] | None) -> Coding:
    """Return the coding that turns the named covariates into columns of numbers.

    With None, the covariates are those that a roster gives over time. Raise if one is known only at
    the moments when outages began.
    """
    if covariates is None:
        schedule = record.calendar.schedule
        given = schedule.values if schedule else ()
        covariates = [name for name in given if Coding.accepts(record.for_models(), name)]
    if not covariates:
        return Coding()
    if unknown := [name for name in covariates if name in record.at_failures]:
        raise DataError(
            f"The log gives {unknown[0]!r} only as each outage began, so it cannot show how often "
            "outages begin at each value. Give its values over time in a roster (roster=), or "
            "leave it out."
        )
    return Coding(Coding.of(record.for_models(), covariates).terms)


def tested_seasons(history: History, regular: Array) -> Seasons:
    """Test the outages' starts for a season over the year and the week, and return the results.

    `regular` has the indices of the regular stops, which are left out.
    """
    outages, counted = history.outages, _counted(history, regular)
    return Seasons.of(history.record, history.up, outages.begin[counted], outages.length[counted])


def _counted(history: History, regular: Array) -> Array:
    """Return the indices of the outages whose start was seen, but for the `regular` stops."""
    return np.setdiff1d(np.flatnonzero(history.outages.start_seen), regular)


def _seasons(history: History, regular: Array) -> list[str]:
    """Return which of the seasons "year", "week" and "day" the model is to have.

    The year is allowed for wherever it could show. A week or a day must have been found, among the
    outages that are not `regular` stops.
    """
    record, begin = history.record, history.outages.begin[_counted(history, regular)]
    if not record.is_dated or not len(begin):
        return []
    seconds = (record.calendar.now - record.cycles.times.begin.min()) * SECONDS[record.unit]
    least_years = settings.LEAST_YEARS if history.systems == 1 else settings.LEAST_YEARS_OF_FLEET
    shown = {
        "year": seconds >= least_years * SECONDS["years"],
        "week": "week" in tested_seasons(history, regular).found,
        "day": keeps_to_hours(record, begin),
    }
    return [name for name in shown if shown[name]]
