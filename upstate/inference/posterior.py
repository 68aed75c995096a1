"""A model's likelihood and posterior density for one record."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Protocol

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError
from upstate.inference import cores, pools
from upstate.probability.arrays import Params, columns, count_draws, pick
from upstate.probability.cells import mean_length
from upstate.probability.loops import NEARBY
from upstate.probability.priors import Prior, is_broad
from upstate.probability.transforms import Flattening, HalfLine, Profile, Transform, onto

_BLOCK = 48_000  # numbers in each intermediate array, so that a few of them fit in cache


class Likelihood(Protocol):
    """State all that the samplers ask of a model. `models.base.protocol.Process` documents it."""

    multimodal: ClassVar[bool]
    compiled: ClassVar[bool]

    def prepare(self, record: Cycles) -> Any: ...

    def logp(self, params: Params, record: Any) -> Array: ...

    def offsets(self, params: Params, record: Any) -> dict[str, Array]: ...

    def locations(self, params: Params, record: Any) -> dict[str, tuple[Array, Array]]: ...

    def guess(self, record: Cycles) -> dict[str, float]: ...

    def other_guesses(self, record: Cycles) -> list[dict[str, float]]: ...

    def profile(self, name: str, record: Cycles) -> Profile | None: ...


class Scorer:
    """Score each cycle of one record under a model, for many draws of its parameters."""

    def __init__(self, model: Likelihood, record: Cycles) -> None:
        """Prepare the record for the model, and choose how many draws to score at a time."""
        self._model, self.prepared, self._cycles = model, model.prepare(record), record.size
        size = max(getattr(self.prepared, "size", 0), record.size)
        self._step = max(_BLOCK // size, min(3 * _BLOCK // size, 8), 1)
        if model.compiled:  # whole sets of eight, which the processor takes at once
            self._step = -(-self._step // 8) * 8

    def blocks(self, params: Params) -> Iterator[Array]:
        """Yield each cycle's log-probability, shaped (draws, cycles), a few draws at a time."""
        draws = count_draws(params)
        step = draws if NEARBY.get() else self._step

        def score(begin: int) -> Array:
            """Return the log-probabilities for the block of draws that starts at `begin`."""
            block = params if draws <= step else pick(params, slice(begin, begin + step))
            with np.errstate(all="ignore"):
                scores = self._model.logp(block, self.prepared)
            shape = (min(step, draws - begin), self._cycles)
            return scores if np.shape(scores) == shape else np.broadcast_to(scores, shape)

        begins = range(0, draws, step)
        if self._model.compiled and len(begins) > 1:
            return cores.run(score, begins, pools.BLOCKS)
        return map(score, begins)

    def pointwise(self, params: Params) -> Array:
        """Return each cycle's log-probability, shaped (draws, cycles), with −∞ in place of NaN."""
        scores = np.concatenate(list(self.blocks(params)))
        scores[np.isnan(scores)] = -np.inf
        return scores


