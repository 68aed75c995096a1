"""Marshall and Olkin's common-shock cycles.

    X_n = min(E1, E3)        Y_n = min(E2, E3)        Ek ~ Exponential(rate λk)

Each cycle has its own independent E1, E2 and E3.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import ClassVar, NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError
from upstate.models.base.model import Model
from upstate.models.base.protocol import POSITIVE, UNIT, Ranges, exponential_excess
from upstate.probability.arrays import TINY, Group, Params, at
from upstate.probability.cells import Cells
from upstate.probability.functions import maximum, minimum, scatter
from upstate.probability.layout import Layout
from upstate.renewal.marshall_olkin import MarshallOlkinLaw

_RATES = ("lambda1", "lambda2", "lambda3")


class _Rectangles(NamedTuple):
    """Each cell is cut into a part before the other cell, a part shared with it, and the rest."""

    every: SimpleNamespace
    diagonal: Group
    ended: dict[str, Group]


def _rates(params: Params) -> tuple[Array, Array, Array]:
    fail, repair = 1 / params["mean_up"], 1 / params["mean_down"]
    shock = params["shock_share"] * minimum(fail, repair)
    return fail - shock, repair - shock, shock


def _within(rate: Array, length: Array) -> Array:
    return -np.expm1(-rate * length)


class MarshallOlkin(Model):
    """Independent cycles with P(X > x, Y > y) = exp(−λ1·x − λ2·y − λ3·max(x, y)).

    Its parameters are `mean_up`, `mean_down` and `shock_share`, which is λ3 over the smaller of
    the two rates 1/mean. The posterior also holds `lambda1`, `lambda2`, `lambda3` and their
    `correlation`, and `simulate` takes the three λ in place of the parameters.
    """

    summary = "exponential times with a common shock"
    memory = 0
    defaults: ClassVar = {"shock_share": 0.0}

    @property
    def ranges(self) -> Ranges:
        return {"mean_up": POSITIVE, "mean_down": POSITIVE, "shock_share": UNIT}

    def parameters(self, given: Mapping[str, float]) -> dict[str, float]:
        if set(_RATES) & set(given):
            if set(given) != set(_RATES):
                raise DataError(
                    f"Give all of {', '.join(_RATES)} and nothing else, or none of them."
                )
            law = MarshallOlkinLaw(**given)
            share = min(law.lambda3 * max(law.mtbf(), law.mttr()), 1 - 1e-15)
            given = {"mean_up": law.mtbf(), "mean_down": law.mttr(), "shock_share": share}
        return super().parameters(given)

    def derived(self, params: Params, record: Cycles) -> dict[str, Array]:
        rates = _rates(params)
        named = dict(zip(_RATES, rates, strict=True))
        return super().derived(params, record) | named | {"correlation": rates[2] / sum(rates)}

    def prepare(self, record: Cycles) -> _Rectangles:
        up, down = (Cells.of(spells, record.resolution) for spells in (record.up, record.down))
        slack = 1e-6 * record.resolution
        offset = down.low - up.low
        offset[np.abs(offset) < slack] = 0
        up_before, down_before = np.clip(offset, 0, up.reach), np.clip(-offset, 0, down.reach)
        shared = np.minimum(up.reach - up_before, down.reach - down_before)
        before = {"up_before": up_before, "down_before": down_before}
        return _Rectangles(
            SimpleNamespace(
                **before,
                up=up.low,
                down=down.low,
                later=np.maximum(up.low, down.low),
                up_width=up.reach,
                down_width=down.reach,
            ),
            Group.of(
                shared > slack,
                **before,
                shared=shared,
                up_after=up.reach - up_before - shared,
                down_after=down.reach - down_before - shared,
            ),
            {
                side: Group.of(spells.end_seen & ~spells.start_seen, width=cells.width)
                for (side, spells), cells in zip(record.sides.items(), (up, down), strict=True)
                if not spells.all_complete
            },
        )

    def logp(self, params: Params, record: _Rectangles) -> Array:
        """A rectangle's probability as a sum of positive parts, which cannot cancel."""
        rates = one, two, both = _rates(params)
        g, size = record.every, record.every.up.shape[0]
        share = _within(one, g.up_before) * _within(two + both, g.down_width)
        share += _within(two, g.down_before) * _within(one + both, g.up_width)
        corner = -one * g.up - two * g.down - both * g.later
        if g := record.diagonal:
            one, two, both = (at(rate, g.index) for rate in rates)
            fail, repair, side = one + both, two + both, g.shared
            square = (
                _within(fail, side) * _within(repair, side)
                + np.exp(-(fail + two) * side) * _within(both, side)
                + _within(one, side) * np.exp(-repair * side) * _within(repair, g.down_after)
                + _within(two, side) * np.exp(-fail * side) * _within(fail, g.up_after)
            )
            square *= np.exp(-one * g.up_before - two * g.down_before)
            share += scatter(size, [(g.index, square)])
        score = corner + np.log(maximum(share, TINY))
        for name, g in record.ended.items():
            # What is left of a spell that was running when observation began has density S(x)/μ.
            if g:
                mean = at(params[f"mean_{name}"], g.index)
                score += scatter(size, [(g.index, np.log(g.width / mean))])
        return score

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        with np.errstate(divide="ignore"):
            one, two, both = (layout.fill(rng.standard_exponential) / r for r in _rates(params))
        return {"up": np.minimum(one, both), "down": np.minimum(two, both)}

    def excess(self, params: Params, x: Array) -> Array:
        return exponential_excess(params, x)

    def unavailability(self, params: Params, t: Array, start: str, average: bool) -> Array:
        law = MarshallOlkinLaw(*(np.maximum(rate[:, 0], 0) for rate in _rates(params)))
        return 1 - (law.average_availability if average else law.point_availability)(t, start)
