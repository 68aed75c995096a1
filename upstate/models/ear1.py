"""Gaver and Lewis's exponential autoregression, for up times and for repairs."""

from typing import ClassVar

import numpy as np
from scipy import special

from upstate.data.cycles import Array, Cycles, Spells
from upstate.errors import DataError
from upstate.models.engine.cells import Cells, Features, fresh, group, mean_length, members
from upstate.models.engine.maps import Flattening, Map
from upstate.models.engine.margins import mean_prior
from upstate.models.engine.model import POSITIVE, UNIT, Model, Ranges
from upstate.models.engine.ops import ARRAYS, TINY, Ops, Tensor, Values, log_one_minus_exp
from upstate.models.engine.priors import Prior, Priors
from upstate.models.engine.series import Plan, at_rows, autoregress


def _step(xp: Ops, mean: Tensor, rho: Tensor, g: Values) -> Tensor:
    """log P(next cell), with the last time uniform in its own cell.

    The carried part ρX then spreads evenly over an interval. A share `short` of that interval lies
    below the cell and needs an innovation to reach it. A share `inside` lies in the cell, and
    stays there with no innovation or with a small one.
    """
    spread = xp.maximum(rho, 1e-100) * g["last_width"]
    distance = g["low"] - rho * g["last_low"]
    short = xp.minimum(xp.maximum(distance / spread, 0.0), 1.0)
    inside = xp.minimum(xp.maximum((distance + g["width"]) / spread, 0.0), 1.0) - short
    room = xp.maximum(distance + g["width"] - spread, 0.0)

    def thinned(share: Tensor) -> Tensor:
        return -(1 - rho) * xp.expm1(-share * spread / mean) * mean / spread

    reaching = -thinned(short) * xp.expm1(-g["width"] / mean)
    staying = inside - thinned(inside) * xp.exp(-room / mean)
    gap = xp.maximum(distance - spread, 0.0)
    return xp.where(
        short + inside > 0, xp.log(xp.maximum(reaching + staying, TINY)) - gap / mean, -np.inf
    )


