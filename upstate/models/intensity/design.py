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
    """The form of the model for one stream of outages: the full ones, or the partial ones."""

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
        """The design for a stream. With too few outages, it takes `every_length` on record."""
        outages, regular = history.outages, stops.find(history)
        irregular = np.ones(len(outages), bool)
        irregular[regular] = False
        finished = irregular & ~outages.running
        borrowed = finished.sum() < LEAST_OUTAGES
        lengths, depths = outages.length[finished], outages.depth[finished]
        if borrowed:
            lengths = every_length
            depths = np.full(len(lengths), outages.depth.mean() if len(outages) else 1.0)
        cells = Cells.around(lengths, depths, bool(borrowed), history.systems > 1)
        mean_up = history.up.total / max(len(outages), 1)
        return cls(
            cells,
            np.bincount(cells.kind[cells.place(lengths)]) / len(lengths),
            np.array(settings.RELAPSE_AGES) * mean_up * (history.systems == 1),
            _seasons(history, regular),
            coding,
            regular,
        )

    def to_plain(self) -> dict[str, Any]:
        """The design as values that JSON can hold."""
        return asdict(self)

    @classmethod
    def from_plain(cls, saved: Mapping[str, Any]) -> "Design":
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
    """The covariates as columns. With none named, they are those that a roster gives over time."""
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
    """The tests of a season over the year and the week, without the `regular` stops."""
    outages, counted = history.outages, _counted(history, regular)
    return Seasons.of(history.record, history.up, outages.begin[counted], outages.length[counted])


def _counted(history: History, regular: Array) -> Array:
    return np.setdiff1d(np.flatnonzero(history.outages.start_seen), regular)


def _seasons(history: History, regular: Array) -> list[str]:
    """The year is allowed for wherever it could show. A week or a day must have been found."""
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
