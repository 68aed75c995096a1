"""Block, Langberg and Stoffer's bivariate exponential autoregression."""

from collections.abc import Mapping
from itertools import product
from typing import Any, ClassVar

import numpy as np
from scipy import special

from upstate.data.cycles import Array, Cycles, Spells
from upstate.errors import DataError, choose
from upstate.models.engine import quadrature
from upstate.models.engine.cells import Cells, Features, fresh, members, runs
from upstate.models.engine.margins import mean_prior
from upstate.models.engine.model import POSITIVE, UNIT, Model, Ranges
from upstate.models.engine.ops import ARRAYS, Ops, Tensor, Values
from upstate.models.engine.priors import Prior, around
from upstate.models.engine.series import Plan, at_rows, autoregress
from upstate.renewal.bear import BEARLaw, process_correlation

_GROUPS = tuple(product(("later", "first"), ("joint", "apart")))
_TAIL_PANELS = np.array([0, 0.02, 0.06, 0.2, 0.5, 1, 2, 4, 8, 16, 40])

# e^(−z)·I0(z)/√t is a smooth function of t = 3/(3 + z), so one polynomial serves for every z.
_BESSEL = (
    np.polynomial.Chebyshev.interpolate(lambda t: special.i0e(3 / t - 3) / np.sqrt(t), 11, [0, 1])
    .convert(kind=np.polynomial.Polynomial, domain=[-1, 1])
    .coef[::-1]
    .tolist()
)


def _both(xp: Ops, a: Tensor, b: Tensor, odds_ratio: Tensor) -> Tensor:
    """The chance of two events with these margins and this odds ratio (Plackett, 1965)."""
    s = 1 + (a + b) * (odds_ratio - 1)
    root = xp.sqrt(xp.maximum(s * s - 4 * odds_ratio * (odds_ratio - 1) * a * b, 1e-300))
    return 2 * odds_ratio * a * b / (s + root)


def _innovations(
    spells: Spells, resolution: float, carried: bool, joint: bool
) -> tuple[Array, Array]:
    """Nodes and weights over the innovations that would put each time in its cell.

    Where a time is only bounded below, a joint rule covers the tail. Otherwise its one node is the
    bound, at which the survival function is to be taken.
    """
    cells = Cells.of(spells, resolution)
    order = 1 + int(np.searchsorted([0.01, 0.12, 0.4, 1.0, 2.0], resolution / cells.scale))
    last_width = np.roll(cells.width, 1)[:, None] * carried
    gap = (cells.low - np.roll(cells.low, 1) * carried)[:, None]
    width = cells.width[:, None]
    if carried:
        # The last time is uniform in its cell, so the innovation is weighed by a trapezoid.
        corners = np.sort(np.hstack([-last_width, 0 * width, width - last_width, width]), axis=1)
        offsets, weights = quadrature.on_panels(np.maximum(corners, -gap), order + 1)
        overlap = np.minimum(offsets + last_width, width) - np.maximum(offsets, 0)
        offsets, weights = quadrature.compress(
            offsets, weights * np.maximum(overlap, 0) / last_width, order
        )
    else:
        offsets, weights = quadrature.on_panels(np.hstack([0 * width, width]), order)
    nodes = np.maximum(gap + offsets, 0)
    weights = np.where(cells.bounded[:, None] | (weights < 1e-9 * width), 0, weights)
    if not cells.bounded.any():
        return nodes, weights
    tail = (
        quadrature.on_panels(cells.scale * _TAIL_PANELS, 4) if joint else (np.zeros(1), np.ones(1))
    )
    bound = np.maximum(gap - last_width / 2, 0)
    return np.hstack([nodes, bound + tail[0]]), np.hstack(
        [weights, cells.bounded[:, None] * tail[1]]
    )


