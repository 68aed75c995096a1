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
    """Hold each cycle's pair of cells as a rectangle, for the Marshall–Olkin likelihood.

    Each cell is cut into a part before the other cell, a part shared with it, and the rest. `every`
    has all the cycles, `diagonal` those whose two cells overlap, and `ended` each side's spells
    that were already running when observation began.
    """

    every: SimpleNamespace
    diagonal: Group
    ended: dict[str, Group]


def _rates(params: Params) -> tuple[Array, Array, Array]:
    """Return the rates λ1, λ2 and λ3: of failure alone, repair alone, and the common shock."""
    fail, repair = 1 / params["mean_up"], 1 / params["mean_down"]
    shock = params["shock_share"] * minimum(fail, repair)
    return fail - shock, repair - shock, shock


def _cdf(rate: Array, length: Array) -> Array:
    """Return the chance that an exponential time with this rate is shorter than `length`."""
    return -np.expm1(-rate * length)


def _from_overlap(cells: Group, rates: tuple[Array, Array, Array]) -> Array:
    """Return the chance that both times end in their cells, at or past where those overlap.

    It is given that they reach the rectangle's near corner.
    """
    rate1, rate2, shock = [at(rate, cells.index) for rate in rates]
    fail, repair, side = rate1 + shock, rate2 + shock, cells.shared
    chance = (
        _cdf(fail, side) * _cdf(repair, side)
        + np.exp(-(fail + rate2) * side) * _cdf(shock, side)
        + _cdf(rate1, side) * np.exp(-repair * side) * _cdf(repair, cells.down_after)
        + _cdf(rate2, side) * np.exp(-fail * side) * _cdf(fail, cells.up_after)
    )
    return chance * np.exp(-rate1 * cells.up_before - rate2 * cells.down_before)


class MarshallOlkin(Model):
    """Model independent cycles with P(X > x, Y > y) = exp(−λ1·x − λ2·y − λ3·max(x, y)).

    Its parameters are `mean_up`, `mean_down` and `shock_share`, which is λ3 over the smaller of
    the two rates 1/mean. The posterior also holds `lambda1`, `lambda2`, `lambda3` and their
    `correlation`, and `simulate` takes the three λ in place of the parameters.
    """

    summary = "exponential times with a common shock"
    memory = 0
    defaults: ClassVar = {"shock_share": 0.0}

    @property
    def ranges(self) -> Ranges:
        """Return the least and greatest value of the two means and of `shock_share`."""
        return {"mean_up": POSITIVE, "mean_down": POSITIVE, "shock_share": UNIT}

    def parameters(self, given: Mapping[str, float]) -> dict[str, float]:
        """Check and complete a user's values, turning the three λ into the parameters if given."""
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
        """Return draws of `availability`, the three λ, and the `correlation` of a cycle's times."""
        rates = _rates(params)
        named = dict(zip(_RATES, rates, strict=True))
        return super().derived(params, record) | named | {"correlation": rates[2] / sum(rates)}

    def prepare(self, record: Cycles) -> _Rectangles:
        """Return each cycle's two cells as a rectangle, cut where they overlap, for `logp`."""
        up, down = Cells.of(record.up, record.resolution), Cells.of(record.down, record.resolution)
        slack = 1e-6 * record.resolution
        offset = down.low - up.low
        offset[np.abs(offset) < slack] = 0
        up_before, down_before = np.clip(offset, 0, up.reach), np.clip(-offset, 0, down.reach)
        shared = np.minimum(up.reach - up_before, down.reach - down_before)
        before = {"up_before": up_before, "down_before": down_before}
        every = SimpleNamespace(
            **before,
            up=up.low,
            down=down.low,
            later=np.maximum(up.low, down.low),
            up_width=up.reach,
            down_width=down.reach,
        )
        diagonal = Group.of(
            shared > slack,
            **before,
            shared=shared,
            up_after=up.reach - up_before - shared,
            down_after=down.reach - down_before - shared,
        )
        ended = {
            side: Group.of(spells.end_seen & ~spells.start_seen, width=cells.width)
            for (side, spells), cells in zip(record.sides.items(), (up, down), strict=True)
            if not spells.all_complete
        }
        return _Rectangles(every, diagonal, ended)

    def logp(self, params: Params, record: _Rectangles) -> Array:
        """Return the log-probability of each cycle's rectangle of cells, shaped (draws, cycles).

        It is the chance of reaching the near corner, times that of then ending inside. The second
        is a sum of positive parts, which cannot cancel.
        """
        rates = rate1, rate2, shock = _rates(params)
        cells, size = record.every, record.every.up.shape[0]
        inside = _cdf(rate1, cells.up_before) * _cdf(rate2 + shock, cells.down_width)
        inside += _cdf(rate2, cells.down_before) * _cdf(rate1 + shock, cells.up_width)
        log_corner = -rate1 * cells.up - rate2 * cells.down - shock * cells.later
        if record.diagonal:
            inside += scatter(
                size, [(record.diagonal.index, _from_overlap(record.diagonal, rates))]
            )
        score = log_corner + np.log(maximum(inside, TINY))
        for side, ended in record.ended.items():
            # What is left of a spell that was running when observation began has density S(x)/μ.
            if ended:
                mean = at(params[f"mean_{side}"], ended.index)
                score += scatter(size, [(ended.index, np.log(ended.width / mean))])
        return score

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        """Simulate `up` and `down`, shaped (paths, cycles). A common shock may end both alike."""
        with np.errstate(divide="ignore"):
            times = [layout.fill(rng.standard_exponential) / rate for rate in _rates(params)]
        failure, repair, shock = times
        return {"up": np.minimum(failure, shock), "down": np.minimum(repair, shock)}

    def excess(self, params: Params, x: Array) -> Array:
        """Return E(X − x)⁺ for an up time X, which is exponential, shaped (draws, x)."""
        return exponential_excess(params, x)

    def unavailability(self, params: Params, t: Array, start: str, average: bool) -> Array:
        """Return the exact 1 − A(t), or with `average` its mean over [0, t], shaped (draws, t)."""
        law = MarshallOlkinLaw(*(np.maximum(rate[:, 0], 0) for rate in _rates(params)))
        availability = law.average_availability if average else law.point_availability
        return 1 - availability(t, start)