class Posterior:
    """Give the unnormalised posterior of u, the parameters mapped to the real line.

    u is shaped (parameters, draws). With `seen`, only those cycles count in the likelihood.
    """

    def __init__(
        self,
        model: Likelihood,
        record: Cycles,
        priors: Mapping[str, Prior],
        seen: Array | slice = slice(None),
    ) -> None:
        """Choose each parameter's map to the real line, and make the record ready to score.

        `located` names the means with broad priors, whose firmer location is moved in their place.
        """
        self.model, self.priors, self._seen = model, priors, seen
        self.record = record.select(..., seen)
        self.scorer = Scorer(model, record)
        self.transforms = {name: self._transform(name, prior) for name, prior in priors.items()}
        self.located: list[str] = []
        medians = self.constrain(np.zeros((len(priors), 1)))[0]
        offsets = model.offsets(columns(medians), self.scorer.prepared)
        self.located = [name for name in offsets if is_broad(priors[name])]
        for name in self.located:
            self.transforms[name] = HalfLine(0, np.log(medians[name][0]) - offsets[name].item())

    def offsets(self, draws: Params) -> dict[str, Array]:
        """Return, for each mean in `located`, each draw's log of the mean over its location."""
        if not self.located:
            return {}
        with np.errstate(all="ignore"):
            offsets = self.model.offsets(columns(draws), self.scorer.prepared)
        return {name: offsets[name][:, 0] for name in self.located}

    def _locations(self, draws: Params) -> dict[str, tuple[Array, Array]]:
        """Return the rough centre and the error of each `located` mean's location, by draw.

        A mean for which the model gives none is left out.
        """
        if not self.located:
            return {}
        given = self.model.locations(columns(draws), self.scorer.prepared)
        locations = {}
        for name in self.located:
            if name in given:
                centre, error = given[name]
                locations[name] = centre[:, 0], error[:, 0]
        return locations

    def _transform(self, name: str, prior: Prior) -> Transform:
        """Return the map between the real line and a parameter's range.

        If the model has a profile likelihood for it, the map flattens that times the prior. Raise
        if the record and the prior then leave it no value.
        """
        if (profile := self.model.profile(name, self.record)) is None:
            return onto(prior)
        low, high = prior.support
        if profile.bound <= low:
            raise DataError(
                f"The record allows {name} no more than {profile.bound:.3g}, and its prior no "
                f"less than {low:.3g}."
            )
        return Flattening(
            low, min(high, profile.bound), lambda x: profile.log_likelihood(x) + prior.logp(x)
        )

    def constrain(self, u: Array) -> tuple[dict[str, Array], Array]:
        """Map u to the parameters: return their draws by name, and each draw's log Jacobian."""
        draws, jacobian = {}, np.zeros(u.shape[1:])
        with np.errstate(all="ignore"):
            for row, (name, transform) in zip(u, self.transforms.items(), strict=True):
                draws[name], slope = transform.constrain(row)
                jacobian += slope
            for name, (centre, error) in self._locations(draws).items():
                row = u[[*self.priors].index(name)]
                moved = np.exp(centre + error * row)
                jacobian += np.log(error * moved / draws[name])
                draws[name] = moved
            for name, offset in self.offsets(draws).items():
                draws[name], jacobian = draws[name] * np.exp(offset), jacobian + offset
        return draws, jacobian

    def reported(self, u: Array) -> Array:
        """Return, for each draw of u, the log of `mean_up` over `mean_down`.

        The reported intervals hang on it. A mean that the model lacks counts as 1.
        """
        draws = self.constrain(u)[0]
        with np.errstate(all="ignore"):
            logs = np.log(draws.get("mean_up", 1.0)) - np.log(draws.get("mean_down", 1.0))
        return np.broadcast_to(logs, u.shape[1:])

    def free(self, draws: Params) -> Array:
        """Map draws of the parameters to u, shaped (parameters, draws). It undoes `constrain`.

        u is not finite for a parameter beyond its transform's range.
        """
        with np.errstate(all="ignore"):
            moved = {
                name: draws[name] / np.exp(offset) for name, offset in self.offsets(draws).items()
            }
            draws = {**draws, **moved}
            rows = {
                name: transform.free(draws[name]) for name, transform in self.transforms.items()
            }
            for name, (centre, error) in self._locations(draws).items():
                rows[name] = (np.log(draws[name]) - centre) / error
        return np.array([*rows.values()])

    def log_prior(self, draws: Params) -> Any:
        """Return each draw's log prior density, on the parameters' own scales."""
        with np.errstate(all="ignore"):
            return sum(prior.logp(draws[name]) for name, prior in self.priors.items())

    def log_density(self, u: Array) -> Array:
        """Return the unnormalised log posterior at each draw of u, or −∞ where it is not finite."""
        draws, jacobian = self.constrain(u)
        blocks = self.scorer.blocks({name: values[:, None] for name, values in draws.items()})
        with np.errstate(invalid="ignore", over="ignore"):
            log_likelihoods = [scores[:, self._seen].sum(axis=1) for scores in blocks]
            density = self.log_prior(draws) + jacobian + np.concatenate(log_likelihoods)
        return np.where(np.isfinite(density), density, -np.inf)

    def log_density_nearby(self, u: Array) -> Array:
        """Return `log_density` at draws that are tiny steps from the first.

        It is exact at the first draw, and to first order at the rest.
        """
        before = NEARBY.set(True)
        try:
            return self.log_density(u)
        finally:
            NEARBY.reset(before)

    def start(self) -> Array:
        """Return the u with the highest density among a few guesses, for a search to start from.

        They are the priors' middles, the record's mean times, and the model's own guess.
        """
        sides, resolution = self.record.sides, self.record.resolution
        from_data = {
            f"mean_{side}": mean_length(spells, resolution) for side, spells in sides.items()
        }
        guesses = [{}, from_data, from_data | self.model.guess(self.record)]
        points = np.column_stack([self.point(guess) for guess in guesses])
        return points[:, np.argmax(self.log_density(points))]

    def point(self, values: Mapping[str, float]) -> Array:
        """Return one point u for these values. Any missing or out of range is at its middle, 0."""
        middle = self.constrain(np.zeros((len(self.priors), 1)))[0]
        given = {name: np.array([value]) for name, value in values.items() if name in middle}
        u = self.free(middle | given)[:, 0]
        return np.where(np.isfinite(u), u, 0)
