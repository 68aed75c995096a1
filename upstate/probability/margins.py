"""The likelihood of one series of times under one family, cell by cell."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Spells
from upstate.probability.arrays import Group, Params, log_one_minus_exp
from upstate.probability.cells import Cells, mean_length
from upstate.probability.families import Family, family
from upstate.probability.functions import scatter
from upstate.probability.layout import Layout

# A narrow cell is within these shares of its own time and of the series' standard deviation.
_NARROW_IN_LENGTHS, _NARROW_IN_SPREADS = 0.01, 0.05
_LEAST_DISTINCT = 10  # complete times, from which a family is chosen by its fit


def is_narrow(spells: Spells, resolution: float, among: Spells | None = None) -> Array:
    """Return a mask of the complete spells whose cells are narrow enough to score by a density.

    Density times width is then the cell's probability to about a part in ten thousand.

    `among` is the series whose spread counts, if the spells are only some of it.
    """
    series = among or spells
    lengths = series.length[series.complete]
    spread = lengths.std() if len(lengths) > 1 else np.inf
    small_beside_length = resolution < _NARROW_IN_LENGTHS * spells.length
    return spells.complete & small_beside_length & (resolution < _NARROW_IN_SPREADS * spread)


class SortedSpells(NamedTuple):
    """Hold a series' spells in groups, by the form of their likelihood.

    Times and widths are logs.
    """

    size: int
    narrow: Group
    wide: Group
    stopped: Group | None = None
    """Censored, or cut at the end. This and the rest are None where every spell is whole."""
    ended: Group | None = None
    """Running when observation began, and seen to end."""
    spanning: Group | None = None
    """Running when observation began, and not seen to end."""

    @classmethod
    def of(cls, spells: Spells, resolution: float, among: Spells | None = None) -> "SortedSpells":
        """Sort the spells into narrow cells, wide cells, and three kinds that were partly seen.

        `among` is the whole series, if the spells are only some of it.
        """
        cells = Cells.of(spells, resolution)
        by_density = is_narrow(spells, resolution, among)
        start_unseen = spells.present & ~spells.start_seen
        log_x = np.log(np.maximum(spells.length, cells.width / 2))
        high = cells.low + cells.width
        narrow = Group.of(by_density, x=log_x, width=np.log(cells.width) - log_x)
        wide = Group.of(
            spells.complete & ~by_density,
            low=np.log(np.where(cells.low > 0, cells.low, high / 2)),
            positive=cells.low > 0,
            high=np.log(high),
        )
        if spells.all_complete:
            return cls(len(by_density), narrow, wide)
        return cls(
            len(by_density),
            narrow,
            wide,
            stopped=Group.of(cells.bounded & ~start_unseen & (spells.length > 0), x=log_x),
            ended=Group.of(start_unseen & spells.end_seen, x=log_x, width=np.log(cells.width)),
            spanning=Group.of(start_unseen & ~spells.end_seen, x=log_x),
        )


def cell_logp(law: Family, log_mean: Array, shape: Any, spells: SortedSpells) -> Array:
    """Return the log-probability that each spell lies in its cell, shaped (draws, spells).

    The times are of the family `law`, with this log mean and shape.
    """

    def narrow(group: Group, centre: Array, shape: Any) -> Array:
        """Return the log of the density times the cell's width, for a log mean of `centre`."""
        return law.log_density(group.x - centre, shape) + group.width

    def wide(group: Group, centre: Array, shape: Any) -> Array:
        """Return log(S(low) − S(high)) between the cell's edges, for a log mean of `centre`."""
        low = law.log_survival(group.low - centre, shape) * group.positive
        return low + log_one_minus_exp(law.log_survival(group.high - centre, shape) - low)

    def stopped(group: Group, centre: Array, shape: Any) -> Array:
        """Return log S(x), the chance of outlasting the time seen, for a log mean of `centre`."""
        return law.log_survival(group.x - centre, shape)

    kinds = (spells.narrow, narrow), (spells.wide, wide), (spells.stopped, stopped)
    parts = [(group.index, group.apply(score, log_mean, shape)) for group, score in kinds if group]
    return scatter(spells.size, parts + unseen_starts(law, log_mean, shape, spells))


