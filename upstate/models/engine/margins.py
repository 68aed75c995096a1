"""The likelihood of one series of times under one family, cell by cell."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from upstate.data.cycles import Array, Cycles, Spells
from upstate.models.engine.cells import Cells, Features, group, mean_length, members
from upstate.models.engine.families import Family, family
from upstate.models.engine.model import Model, Ranges
from upstate.models.engine.ops import ARRAYS, Ops, Tensor, Values, log_one_minus_exp
from upstate.models.engine.priors import Prior, around


def mean_prior(spells: Spells, resolution: float) -> Prior:
    """Centred on the record's own mean, with 95% within a factor of 50 of it."""
    return around(mean_length(spells, resolution), 2.0)


def is_narrow(spells: Spells, resolution: float) -> Array:
    """Where density times width is the cell's probability to about a part in ten thousand."""
    whole = spells.length[spells.complete]
    spread = whole.std() if len(whole) > 1 else np.inf
    return spells.complete & (resolution < 0.01 * spells.length) & (resolution < 0.05 * spread)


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
        names = ("mean",) if self.law.shape_spread is None else ("mean", "shape")
        return {f"{name}_{self.side}": (0.0, np.inf) for name in names}

    def priors(self, spells: Spells, resolution: float) -> dict[str, Prior]:
        priors = {f"mean_{self.side}": mean_prior(spells, resolution)}
        if self.law.shape_spread is not None:
            priors[f"shape_{self.side}"] = around(1.0, self.law.shape_spread)
        return priors

    def guess(self, spells: Spells) -> dict[str, float]:
        whole = spells.length[spells.complete]
        if self.law.shape_spread is None or len(whole) < 3 or not whole.any():
            return {}
        variation = float(np.clip(whole.std() / whole.mean(), 0.05, 2))
        return {f"shape_{self.side}": self.law.shape_for(variation)}

    def mean(self, p: Values) -> Tensor:
        return p[f"mean_{self.side}"]

    def shape(self, p: Values) -> Tensor:
        return p.get(f"shape_{self.side}", 1.0)

    def features(self, spells: Spells, resolution: float) -> Features:
        cells, side = Cells.of(spells, resolution), self.side
        narrow, late = is_narrow(spells, resolution), spells.present & ~spells.start_seen
        log_x = np.log(np.maximum(spells.length, cells.width / 2))
        high = cells.low + cells.width
        return {
            **group(f"{side}.narrow", narrow, x=log_x, width=np.log(cells.width) - log_x),
            **group(
                f"{side}.wide",
                spells.complete & ~narrow,
                low=np.log(np.where(cells.low > 0, cells.low, high / 2)),
                positive=cells.low > 0,
                high=np.log(high),
            ),
            **group(f"{side}.stopped", cells.bounded & ~late & (spells.length > 0), x=log_x),
            **group(f"{side}.ended", late & spells.end_seen, x=log_x, width=np.log(cells.width)),
            **group(f"{side}.spanning", late & ~spells.end_seen, x=log_x),
        }

    def locate(
        self, xp: Ops, log_mean: Tensor, p: Values, f: Values, kind: str
    ) -> tuple[Values, Tensor, Tensor]:
        """A group's features, empty if it has no cycles, with the log mean and shape there."""
        g = members(f, f"{self.side}.{kind}")
        if not g:
            return g, None, None
        return g, xp.at(log_mean, g["rows"]), xp.at(self.shape(p), g["rows"])

    def score(self, xp: Ops, log_mean: Tensor, p: Values, f: Values) -> Tensor:
        law, parts = self.law, self.unseen_starts(xp, log_mean, p, f)
        g, centre, shape = self.locate(xp, log_mean, p, f, "narrow")
        if g:
            parts.append((g["rows"], law.log_density(xp, g["x"] - centre, shape) + g["width"]))
        g, centre, shape = self.locate(xp, log_mean, p, f, "wide")
        if g:
            low = law.log_survival(xp, g["low"] - centre, shape) * g["positive"]
            high = law.log_survival(xp, g["high"] - centre, shape)
            parts.append((g["rows"], low + log_one_minus_exp(xp, high - low)))
        g, centre, shape = self.locate(xp, log_mean, p, f, "stopped")
        if g:
            parts.append((g["rows"], law.log_survival(xp, g["x"] - centre, shape)))
        return xp.scatter(f["cycle"], parts)

    def unseen_starts(
        self, xp: Ops, log_mean: Tensor, p: Values, f: Values
    ) -> list[tuple[Tensor, Tensor]]:
        """Spells that were running when observation began.

        What is left of such a spell has density S(x)/μ. Taking it for a plain lower bound would
        leave out the 1/μ, and with it one failure of every system in a fleet.
        """
        parts = []
        g, centre, shape = self.locate(xp, log_mean, p, f, "ended")
        if g:
            survival = self.law.log_survival(xp, g["x"] - centre, shape)
            parts.append((g["rows"], survival + g["width"] - centre))
        g, centre, shape = self.locate(xp, log_mean, p, f, "spanning")
        if g:
            parts.append((g["rows"], self.law.log_excess(xp, g["x"] - centre, shape)))
        return parts

    def excess(self, p: Values, x: Array) -> Array:
        """E(X − x)⁺, shaped (x, draws)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            log_x = np.log(x[:, None] / self.mean(p))
            share = np.exp(self.law.log_excess(ARRAYS, log_x, self.shape(p)))
        return self.mean(p) * np.where(x[:, None] > 0, share, 1.0)

    def on_grid(self, p: Values, step: float, nodes: int) -> Array:
        """The mean of the survival function over each step, shaped (draws, nodes)."""
        return -np.diff(self.excess(p, step * np.arange(nodes + 1)), axis=0).T / step


class MarginalModel(Model):
    """A model whose up and down times each have a family of the user's choice."""

    def __init__(
        self,
        priors: Mapping[str, Prior] | None = None,
        *,
        up: str = "weibull",
        down: str = "lognormal",
    ) -> None:
        self.up, self.down = str(up).lower(), str(down).lower()
        self._margins = Margin.of("up", self.up), Margin.of("down", self.down)
        super().__init__(priors)

    @property
    def settings(self) -> dict[str, Any]:
        return {"up": self.up, "down": self.down}

    @property
    def ranges(self) -> Ranges:
        return self._margins[0].ranges | self._margins[1].ranges

    def _margins_in(self, p: Values) -> list[Margin]:
        return [margin for margin in self._margins if f"mean_{margin.side}" in p]

    def _each(self, cycles: Cycles) -> Iterator[tuple[Margin, Spells]]:
        return zip(self._margins, cycles.sides.values(), strict=False)

    def _default_priors(self, cycles: Cycles) -> dict[str, Prior]:
        each = (margin.priors(spells, cycles.resolution) for margin, spells in self._each(cycles))
        return {name: prior for priors in each for name, prior in priors.items()}

    def _guess(self, cycles: Cycles) -> dict[str, float]:
        return {k: v for m, spells in self._each(cycles) for k, v in m.guess(spells).items()}

    def _features(self, cycles: Cycles) -> Features:
        each = (margin.features(spells, cycles.resolution) for margin, spells in self._each(cycles))
        return {name: values for features in each for name, values in features.items()}

    def _excess(self, p: Values, x: Array) -> Array:
        return self._margins[0].excess(p, x)
