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
    """Serve as the base of models whose up times and repairs each have a chosen family."""

    def __init__(
        self,
        priors: Mapping[str, Any] | None = None,
        *,
        up: str = "weibull",
        down: str = "lognormal",
    ) -> None:
        """Take the names of the families of the `up` times and the `down` times, and any priors."""
        self.up, self.down = str(up).lower(), str(down).lower()
        self.margins = Margin.of("up", self.up), Margin.of("down", self.down)
        super().__init__(priors)

    @property
    def settings(self) -> dict[str, Any]:
        """Return the names of the two families, as the constructor takes them."""
        return {"up": self.up, "down": self.down}

    @property
    def ranges(self) -> Ranges:
        """Return the least and greatest value of each side's mean, and of any shape."""
        return self.margins[0].ranges | self.margins[1].ranges

    def default_priors(self, record: Cycles) -> dict[str, Prior]:
        """Return the usual default priors, with each family's own for its shape."""
        priors = super().default_priors(record)
        for margin, _ in self._margins_with_spells(record):
            if margin.law.shape_prior is not None:
                priors[f"shape_{margin.side}"] = margin.law.shape_prior
        return priors

    def prepare(self, record: Cycles) -> Any:
        """Return each side's spells, sorted by the form of their likelihood, for `logp`."""
        return {side: SortedSpells.of(s, record.resolution) for side, s in record.sides.items()}

    def guess(self, record: Cycles) -> dict[str, float]:
        """Return starting values for the shapes by name, from how much the times vary."""
        guesses: dict[str, float] = {}
        for margin, spells in self._margins_with_spells(record):
            guesses |= margin.guess(spells)
        return guesses

    def excess(self, params: Params, x: Array) -> Array:
        """Return E(X − x)⁺ for an up time X, shaped (draws, x)."""
        return self.margins[0].excess(params, x)

    def _margins_in(self, params: Params) -> list[Margin]:
        """Return the margins, up and then down, whose mean is among these parameters."""
        return [margin for margin in self.margins if f"mean_{margin.side}" in params]

    def _margins_with_spells(self, record: Cycles) -> Iterator[tuple[Margin, Spells]]:
        """Pair each margin with the record's spells of its side.

        Failure-only data give one pair.
        """
        return zip(self.margins, record.sides.values(), strict=False)