class EAR1(Model):
    """Two independent EAR(1) series: X_n = ρX_(n−1), plus an exponential with chance 1 − ρ.

    Its parameters are `mean_up`, `mean_down`, `rho_up` and `rho_down`. No time can fall below ρ
    times the one before, so one sharp drop in a record forces ρ toward 0. Real logs nearly always
    have one, and their fit then warns that the data contradict the model.
    """

    summary = "exponential times, each carrying a share of the last"
    _optional: ClassVar = {"rho_up": 0.0, "rho_down": 0.0}

    @property
    def ranges(self) -> Ranges:
        return {"mean_up": POSITIVE, "mean_down": POSITIVE, "rho_up": UNIT, "rho_down": UNIT}

    def _default_priors(self, cycles: Cycles) -> dict[str, Prior]:
        means = {f"mean_{k}": mean_prior(s, cycles.resolution) for k, s in cycles.sides.items()}
        return means | {f"rho_{side}": Prior("Beta", alpha=1, beta=1) for side in cycles.sides}

    def _steps(self, cycles: Cycles, side: str) -> Features:
        spells: Spells = cycles.sides[side]
        cells = Cells.of(spells, cycles.resolution)
        return group(
            f"{side}_step",
            ~fresh(cycles, self.name, spells) & spells.present,
            low=cells.low,
            width=cells.reach,
            last_low=np.roll(cells.low, 1),
            last_width=np.roll(cells.width, 1),
        )

    def _features(self, cycles: Cycles) -> Features:
        features: Features = {}
        for side, spells in cycles.sides.items():
            cells = Cells.of(spells.memoryless(), cycles.resolution)
            begins = fresh(cycles, self.name, spells)
            features |= group(f"{side}_first", begins, low=cells.low, width=cells.reach)
            features |= self._steps(cycles, side)
        return features

    def _score(self, xp: Ops, p: Values, f: Values) -> Tensor:
        score = 0.0
        for side in ("up", "down"):
            mean, rho = p[f"mean_{side}"], p[f"rho_{side}"]
            g = members(f, f"{side}_first")
            own = xp.at(mean, g["rows"])
            parts = [(g["rows"], log_one_minus_exp(xp, -g["width"] / own) - g["low"] / own)]
            if g := members(f, f"{side}_step"):
                steps = _step(xp, xp.at(mean, g["rows"]), xp.at(rho, g["rows"]), g)
                parts.append((g["rows"], steps))
            score = score + xp.scatter(f["cycle"], parts)
        return score

    def _bound(self, cycles: Cycles, side: str) -> float:
        g = members(self._steps(cycles, side), f"{side}_step")
        falls = g["last_low"] > 0
        return float(np.min((g["low"] + g["width"])[falls] / g["last_low"][falls], initial=1.0))

    def _maps(self, cycles: Cycles, priors: Priors) -> dict[str, Map]:
        """The posterior of ρ is a slope with a spike at its end, just under the bound."""
        maps = super()._maps(cycles, priors)
        for side in cycles.sides:
            maps[f"rho_{side}"] = self._flattening(cycles, side, priors[f"rho_{side}"])
        return maps

    def _flattening(self, cycles: Cycles, side: str, prior: Prior) -> Flattening:
        steps = members(self._steps(cycles, side), f"{side}_step")
        g = {name: values[:, None] for name, values in steps.items()}
        middle = np.minimum(g["width"], cycles.resolution) / 2
        mean = mean_length(cycles.sides[side], cycles.resolution)
        (low, high), bound = prior.frozen.support(), self._bound(cycles, side)
        if bound <= low:
            raise DataError(
                f"The record allows rho_{side} no more than {bound:.3g}, and its prior no "
                f"less than {low:.3g}."
            )

        def over_means(rho: Array) -> Array:
            """The likelihood is near μ^(−k)·exp(−T/μ). Two values give k, and so its integral."""
            near, far = (_step(ARRAYS, m, rho, g).sum(axis=0) for m in (mean, 1.25 * mean))
            gained = g["low"] + middle - rho * (g["last_low"] + g["last_width"] / 2)
            total = np.maximum(gained, 0).sum(axis=0) / mean
            k = np.maximum((near - far + 0.2 * total) / np.log(1.25), 0) + 1
            return near + total + special.gammaln(k) - k * np.log(total + 1)

        def log_density(rho: Array) -> Array:
            with np.errstate(all="ignore"):
                scores = map(over_means, np.array_split(rho, -(-len(rho) // 32)))
                return np.concatenate(list(scores)) + prior.log_density(
                    ARRAYS, rho, prior.constants
                )

        return Flattening(low, min(high, bound), log_density)

    def _objections(self, p: Values, cycles: Cycles) -> list[str]:
        found = []
        for side, spells in cycles.sides.items():
            pairs = ~cycles.first[1:] & spells.complete[1:] & spells.complete[:-1]
            before, after = spells.length[:-1][pairs], spells.length[1:][pairs]
            if len(before) < 10 or not (before.std() > 0 and after.std() > 0):
                continue
            seen, bound = np.corrcoef(before, after)[0, 1], self._bound(cycles, side)
            if (seen - bound) * np.sqrt(len(before)) > 3.5:
                found.append(
                    f"a sharp drop in the {side} times forces rho_{side} below {bound:.2g}, yet "
                    f"their lag-1 correlation is {seen:.2f}"
                )
        return found

    def _draw(self, p: Values, plan: Plan, rng: np.random.Generator) -> list[Array]:
        def series(side: str, last: Array | None) -> Array:
            mean, rho = p[f"mean_{side}"], p[f"rho_{side}"]
            # An exponential passes −log(1 − ρ) with chance 1 − ρ, and what is left is exponential.
            noise = rng.standard_exponential(plan.size)
            stationary = at_rows(mean, plan.starts) * noise[plan.starts]
            noise += np.log1p(-rho)
            np.maximum(noise, 0, out=noise)
            noise *= mean
            return autoregress(plan, rho, noise, stationary, last)

        last_up, last_down = plan.last or (None, None)
        return [series("up", last_up), series("down", last_down)]
