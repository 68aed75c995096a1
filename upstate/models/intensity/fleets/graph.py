"""What is each system's own, and the likelihood of a fleet's outages, in PyMC."""

from typing import Any

import numpy as np

from upstate.errors import DataError
from upstate.models.graphs.ops import Tensor, pm, pt
from upstate.models.intensity import settings, steps
from upstate.models.intensity.fleets import own
from upstate.models.intensity.fleets.stream import FleetStream
from upstate.models.intensity.settings import STEPS
from upstate.models.intensity.stream import LEAST_SCATTER


def add_systems(prefix: str, stream: FleetStream, values: dict[str, Tensor], given: Any) -> None:
    """Add each system's own effects, and the likelihood of the outages, to the open model.

    `values` has the shared parameters, and `given` any lasting effects of the user's.
    """
    lasting = _lasting(prefix, stream, values) if given is None else _by_band(given, stream)
    # The shares of the bands are the fleet's, from which a middling system's may differ.
    walk = stream.own.walk
    if walk.size:
        lasting += pt.dot(walk, pm.Normal(f"{prefix}band_shift", shape=walk.shape[1]))
    lasting = pm.Deterministic(f"{prefix}own_effect", lasting, dims=("system", f"{prefix}band"))
    moves = _moves(prefix, stream, values)[:, np.arange(STEPS) // settings.STEPS_IN_OWN]
    log_factors = lasting[:, None] + moves[..., stream.own.kind]
    pm.Potential(f"{prefix}starts", _log_likelihood(stream, values, log_factors))
    if stream.timetables:
        pm.Potential(f"{prefix}stops", _log_likelihood_of_stops(stream, values))


def _lasting(prefix: str, stream: FleetStream, values: dict[str, Tensor]) -> Tensor:
    """Return each system's lasting effects under their hierarchy, shaped (system, band)."""
    root = pt.dot(stream.own.of_kind, stream.own.kinds_root(values, pt))
    if "spread_length" in values:
        root = pt.concatenate([root, values["spread_length"] * stream.own.walk], axis=1)
    shape = (stream.history.systems, len(stream.own.kind))
    return pt.dot(pm.Normal(f"{prefix}own_effect_z", shape=shape), root.T)


def _by_band(given: Any, stream: FleetStream) -> Tensor:
    """Return the user's lasting effects shaped (system, band), or raise if they do not fit."""
    systems, kind, effects = stream.history.systems, stream.own.kind, pt.as_tensor(given)
    columns = {(): 0 * kind, (stream.own.kinds,): kind, (len(kind),): np.arange(len(kind))}
    shape = tuple(map(int, effects.shape.eval()))
    if shape[:1] != (systems,) or shape[1:] not in columns or effects.name == "own_effect":
        raise DataError(
            f"own_effect takes a variable of another name, shaped ({systems},), ({systems}, "
            f"{stream.own.kinds}) or ({systems}, {len(kind)}); got {effects.name!r}, {shape}."
        )
    return effects.reshape((systems, -1))[:, columns[shape[1:]]]


def _moves(prefix: str, stream: FleetStream, values: dict[str, Tensor]) -> Tensor:
    """Return each system's own level plus its bursts, shaped (system, own step, kind)."""
    shape = (stream.history.systems, own.STEPS, stream.own.kinds)
    unrest = pm.LogNormal(f"{prefix}unrest", 0, settings.UNREST, dims="system")[:, None, None]
    between_kinds = steps.kinds_root(stream.own.kinds, settings.OWN_KINDS_ALIKE).T
    of_level, of_bursts = (
        pt.dot(pm.Normal(f"{prefix}{name}_z", shape=shape), between_kinds)
        for name in ("own_level", "own_bursts")
    )
    swing = values["own_swing"] * unrest
    burst = values["own_burst"] * unrest * steps.burst_size(own.EDGES)[:, None]
    root = steps.process_root(settings.OWN_MEMORY, own.EDGES)
    level = swing * pt.tensordot(of_level, root, axes=[[1], [1]]).swapaxes(1, 2) - swing**2 / 2
    pm.Deterministic(f"{prefix}own_level", level[:, -1], dims=("system", f"{prefix}kind"))
    return level + burst * of_bursts - burst**2 / 2


def _log_likelihood(stream: FleetStream, values: dict[str, Tensor], log_factors: Tensor) -> Tensor:
    """Return the log density of the irregular outages' starts, systems and bands."""
    tally, together = stream.tally, stream.tally.together
    table = stream.shared.predictors(values, pt)
    log_season = pt.log(pt.dot(together.exposure, pt.exp(pt.dot(together.columns, table[STEPS:]))))
    within_steps = (together.totals.sum(axis=0) * table[STEPS:]).sum()
    within_steps -= (together.counts * log_season).sum()

    pieces, by_condition, of_effects = tally.time.tocoo(), pt.zeros(len(tally.columns)), 0
    for column, name in enumerate(stream.effects):
        by_condition += values[name] * tally.columns[:, column]
        of_effects += values[name] * tally.totals[column]
    weighed = pieces.data * pt.exp(by_condition)[pieces.col]
    exposure = pt.inc_subtensor(pt.zeros(pieces.shape[0])[pieces.row], weighed)
    log_time = np.log(tally.time_by_step)[:, None]
    shared = (table[:STEPS] + log_season - log_time)[:, stream.own.kind]
    log_rates = shared + np.log(stream.own.shares) + log_factors
    expected = exposure.reshape((-1, STEPS, 1)) * pt.exp(log_rates)
    of_steps = (tally.counts * log_rates - expected).sum() + of_effects
    return of_steps + within_steps / together.dispersion


def _log_likelihood_of_stops(stream: FleetStream, values: dict[str, Tensor]) -> Tensor:
    """Return the log density of all the systems' regular stops: misses, intervals and lengths."""
    intervals, missed, log_lengths = zip(*stream.timetables, strict=True)
    kept, skip = np.array([len(seen) for seen in intervals]), values["stop_skip"]
    total = (np.array(missed) * pt.log(skip) + kept * pt.log1p(-skip)).sum()
    for samples, median, scatter in (
        (intervals, "stop_interval", "stop_jitter"),
        (log_lengths, "stop_length", "stop_spread"),
    ):
        system = np.arange(len(samples)).repeat([len(seen) for seen in samples])
        sigma = pt.sqrt(values[scatter] ** 2 + LEAST_SCATTER**2)
        law = pm.Normal.dist(pt.log(values[median])[system], sigma[system])
        total += pm.logp(law, np.concatenate(samples)).sum()
    return total
