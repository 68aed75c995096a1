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


def _chance_of_both(a: Array, b: Array, odds_ratio: Array) -> Array:
    """Return the chance that two events both happen, from each one's chance and their odds ratio.

    The formula is Plackett's (1965).
    """
    s = 1 + (a + b) * (odds_ratio - 1)
    root = np.sqrt((1 + 1e-15) * s * s - 4 * odds_ratio * (odds_ratio - 1) * a * b)
    return 2 * odds_ratio * a * b / (s + root)


def _constants(values: Any) -> tuple[Any, ...]:
    """Return the likelihood's constants for one draw of the six parameters.

    They are the innovations' law, with the chances that neither time is carried, the repair is, the
    up time is, and both are. Then come the same for a series' first cycle. That one has exponential
    margins and the process's correlation, but no simple joint law. It is given the Moran–Downton
    law with those moments.
    """
    up, down, beta_up, beta_down, odds, rho = values
    both, sure = _chance_of_both(beta_up, beta_down, odds), 1 + 0 * rho
    chances = (
        at_least(_chance_of_both(1 - beta_up, 1 - beta_down, odds), 1e-100),
        at_least(_chance_of_both(1 - beta_up, beta_down, 1 / odds), 1e-100),
        at_least(_chance_of_both(beta_up, 1 - beta_down, 1 / odds), 1e-100),
        at_least(both, 1e-100),
    )
    innovations = law((1 - beta_up) * up, (1 - beta_down) * down, rho)
    first = law(up, down, process_correlation(beta_up, beta_down, both, rho))
    return innovations + chances + first + (sure, sure, sure, sure)


_CONSTANTS = Loop.over_rows(_constants, 2 * ROWS)


