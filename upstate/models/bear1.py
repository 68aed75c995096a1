"""Block, Langberg and Stoffer's bivariate exponential autoregression.

    X_n = I1·X_(n−1) + (1 − β1)·E1        I1 ~ Bernoulli(β1)        E1 ~ Exponential(mean_up)
    Y_n = I2·Y_(n−1) + (1 − β2)·E2        I2 ~ Bernoulli(β2)        E2 ~ Exponential(mean_down)

Each cycle has its own (I1, I2), with a given odds ratio, and (E1, E2), with correlation ρ.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError, choose
from upstate.models.base.model import Model
from upstate.models.base.protocol import POSITIVE, UNIT, Ranges, exponential_excess
from upstate.probability.arrays import Params, at, pick
from upstate.probability.cells import fresh
from upstate.probability.functions import stack
from upstate.probability.innovations import Terms
from upstate.probability.layout import Layout, autoregress
from upstate.probability.loops import Loop, at_least
from upstate.probability.moran_downton import ROWS, law, logp
from upstate.renewal.bear import BEARLaw, process_correlation

_LONGEST_RUN = 200


def _both(a: Array, b: Array, odds_ratio: Array) -> Array:
    """The chance of two events with these margins and this odds ratio (Plackett, 1965)."""
    s = 1 + (a + b) * (odds_ratio - 1)
    root = np.sqrt((1 + 1e-15) * s * s - 4 * odds_ratio * (odds_ratio - 1) * a * b)
    return 2 * odds_ratio * a * b / (s + root)


def _constants(values: Any) -> tuple[Any, ...]:
    """The innovations' law, with the chances that neither time is carried, the repair is, the up
    time is, and both are. Then the same for a series' first cycle.

    That one has exponential margins and the process's correlation, but no simple joint law. It is
    given the Moran–Downton law with those moments.
    """
    up, down, one, two, odds, rho = values
    both, sure = _both(one, two, odds), 1 + 0 * rho
    chances = (
        at_least(_both(1 - one, 1 - two, odds), 1e-100),
        at_least(_both(1 - one, two, 1 / odds), 1e-100),
        at_least(_both(one, 1 - two, 1 / odds), 1e-100),
        at_least(both, 1e-100),
    )
    first = law(up, down, process_correlation(one, two, both, rho))
    return law((1 - one) * up, (1 - two) * down, rho) + chances + first + (sure, sure, sure, sure)


_CONSTANTS = Loop.over_rows(_constants, 2 * ROWS)


class BEAR1(Model):
    """BEAR(1): X_n = I1·X_(n−1) + (1 − β1)·E1 and Y_n = I2·Y_(n−1) + (1 − β2)·E2.

    Its parameters are `mean_up` and `mean_down`; `beta_up` and `beta_down`, the chances that I1
    and I2 are 1, which are the lag-1 correlations; the `odds_ratio` of I1 and I2; and `rho`, the
    correlation of the exponential innovations E1 and E2. The posterior also holds the paper's
    `p11`, which `simulate` takes in place of `odds_ratio`, and the process's own `correlation`.

    Args:
        priors: Priors by parameter, in place of the defaults.
        innovations: "moran_downton", or "marshall_olkin", which can only be simulated.
    """

    summary = "exponential times that sometimes add to the last"
    memory = 0
    compiled = True
    defaults: ClassVar = {"odds_ratio": 1.0, "rho": 0.0}

    def __init__(
        self, priors: Mapping[str, Any] | None = None, *, innovations: str = "moran_downton"
    ) -> None:
        choose("innovations", innovations, ("moran_downton", "marshall_olkin"))
        self.innovations = innovations
        super().__init__(priors)

    @property
    def settings(self) -> dict[str, Any]:
        return {} if self.innovations == "moran_downton" else {"innovations": self.innovations}

    @property
    def ranges(self) -> Ranges:
        means = {"mean_up": POSITIVE, "mean_down": POSITIVE}
        return means | {"beta_up": UNIT, "beta_down": UNIT, "odds_ratio": POSITIVE, "rho": UNIT}

    def parameters(self, given: Mapping[str, float]) -> dict[str, float]:
        if "p11" not in given or "odds_ratio" in given:
            return super().parameters(given)
        p = super().parameters({name: value for name, value in given.items() if name != "p11"})
        one, two, both = p["beta_up"], p["beta_down"], given["p11"]
        BEARLaw(p["mean_up"], p["mean_down"], one, two, both)  # checks the range of p11
        agree, differ = both * (1 - one - two + both), (one - both) * (two - both)
        return p | {"odds_ratio": max(agree, 1e-12) / max(differ, 1e-12)}

    def guess(self, record: Cycles) -> dict[str, float]:
        # A time rises with chance 1/(2 − β).
        rises = {k: np.mean(np.diff(s.length, append=0) > 0) for k, s in record.sides.items()}
        betas = {
            f"beta_{k}": float(np.clip(2 - 1 / max(float(r), 0.5), 0.1, 0.9))
            for k, r in rises.items()
        }
        return betas | {"rho": 0.2}

    def derived(self, params: Params, record: Cycles) -> dict[str, Array]:
        one, two = params["beta_up"], params["beta_down"]
        p11 = _both(one, two, params["odds_ratio"])
        correlation = process_correlation(one, two, p11, params["rho"])
        return super().derived(params, record) | {"p11": p11, "correlation": correlation}

    def prepare(self, record: Cycles) -> Terms:
        if self.innovations != "moran_downton":
            raise DataError(
                "BEAR1 has a likelihood only with Moran–Downton innovations. Use BEAR1()."
            )
        return Terms.of(record, fresh(record, self.name, record.up, record.down))

    def logp(self, params: Params, record: Terms) -> Array:
        """A mixture over (I1, I2) of Moran–Downton densities."""
        return logp(_CONSTANTS(stack([params[name] for name in self.ranges])), *record)

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        shocks, first = self._shocks(params, layout, rng), self._stationary(params, layout, rng)
        return {
            side: autoregress(layout, shocks[k], shocks[k + 2], first[k], layout.state.get(side))
            for k, side in enumerate(("up", "down"))
        }

    def excess(self, params: Params, x: Array) -> Array:
        return exponential_excess(params, x)

    def _shocks(self, p: Params, layout: Layout, rng: np.random.Generator) -> list[Array]:
        """I1, I2, and the two scaled innovations."""
        one, two, rho = p["beta_up"], p["beta_down"], p["rho"]
        chance, both = layout.fill(rng.random), _both(one, two, p["odds_ratio"])
        keep_up = chance < one
        keep_down = (chance >= one - both) & (chance < one - both + two)
        up, down = layout.fill(rng.standard_exponential), layout.fill(rng.standard_exponential)
        if np.any(rho) and self.innovations == "moran_downton":
            # Squared lengths of two correlated complex normals.
            angle = np.pi * layout.fill(rng.random)
            cross = 2 * np.sqrt(rho * (1 - rho) * up * down) * np.cos(angle)
            down = np.maximum(rho * up + (1 - rho) * down + cross, 0)
        elif np.any(rho):
            shared = 2 * rho / (1 + rho)
            with np.errstate(divide="ignore"):
                common = layout.fill(rng.standard_exponential) / shared
            up, down = (np.minimum(own / (1 - shared), common) for own in (up, down))
        up *= (1 - one) * p["mean_up"]
        down *= (1 - two) * p["mean_down"]
        return [keep_up, keep_down, up, down]

    def _stationary(self, params: Params, layout: Layout, rng: np.random.Generator) -> Array:
        """Sum innovations back in time until each series meets a cycle that carried nothing.

        With β near 1 that takes too long. What is left of a long run is then drawn at once, from
        exponentials with the process's own means and correlation.
        """
        size = (layout.paths, len(layout.starts))
        flat = {
            name: np.broadcast_to(at(params[name], layout.starts), size).T.reshape(-1, 1)
            for name in self.ranges
        }
        totals = np.zeros((2, size[0] * size[1]))
        live, going = np.arange(totals.shape[1]), np.ones(totals.shape, bool)
        for step in range(_LONGEST_RUN + 1):
            p = pick(flat, live)
            if step == _LONGEST_RUN:
                one, two = p["beta_up"], p["beta_down"]
                link = process_correlation(one, two, _both(one, two, p["odds_ratio"]), p["rho"])
                p |= {"beta_up": 0 * one, "beta_down": 0 * two, "rho": np.clip(link, 0, 1)}
            shocks = np.array(self._shocks(p, Layout(np.zeros(1, int), len(live)), rng))[..., 0]
            totals[:, live] += going * shocks[2:]
            going &= shocks[:2] > 0
            live, going = live[going.any(axis=0)], going[:, going.any(axis=0)]
            if not len(live):
                break
        return totals.reshape(2, *size[::-1]).transpose(0, 2, 1)
