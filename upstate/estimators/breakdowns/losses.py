"""A record's downtime and its capacity lost, in pieces and incidents, ready to be broken down."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.record.cycles import Cycles
from upstate.data.record.pieces import Pieces
from upstate.estimators import equivalent
from upstate.estimators.breakdowns import incidents
from upstate.estimators.shared import censoring


@dataclass(frozen=True)
class Losses:
    """Holds one kind of loss to break down: the time down, or the capacity lost."""

    pieces: Pieces
    incident: Array
    """The incident of each piece, by its place in `stream`."""
    stream: incidents.Stream
    weighed: Callable[[Pieces], Pieces]
    """Weighs time as these losses are weighed."""

    @classmethod
    def of(
        cls, pieces: Pieces, cycles: Cycles, cycle: Array, weighed: Callable[[Pieces], Pieces]
    ) -> "Losses":
        """Weigh the pieces of loss, and find the incident to which each belongs.

        `cycles` have the losses as their outages, and `cycle` is each piece's among them.
        """
        failed = censoring.as_run(cycles).down.present
        stream = incidents.stream(cycles.times, cycles, failed, bool(shares_a_clock(cycles)))
        incident = stream.incident[np.cumsum(failed)[cycle] - 1]
        return cls(weighed(pieces), incident, stream, weighed)


@dataclass(frozen=True)
class AllLosses:
    """Holds a record with its downtime and any capacity lost, before they are broken down."""

    record: Record
    failed: Array
    """Whether each cycle has an outage."""
    down: Losses
    lost: Losses | None
    """The capacity lost, if the record has partial outages."""

    @classmethod
    def of(cls, record: Record) -> "AllLosses":
        """Gather a record's downtime and, if it has partial outages, its capacity lost."""
        cycles, timeline, lost = record.cycles, record.timeline, None
        down = Losses.of(timeline.down, cycles, timeline.down.cycle, lambda pieces: pieces)
        if record.has_losses:
            episodes = equivalent.Episodes.of(record)
            recast = episodes.record.cycles
            lost = Losses.of(timeline.lost, recast, episodes.of_piece, timeline.weighed)
        return cls(record, censoring.as_run(cycles).down.present, down, lost)

    @property
    def losses(self) -> list[Losses]:
        """Return the downtime, followed by the capacity lost if the record has that."""
        return [self.down] if self.lost is None else [self.down, self.lost]
