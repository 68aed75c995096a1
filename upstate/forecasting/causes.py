"""Which cause an outage to come will have, given how long it lasts."""

from dataclasses import dataclass

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.record.history import History
from upstate.errors import DataError
from upstate.estimators.breakdowns import columns
from upstate.models.intensity import settings

OTHER = "(other)"
ASSUMES = "An outage's cause is drawn from those that outages of about its length have had."
_MOST_MAIN, _LEAST_SHARE = 8, 0.02  # causes that stand alone, and the least share of each
_LEAST_IN_BAND = 8  # outages. With fewer, a band's shares would be mostly their prior.
_PRIOR_OUTAGES = 1.0  # a band may yet see a cause that only other bands have seen
_MOST_DRAWS, _LEAST_DRAWS, _MOST_SHARES = 1000, 20, 2_000_000  # free text has very many causes


def has_causes(record: Record) -> bool:
    """Tell whether the record says what caused its outages."""
    return "cause" in record.data.coords


def require_causes(record: Record) -> None:
    """Refuse a record that does not say what caused its outages."""
    if not has_causes(record):
        raise DataError("The record has no causes. Read the log with cause= (--cause).")


@dataclass(frozen=True)
class Causes:
    """Hold a record's causes, the main ones first, and their shares by length of outage.

    A record without causes has one, which is unknown.
    """

    names: Array
    of_pieces: Array
    """The cause of each piece of the record's time down."""
    main: int
    """How many stand alone. The rest are pooled."""
    edges: Array
    """The lengths at which one band of outages gives way to the next."""
    shares: Array
    """Draws of each cause's share of a band's downtime, shaped (draw, band, cause)."""
    open_now: Array
    """For each system, the cause of its latest time down."""

    @classmethod
    def of(cls, history: History, seed: int) -> "Causes":
        """Return the causes of a history, with draws of their shares in each band of lengths.

        The shares are Dirichlet draws, from counts in which long and recent outages weigh more.
        """
        cycles, down = history.record.cycles, history.timeline.down
        cause, names, main = _causes_of_pieces(history.record)
        age = (history.end - down.end - history.shift[cycles.system[down.cycle]]) / history.span
        weight = down.amount * 0.5 ** (age / settings.LENGTHS_HALF_LIFE)
        edges = _band_edges(cycles.down.length[np.unique(down.cycle)])
        band = np.searchsorted(edges, cycles.down.length)
        counts = np.zeros((len(edges) + 1, len(names)))
        np.add.at(counts, (band[down.cycle], cause), weight)
        overall = (counts.sum(axis=0) + 1e-300) / (counts.sum() + 1e-300)
        # Weighted outages are worth fewer than as many equal ones: Kish's effective number.
        squares = np.bincount(band, np.bincount(down.cycle, weight, cycles.size) ** 2, len(counts))
        counts *= (counts.sum(axis=1) / np.maximum(squares, 1e-300))[:, None]
        size = int(np.clip(_MOST_SHARES // counts.size, _LEAST_DRAWS, _MOST_DRAWS))
        rng = np.random.default_rng([seed, len(names)])  # a stream apart from the forecast's
        shares = rng.standard_gamma(counts + _PRIOR_OUTAGES * overall, (size, *counts.shape))
        shares /= shares.sum(axis=-1, keepdims=True)
        open_now = np.zeros(history.systems, np.intp)
        open_now[cycles.system[down.cycle]] = cause  # the pieces are in order, so the last stays
        return cls(names, cause, main, edges, shares, open_now)

    @property
    def groups(self) -> list[str]:
        """Return the names of the main causes, and then "(other)" if any are pooled."""
        pooled = [OTHER] if len(self.names) > self.main else []
        return [*self.names[: self.main].tolist(), *pooled]

    @property
    def actionable(self) -> list[str]:
        """Return the names of the main causes, without the unknown one."""
        return [name for name in self.names[: self.main].tolist() if name != columns.UNKNOWN]

    @property
    def group(self) -> Array:
        """Return the index of each cause among the `groups`."""
        return np.minimum(np.arange(len(self.names)), self.main)


def _causes_of_pieces(record: Record) -> tuple[Array, Array, int]:
    """Return each piece of downtime's cause, the causes' names, and how many are main ones.

    A piece's cause is an index into the names. The main causes, which recur and take a fair share
    of the downtime, come first, the largest first.
    """
    down = record.timeline.down
    if not (has_causes(record) and len(down)):
        return np.zeros(len(down), np.intp), np.array([columns.UNKNOWN], object), 1
    cycle_causes = record.data["cause"].values[: record.cycles.size]
    codes, names = columns.groups(record.timeline.values("cause", cycle_causes, down), "cause", [])
    downtime = np.bincount(codes, down.amount)
    recurs = np.bincount(np.unique([codes, down.cycle], axis=1)[0]) > 1
    is_main = recurs & (downtime >= _LEAST_SHARE * downtime.sum())
    order = np.lexsort([names.astype(str), -downtime, ~is_main])
    main = min(int(is_main.sum()), _MOST_MAIN)
    if main == len(names) - 1:  # one cause is never pooled by itself
        main += 1
    return np.argsort(order)[codes], names[order], main


def _band_edges(lengths: Array) -> Array:
    """Return the lengths, in rising order, that divide outages of these `lengths` into bands.

    From the longest down, each band spans a factor of two or more, and has enough outages.
    """
    remaining, edges = np.sort(lengths), []
    while len(remaining) >= 2 * _LEAST_IN_BAND:
        below = remaining[
            remaining < min(remaining[-1] / 2, remaining[-_LEAST_IN_BAND]) * (1 - 1e-6)
        ]
        if len(below) < _LEAST_IN_BAND:
            break
        edges.append(np.sqrt(below[-1] * remaining[len(below)]))
        remaining = below
    return np.array(edges[::-1], float)