def _pairs(up: tuple[Array, Array], down: tuple[Array, Array], rows: Array) -> list[Array]:
    """Every pair of an up node and a down node in these cycles: row, both nodes, and weight."""
    row_up, node_up = np.nonzero(up[1][rows])
    row_down, node_down = np.nonzero(down[1][rows])
    count = np.bincount(row_down, minlength=len(rows))
    times = count[row_up]
    within = np.arange(times.sum()) - np.repeat(np.cumsum(times) - times, times)
    row, i = rows[np.repeat(row_up, times)], np.repeat(node_up, times)
    j = node_down[np.repeat((np.cumsum(count) - count)[row_up], times) + within]
    return [row, up[0][row, i], down[0][row, j], up[1][row, i] * down[1][row, j]]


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
    _optional: ClassVar = {"odds_ratio": 1.0, "rho": 0.0}

    def __init__(
        self, priors: Mapping[str, Prior] | None = None, *, innovations: str = "moran_downton"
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

    def _translate(self, params: dict[str, float]) -> dict[str, float]:
        if "p11" not in params or "odds_ratio" in params:
            return params
        rest = {name: value for name, value in params.items() if name != "p11"}
        p = self._complete(rest, check=True)
        one, two, both = p["beta_up"], p["beta_down"], params["p11"]
        BEARLaw(p["mean_up"], p["mean_down"], one, two, both)  # checks the range of p11
        agree, differ = both * (1 - one - two + both), (one - both) * (two - both)
        return rest | {"odds_ratio": max(agree, 1e-12) / max(differ, 1e-12)}

    def _default_priors(self, cycles: Cycles) -> dict[str, Prior]:
        return {
            "mean_up": mean_prior(cycles.up, cycles.resolution),
            "mean_down": mean_prior(cycles.down, cycles.resolution),
            "beta_up": Prior("Beta", alpha=1, beta=1),
            "beta_down": Prior("Beta", alpha=1, beta=1),
            "odds_ratio": around(1.0, 1.5),
            "rho": Prior("Beta", alpha=1, beta=1),
        }

    def _guess(self, cycles: Cycles) -> dict[str, float]:
        # A time rises with chance 1/(2 − β).
        rises = {k: np.mean(np.diff(s.length, append=0) > 0) for k, s in cycles.sides.items()}
        betas = {
            f"beta_{k}": float(np.clip(2 - 1 / max(float(r), 0.5), 0.1, 0.9))
            for k, r in rises.items()
        }
        return betas | {"rho": 0.2}

    def _derived(self, xp: Ops, p: Values, cycles: Cycles) -> Values:
        p11 = _both(xp, p["beta_up"], p["beta_down"], p["odds_ratio"])
        correlation = process_correlation(p["beta_up"], p["beta_down"], p11, p["rho"])
        return super()._derived(xp, p, cycles) | {"p11": p11, "correlation": correlation}

    def _features(self, cycles: Cycles) -> Features:
        if self.innovations != "moran_downton":
            raise DataError(
                "BEAR1 has a likelihood only with Moran–Downton innovations. Use BEAR1()."
            )
        up, down = cycles.up, cycles.down
        first = fresh(cycles, self.name, up, down)
        joint = up.start_seen & down.start_seen
        up, down = up.memoryless(), down.memoryless()
        features: Features = {}
        for when, how in _GROUPS:
            rows = np.flatnonzero((first == (when == "first")) & (joint == (how == "joint")))
            carries = (False,) if when == "first" or not len(rows) else (True, False)
            rules = [
                {c: _innovations(s, cycles.resolution, c, how == "joint") for c in carries}
                for s in (up, down)
            ]
            terms = [
                [
                    *(pairs := _pairs(rules[0][i], rules[1][j], rows)),
                    np.full(len(pairs[0]), 2 * i + j),
                ]
                for i, j in product(carries, carries)
            ]
            row, x, y, weight, part = (np.concatenate(field) for field in zip(*terms, strict=True))
            order = np.argsort(row, kind="stable")
            named = {
                "x": x,
                "y": y,
                "root": np.sqrt(x * y),
                "log_weight": np.log(weight),
                "part": part,
            }
            if how == "apart":
                named |= {"x_ended": up.complete[row] * 1.0, "y_ended": down.complete[row] * 1.0}
            name = f"{when}_{how}"
            features |= runs(name, row[order]) | {f"{name}.{k}": v[order] for k, v in named.items()}
        return features

    def _score(self, xp: Ops, p: Values, f: Values) -> Tensor:
        """A mixture over (I1, I2) of Moran–Downton densities.

        A series' first cycle has exponential margins and the process's correlation, but no simple
        joint law. It is given the Moran–Downton law with those moments.
        """
        one, two, odds = p["beta_up"], p["beta_down"], p["odds_ratio"]
        chances = [
            _both(xp, 1 - one, 1 - two, odds),
            _both(xp, 1 - one, two, 1 / odds),
            _both(xp, one, 1 - two, 1 / odds),
            _both(xp, one, two, odds),
        ]
        parts = []
        for when, how in _GROUPS:
            if not (g := members(f, f"{when}_{how}")):
                continue
            if when == "later":
                values = (1 - one) * p["mean_up"], (1 - two) * p["mean_down"], p["rho"]
                logs = [xp.log(xp.maximum(chance, 1e-100)) for chance in chances]
                log_weight = g["log_weight"] + xp.pick(logs, g["part"], g["term_rows"])
            else:
                values = (
                    p["mean_up"],
                    p["mean_down"],
                    process_correlation(one, two, chances[3], p["rho"]),
                )
                log_weight = g["log_weight"]
            a, b, rho = (xp.at(value, g["term_rows"]) for value in values)
            if how == "joint":
                rest = 1 - xp.maximum(rho, 1e-14)
                z = g["root"] * (2 * xp.sqrt((1 - rest) / (a * b)) / rest)
                logs = z + log_weight - g["x"] * (1 / (a * rest)) - g["y"] * (1 / (b * rest))
                t = 3 / (3 + z)
                factors = xp.polynomial(_BESSEL, t) * xp.sqrt(t) * (1 / (a * b * rest))
            else:
                logs = log_weight - g["x"] / a - g["y"] / b
                factors = xp.exp(-g["x_ended"] * xp.log(a) - g["y_ended"] * xp.log(b))
            parts.append((g["rows"], xp.log_sum(logs, factors, g["begins"], g["owner"])))
        return xp.scatter(f["cycle"], parts)

    def _shocks(self, p: Values, size: tuple[int, ...], rng: np.random.Generator) -> list[Array]:
        """I1, I2, and the two scaled innovations."""
        one, two, rho = p["beta_up"], p["beta_down"], p["rho"]
        chance, both = rng.random(size), _both(ARRAYS, one, two, p["odds_ratio"])
        keep_up = chance < one
        keep_down = (chance >= one - both) & (chance < one - both + two)
        up, down = rng.standard_exponential(size), rng.standard_exponential(size)
        if np.any(rho) and self.innovations == "moran_downton":
            # Squared lengths of two correlated complex normals.
            cross = 2 * np.sqrt(rho * (1 - rho) * up * down) * np.cos(np.pi * rng.random(size))
            down = np.maximum(rho * up + (1 - rho) * down + cross, 0)
        elif np.any(rho):
            shared = 2 * rho / (1 + rho)
            with np.errstate(divide="ignore"):
                common = rng.standard_exponential(size) / shared
            up, down = (np.minimum(own / (1 - shared), common) for own in (up, down))
        up *= (1 - one) * p["mean_up"]
        down *= (1 - two) * p["mean_down"]
        return [keep_up, keep_down, up, down]

    def _stationary(self, p: Values, plan: Plan, rng: np.random.Generator) -> Array:
        """Sum innovations back in time until each series meets a cycle that carried nothing."""
        size = (len(plan.starts), plan.paths)
        flat = {k: np.broadcast_to(at_rows(p[k], plan.starts), size).ravel() for k in self.ranges}
        totals = np.zeros((2, size[0] * size[1]))
        live, going = np.arange(totals.shape[1]), np.ones(totals.shape, bool)
        while len(live):
            shocks = self._shocks({k: v[live] for k, v in flat.items()}, live.shape, rng)
            totals[:, live] += going * shocks[2:]
            going &= shocks[:2]
            live, going = live[going.any(axis=0)], going[:, going.any(axis=0)]
        return totals.reshape(2, *size)

    def _draw(self, p: Values, plan: Plan, rng: np.random.Generator) -> list[Array]:
        shocks, first = self._shocks(p, plan.size, rng), self._stationary(p, plan, rng)
        last = plan.last or (None, None)
        return [autoregress(plan, shocks[k], shocks[k + 2], first[k], last[k]) for k in (0, 1)]