class BEAR1(Model):
    """Model exponential up times and repairs that sometimes add to the ones before.

    This is BEAR(1): X_n = I1·X_(n−1) + (1 − β1)·E1 and Y_n = I2·Y_(n−1) + (1 − β2)·E2.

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
        """Take any priors, and the name of the innovations' joint law."""
        choose("innovations", innovations, ("moran_downton", "marshall_olkin"))
        self.innovations = innovations
        super().__init__(priors)

    @property
    def settings(self) -> dict[str, Any]:
        return {} if self.innovations == "moran_downton" else {"innovations": self.innovations}

    @property
    def ranges(self) -> Ranges:
        """Return each of the six parameters' least and greatest value."""
        means = {"mean_up": POSITIVE, "mean_down": POSITIVE}
        return means | {"beta_up": UNIT, "beta_down": UNIT, "odds_ratio": POSITIVE, "rho": UNIT}

    def parameters(self, given: Mapping[str, float]) -> dict[str, float]:
        """Check and complete a user's values, turning any `p11` into `odds_ratio`."""
        if "p11" not in given or "odds_ratio" in given:
            return super().parameters(given)
        p = super().parameters({name: value for name, value in given.items() if name != "p11"})
        beta_up, beta_down, both = p["beta_up"], p["beta_down"], given["p11"]
        BEARLaw(p["mean_up"], p["mean_down"], beta_up, beta_down, both)  # checks the range of p11
        agree = both * (1 - beta_up - beta_down + both)
        differ = (beta_up - both) * (beta_down - both)
        return p | {"odds_ratio": max(agree, 1e-12) / max(differ, 1e-12)}

    def guess(self, record: Cycles) -> dict[str, float]:
        """Return starting values: each β from how often a time exceeds the last, and a small ρ."""
        guesses = {}
        for side, spells in record.sides.items():
            # A time rises with chance 1/(2 − β).
            rises = float(np.mean(np.diff(spells.length, append=0) > 0))
            guesses[f"beta_{side}"] = float(np.clip(2 - 1 / max(rises, 0.5), 0.1, 0.9))
        return guesses | {"rho": 0.2}

    def derived(self, params: Params, record: Cycles) -> dict[str, Array]:
        """Return draws of `availability`, `p11` and the `correlation` of an up time and its repair.

        `p11` is the chance that a cycle carries both times over.
        """
        beta_up, beta_down = params["beta_up"], params["beta_down"]
        p11 = _chance_of_both(beta_up, beta_down, params["odds_ratio"])
        correlation = process_correlation(beta_up, beta_down, p11, params["rho"])
        return super().derived(params, record) | {"p11": p11, "correlation": correlation}

    def prepare(self, record: Cycles) -> Terms:
        """Return the record's quadrature nodes for `logp`, or raise if there is no likelihood."""
        if self.innovations != "moran_downton":
            raise DataError(
                "BEAR1 has a likelihood only with Moran–Downton innovations. Use BEAR1()."
            )
        return Terms.of(record, fresh(record, self.name, record.up, record.down))

    def logp(self, params: Params, record: Terms) -> Array:
        """Return each cycle's log-probability given the one before, shaped (draws, cycles).

        It is a mixture over (I1, I2) of Moran–Downton densities.
        """
        constants = _CONSTANTS(stack([params[name] for name in self.ranges]))
        return logp(constants, record.cycles, record.nodes)

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        """Simulate `up` and `down`, each shaped (paths, cycles).

        Each system starts in the stationary law, unless it goes on from the layout's state.
        """
        keep_up, keep_down, new_up, new_down = self._shocks(params, layout, rng)
        first_up, first_down = self._stationary(params, layout, rng)
        return {
            "up": autoregress(layout, keep_up, new_up, first_up, layout.state.get("up")),
            "down": autoregress(layout, keep_down, new_down, first_down, layout.state.get("down")),
        }

    def excess(self, params: Params, x: Array) -> Array:
        """Return E(X − x)⁺ for an up time X, which is exponential, shaped (draws, x)."""
        return exponential_excess(params, x)

    def _shocks(self, params: Params, layout: Layout, rng: np.random.Generator) -> list[Array]:
        """Draw whether each cycle carries the last up time and the last repair, and what it adds.

        Returns I1, I2, (1 − β1)·E1 and (1 − β2)·E2, each shaped (paths, cycles).
        """
        beta_up, beta_down, rho = params["beta_up"], params["beta_down"], params["rho"]
        uniform = layout.fill(rng.random)
        both = _chance_of_both(beta_up, beta_down, params["odds_ratio"])
        keep_up = uniform < beta_up
        keep_down = (uniform >= beta_up - both) & (uniform < beta_up - both + beta_down)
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
            up = np.minimum(up / (1 - shared), common)
            down = np.minimum(down / (1 - shared), common)
        up *= (1 - beta_up) * params["mean_up"]
        down *= (1 - beta_down) * params["mean_down"]
        return [keep_up, keep_down, up, down]

    def _stationary(self, params: Params, layout: Layout, rng: np.random.Generator) -> Array:
        """Draw each system's first up time and repair from the stationary law: (2, paths, systems).

        It sums innovations back in time until each series meets a cycle that carried nothing.

        With β near 1 that takes too long. What is left of a long run is then drawn at once, from
        exponentials with the process's own means and correlation.
        """
        size = (layout.paths, len(layout.starts))
        flat = {
            name: np.broadcast_to(at(params[name], layout.starts), size).T.reshape(-1, 1)
            for name in self.ranges
        }
        totals = np.zeros((2, size[0] * size[1]))
        live, carrying = np.arange(totals.shape[1]), np.ones(totals.shape, bool)
        for step in range(_LONGEST_RUN + 1):
            current = pick(flat, live)
            if step == _LONGEST_RUN:
                beta_up, beta_down = current["beta_up"], current["beta_down"]
                both = _chance_of_both(beta_up, beta_down, current["odds_ratio"])
                correlation = process_correlation(beta_up, beta_down, both, current["rho"])
                current |= {"beta_up": 0 * beta_up, "beta_down": 0 * beta_down}
                current["rho"] = np.clip(correlation, 0, 1)
            one_cycle = Layout(np.zeros(1, int), len(live))
            shocks = np.array(self._shocks(current, one_cycle, rng))[..., 0]
            totals[:, live] += carrying * shocks[2:]
            carrying &= shocks[:2] > 0
            live, carrying = live[carrying.any(axis=0)], carrying[:, carrying.any(axis=0)]
            if not len(live):
                break
        return totals.reshape(2, *size[::-1]).transpose(0, 2, 1)
