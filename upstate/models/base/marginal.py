"""The base of models whose up and down times each have a family of the user's choice."""

from collections.abc import Iterator, Mapping
from typing import Any

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.models.base.model import Model
from upstate.models.base.protocol import Ranges
from upstate.probability.arrays import Params
from upstate.probability.margins import Margin, SortedSpells
from upstate.probability.priors import Prior


class MarginalModel(Model):
    def __init__(
        self,
        priors: Mapping[str, Any] | None = None,
        *,
        up: str = "weibull",
        down: str = "lognormal",
    ) -> None:
        self.up, self.down = str(up).lower(), str(down).lower()
        self.margins = Margin.of("up", self.up), Margin.of("down", self.down)
        super().__init__(priors)

    @property
    def settings(self) -> dict[str, Any]:
        return {"up": self.up, "down": self.down}

    @property
    def ranges(self) -> Ranges:
        return self.margins[0].ranges | self.margins[1].ranges

    def default_priors(self, record: Cycles) -> dict[str, Prior]:
        return super().default_priors(record) | {
            f"shape_{margin.side}": margin.law.shape_prior
            for margin, _ in self._each(record)
            if margin.law.shape_prior is not None
        }

    def prepare(self, record: Cycles) -> Any:
        return {side: SortedSpells.of(s, record.resolution) for side, s in record.sides.items()}

    def guess(self, record: Cycles) -> dict[str, float]:
        return {k: v for m, spells in self._each(record) for k, v in m.guess(spells).items()}

    def excess(self, params: Params, x: Array) -> Array:
        return self.margins[0].excess(params, x)

    def _margins_in(self, params: Params) -> list[Margin]:
        return [margin for margin in self.margins if f"mean_{margin.side}" in params]

    def _each(self, record: Cycles) -> Iterator[tuple[Margin, Spells]]:
        return zip(self.margins, record.sides.values(), strict=False)