def unseen_starts(
    law: Family, log_mean: Array, shape: Any, spells: SortedSpells
) -> list[tuple[Array, Array]]:
    """Score the spells that were already running when observation began.

    Returns pairs of their indices and their log-probabilities, as `scatter` takes them.

    What is left of such a spell has density S(x)/μ. Taking it for a plain lower bound would
    lose the 1/μ, and with it one failure of every system in a fleet.
    """

    def ended(group: Group, centre: Array, shape: Any) -> Array:
        """Return log(width·S(x)/μ), for a remainder seen to end at x. `centre` is log μ."""
        return law.log_survival(group.x - centre, shape) + group.width - centre

    def spanning(group: Group, centre: Array, shape: Any) -> Array:
        """Return log(E(X − x)⁺/μ), for a remainder that outlasted x. `centre` is log μ."""
        return law.log_excess(group.x - centre, shape)

    kinds = (spells.ended, ended), (spells.spanning, spanning)
    return [(group.index, group.apply(score, log_mean, shape)) for group, score in kinds if group]


def best_family(names: tuple[str, ...], spells: Spells, resolution: float) -> str:
    """Return the name of the family that fits the spells best, with its mean held at theirs.

    It is the first name if the times are too few. With its mean free, a family can match the bulk
    of the times and put their mean far off.
    """
    if len(np.unique(spells.length[spells.complete])) < _LEAST_DISTINCT:
        return names[0]
    cells, shapes = SortedSpells.of(spells, resolution), np.geomspace(0.05, 20, 150)[:, None]
    log_mean = np.full(shapes.shape, np.log(mean_length(spells, resolution)))
    with np.errstate(all="ignore"):
        log_likelihoods = [
            cell_logp(family(name, ""), log_mean, shapes, cells).sum(axis=1) for name in names
        ]
    return names[int(np.argmax(np.nanmax(log_likelihoods, axis=1)))]


@dataclass(frozen=True)
class Margin:
    """Hold the distribution family of the "up" or the "down" times.

    Its parameters are named for the side: `mean_up`, `shape_up` and so on.
    """

    side: str
    law: Family

    @classmethod
    def of(cls, side: str, name: str) -> "Margin":
        """Return the margin of the "up" or "down" times, with the family of this name."""
        return cls(side, family(name, side))

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Return the least and greatest value of the mean, and of the shape if there is one."""
        ranges = {f"mean_{self.side}": (0.0, np.inf)}
        if self.law.shape_prior:
            ranges[f"shape_{self.side}"] = (self.law.least_shape, np.inf)
        return ranges

    def guess(self, spells: Spells) -> dict[str, float]:
        """Return a starting value for the shape, by name, from the complete spells' variation.

        It is empty if the family has no shape, or the spells cannot show one.
        """
        lengths = spells.length[spells.complete]
        if self.law.shape_prior is None or len(lengths) < 3 or not lengths.any():
            return {}
        variation = float(np.clip(lengths.std() / lengths.mean(), 0.05, 2))
        return {f"shape_{self.side}": self.law.shape_for(variation)}

    def mean(self, params: Params) -> Any:
        """Return this side's mean time from among the parameters."""
        return params[f"mean_{self.side}"]

    def shape(self, params: Params) -> Any:
        """Return this side's shape from among the parameters, or 1 if it has none."""
        return params.get(f"shape_{self.side}", 1.0)

    def draw(self, params: Params, layout: Layout, rng: np.random.Generator) -> Array:
        """Draw independent times of mean 1 with this side's shape, shaped (paths, cycles)."""
        return self.law.draw(rng, layout, self.shape(params))

    def excess(self, params: Params, x: Array) -> Array:
        """Return E(X − x)⁺, the mean time by which a spell outlasts x, shaped (draws, x)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            log_x = np.log(x / self.mean(params))
            share = np.exp(self.law.log_excess(log_x, self.shape(params)))
        return self.mean(params) * np.where(x > 0, share, 1.0)

    def on_grid(self, params: Params, step: float, nodes: int, first: float = 0.0) -> Array:
        """Return the mean of P(X > x) over each step of x from `first`, shaped (draws, nodes)."""
        return -np.diff(self.excess(params, first + step * np.arange(nodes + 1))) / step
