"""Marshall and Olkin's common-shock cycles."""

from typing import ClassVar

import numpy as np

from upstate.data.cycles import Array, Cycles
from upstate.errors import DataError
from upstate.models.engine.cells import Cells, Features, group, members
from upstate.models.engine.margins import mean_prior
from upstate.models.engine.model import POSITIVE, UNIT, Model, Ranges
from upstate.models.engine.ops import ARRAYS, TINY, Ops, Tensor, Values
from upstate.models.engine.priors import Prior
from upstate.models.engine.series import Plan
from upstate.renewal.marshall_olkin import MarshallOlkinLaw

_RATES = ("lambda1", "lambda2", "lambda3")


def _rates(xp: Ops, p: Values) -> tuple[Tensor, Tensor, Tensor]:
    fail, repair = 1 / p["mean_up"], 1 / p["mean_down"]
    shock = p["shock_share"] * xp.minimum(fail, repair)
    return fail - shock, repair - shock, shock


class MarshallOlkin(Model):
    """Independent cycles with P(X > x, Y > y) = exp(−λ1·x − λ2·y − λ3·max(x, y)).

    Its parameters are `mean_up`, `mean_down` and `shock_share`, which is λ3 over the smaller of
    the two rates 1/mean. The posterior also holds `lambda1`, `lambda2`, `lambda3` and their
    `correlation`, and `simulate` takes the three λ in place of the parameters.
    """

    summary = "exponential times with a common shock"
    _optional: ClassVar = {"shock_share": 0.0}

    @property
    def ranges(self) -> Ranges:
        return {"mean_up": POSITIVE, "mean_down": POSITIVE, "shock_share": UNIT}

    def _translate(self, params: dict[str, float]) -> dict[str, float]:
        if not set(_RATES) & set(params):
            return params
        if set(params) != set(_RATES):
            raise DataError(f"Give all of {', '.join(_RATES)} and nothing else, or none of them.")
        law = MarshallOlkinLaw(**params)
        share = min(law.lambda3 * max(law.mtbf(), law.mttr()), 1 - 1e-15)
        return {"mean_up": law.mtbf(), "mean_down": law.mttr(), "shock_share": share}

    def _default_priors(self, cycles: Cycles) -> dict[str, Prior]:
        return {
            "mean_up": mean_prior(cycles.up, cycles.resolution),
            "mean_down": mean_prior(cycles.down, cycles.resolution),
            "shock_share": Prior("Beta", alpha=1, beta=1),
        }

    def _derived(self, xp: Ops, p: Values, cycles: Cycles) -> Values:
        rates = _rates(xp, p)
        named = dict(zip(_RATES, rates, strict=True))
        return super()._derived(xp, p, cycles) | named | {"correlation": rates[2] / sum(rates)}

    def _features(self, cycles: Cycles) -> Features:
        up, down = (Cells.of(spells, cycles.resolution) for spells in (cycles.up, cycles.down))
        slack = 1e-6 * cycles.resolution
        offset = down.low - up.low
        offset[np.abs(offset) < slack] = 0
        # Each cell is cut into a part before the other cell, a part shared with it, and the rest.
        up_before, down_before = np.clip(offset, 0, up.reach), np.clip(-offset, 0, down.reach)
        shared = np.minimum(up.reach - up_before, down.reach - down_before)
        features = {
            "up": up.low,
            "down": down.low,
            "later": np.maximum(up.low, down.low),
            "up_before": up_before,
            "down_before": down_before,
            "up_width": up.reach,
            "down_width": down.reach,
            **group(
                "diagonal",
                (shared > slack) | cycles.first,  # never empty, so one compiled form serves
                shared=np.where(shared > slack, shared, 0),
                up_before=up_before,
                down_before=down_before,
                up_after=up.reach - up_before - shared,
                down_after=down.reach - down_before - shared,
            ),
        }
        for name, spells, cells in (("up", cycles.up, up), ("down", cycles.down, down)):
            features |= group(
                f"{name}_ended", spells.end_seen & ~spells.start_seen, width=cells.width
            )
        return features

    def _score(self, xp: Ops, p: Values, f: Values) -> Tensor:
        """A rectangle's probability as a sum of positive parts, which cannot cancel."""

        def within(rate: Tensor, length: Tensor) -> Tensor:
            return -xp.expm1(-rate * length)

        rates = one, two, both = _rates(xp, p)
        share = within(one, f["up_before"]) * within(two + both, f["down_width"])
        share = share + within(two, f["down_before"]) * within(one + both, f["up_width"])
        corner = -one * f["up"] - two * f["down"] - both * f["later"]
        if g := members(f, "diagonal"):
            one, two, both = (xp.at(rate, g["rows"]) for rate in rates)
            fail, repair, side = one + both, two + both, g["shared"]
            square = (
                within(fail, side) * within(repair, side)
                + xp.exp(-(fail + two) * side) * within(both, side)
                + within(one, side) * xp.exp(-repair * side) * within(repair, g["down_after"])
                + within(two, side) * xp.exp(-fail * side) * within(fail, g["up_after"])
            )
            reached = xp.exp(-one * g["up_before"] - two * g["down_before"])
            share = share + xp.scatter(f["cycle"], [(g["rows"], reached * square)])
        score = corner + xp.log(xp.maximum(share, TINY))
        for side in ("up", "down"):
            # What is left of a spell that was running when observation began has density S(x)/μ.
            if g := members(f, f"{side}_ended"):
                rate = xp.log(g["width"] / xp.at(p[f"mean_{side}"], g["rows"]))
                score = score + xp.scatter(f["cycle"], [(g["rows"], rate)])
        return score

    def _draw(self, p: Values, plan: Plan, rng: np.random.Generator) -> list[Array]:
        with np.errstate(divide="ignore"):
            one, two, both = (rng.standard_exponential(plan.size) / r for r in _rates(ARRAYS, p))
        return [np.minimum(one, both), np.minimum(two, both)]

    def _time_down(self, p: Values, t: Array, start: str, average: bool) -> Array:
        law = MarshallOlkinLaw(*(np.maximum(rate, 0) for rate in _rates(ARRAYS, p)))
        return 1 - (law.average_availability if average else law.point_availability)(t, start).T
