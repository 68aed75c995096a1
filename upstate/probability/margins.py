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


def is_narrow(spells: Spells, resolution: float, among: Spells | None = None) -> Array:
    """Where density times width is the cell's probability to about a part in ten thousand.

    `among` is the series whose spread counts, if the spells are only some of it.
    """
    whole = (among or spells).length[(among or spells).complete]
    spread = whole.std() if len(whole) > 1 else np.inf
    return spells.complete & (resolution < 0.01 * spells.length) & (resolution < 0.05 * spread)


class SortedSpells(NamedTuple):
    """A series' spells by the form of their likelihood. Times and widths are logs."""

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
        cells = Cells.of(spells, resolution)
        narrow, late = is_narrow(spells, resolution, among), spells.present & ~spells.start_seen
        log_x = np.log(np.maximum(spells.length, cells.width / 2))
        high = cells.low + cells.width
        partly_seen = (
            Group.of(cells.bounded & ~late & (spells.length > 0), x=log_x),
            Group.of(late & spells.end_seen, x=log_x, width=np.log(cells.width)),
            Group.of(late & ~spells.end_seen, x=log_x),
        )
        return cls(
            len(narrow),
            Group.of(narrow, x=log_x, width=np.log(cells.width) - log_x),
            Group.of(
                spells.complete & ~narrow,
                low=np.log(np.where(cells.low > 0, cells.low, high / 2)),
                positive=cells.low > 0,
                high=np.log(high),
            ),
            *(() if spells.all_complete else partly_seen),
        )


def cell_logp(law: Family, log_mean: Array, shape: Any, spells: SortedSpells) -> Array:
    """The log-probability of each spell's cell."""

    def narrow(g: Group, centre: Array, shape: Any) -> Array:
        return law.log_density(g.x - centre, shape) + g.width

    def wide(g: Group, centre: Array, shape: Any) -> Array:
        low = law.log_survival(g.low - centre, shape) * g.positive
        return low + log_one_minus_exp(law.log_survival(g.high - centre, shape) - low)

    def stopped(g: Group, centre: Array, shape: Any) -> Array:
        return law.log_survival(g.x - centre, shape)

    kinds = (spells.narrow, narrow), (spells.wide, wide), (spells.stopped, stopped)
    parts = [(g.index, g.apply(score, log_mean, shape)) for g, score in kinds if g]
    return scatter(spells.size, parts + unseen_starts(law, log_mean, shape, spells))


def unseen_starts(
    law: Family, log_mean: Array, shape: Any, spells: SortedSpells
) -> list[tuple[Array, Array]]:
    """Spells that were running when observation began.

    What is left of such a spell has density S(x)/μ. Taking it for a plain lower bound would
    lose the 1/μ, and with it one failure of every system in a fleet.
    """

    def ended(g: Group, centre: Array, shape: Any) -> Array:
        return law.log_survival(g.x - centre, shape) + g.width - centre

    def spanning(g: Group, centre: Array, shape: Any) -> Array:
        return law.log_excess(g.x - centre, shape)

    kinds = (spells.ended, ended), (spells.spanning, spanning)
    return [(g.index, g.apply(score, log_mean, shape)) for g, score in kinds if g]


def best_family(names: tuple[str, ...], spells: Spells, resolution: float) -> str:
    """The family that fits best at the record's own mean. The first, if the times are too few.

    With its mean free, a family can match the bulk of the times and put their mean far off.
    """
    if len(np.unique(spells.length[spells.complete])) < 10:
        return names[0]
    cells, shapes = SortedSpells.of(spells, resolution), np.geomspace(0.05, 20, 150)[:, None]
    log_mean = np.full(shapes.shape, np.log(mean_length(spells, resolution)))
    with np.errstate(all="ignore"):
        fits = [cell_logp(family(name, ""), log_mean, shapes, cells).sum(axis=1) for name in names]
    return names[int(np.argmax(np.nanmax(fits, axis=1)))]


@dataclass(frozen=True)
class Margin:
    """The "up" or "down" series with its family. Its parameters are mean_up, shape_up and so on."""

    side: str
    law: Family

    @classmethod
    def of(cls, side: str, name: str) -> "Margin":
        return cls(side, family(name, side))

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        least = {"mean": 0.0} | ({"shape": self.law.least_shape} if self.law.shape_prior else {})
        return {f"{name}_{self.side}": (low, np.inf) for name, low in least.items()}

    def guess(self, spells: Spells) -> dict[str, float]:
        whole = spells.length[spells.complete]
        if self.law.shape_prior is None or len(whole) < 3 or not whole.any():
            return {}
        variation = float(np.clip(whole.std() / whole.mean(), 0.05, 2))
        return {f"shape_{self.side}": self.law.shape_for(variation)}

    def mean(self, params: Params) -> Any:
        return params[f"mean_{self.side}"]

    def shape(self, params: Params) -> Any:
        return params.get(f"shape_{self.side}", 1.0)

    def draw(self, params: Params, layout: Layout, rng: np.random.Generator) -> Array:
        """Times of mean 1."""
        return self.law.draw(rng, layout, self.shape(params))

    def excess(self, params: Params, x: Array) -> Array:
        """E(X − x)⁺, shaped (draws, x)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            log_x = np.log(x / self.mean(params))
            share = np.exp(self.law.log_excess(log_x, self.shape(params)))
        return self.mean(params) * np.where(x > 0, share, 1.0)

    def on_grid(self, params: Params, step: float, nodes: int, first: float = 0.0) -> Array:
        """The mean of the survival function over each step from `first`, shaped (draws, nodes)."""
        return -np.diff(self.excess(params, first + step * np.arange(nodes + 1))) / step
