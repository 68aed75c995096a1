"""Run the process through a period, outage by outage."""

# Within compiled code, `np.random` is Numba's generator, which belongs to one thread.
# ruff: noqa: NPY002

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from upstate.data.arrays import Array
from upstate.forecasting.fleets.conditions import Conditions
from upstate.forecasting.fleets.kinds import Kind
from upstate.forecasting.fleets.regular import OUT_OF_TURN
from upstate.forecasting.fleets.repairs import Unfinished
from upstate.forecasting.forecasters.protocol import Futures, Paths
from upstate.forecasting.period import Period
from upstate.probability.compiled import Compiled


def futures(
    kinds: Sequence[Kind],
    shared: Sequence[Array],
    period: Period,
    bursts: bool,
    rng: np.random.Generator,
) -> Futures:
    """Given each kind's shared rate, shaped (path, step). Without `bursts` no system has any."""
    size, unfinished = len(shared[0]), Unfinished.of(period.history)
    tables, steps = [kind.repairs for kind in kinds], len(period.in_spans) - 1
    seasons = [period.from_now(partial(Period.season, profile=kind.season)) for kind in kinds]
    edges = period.from_now(lambda own: own.in_service, edges=True)
    offsets = np.cumsum([0, *(len(table.length) for table in tables)])
    length, depth = (np.concatenate([table[k] for table in tables]) for k in (0, 1))
    scale = np.exp(tables[-1].error * rng.standard_normal(size))
    conditions = _conditions(kinds[0].conditions, period, size, rng)

    def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
        shape = (len(kinds), len(systems), size)
        rate, spread = np.empty((*shape, steps)), np.zeros(shape)
        wait, surprise = rng.standard_exponential(shape), rng.standard_normal(shape[1:])
        pace = conditions(systems)
        for k, kind in enumerate(kinds):
            rate[k] = shared[k] * seasons[k] * pace
            if kind.systems:
                rate[k] *= kind.systems.draw_lasting(systems, size, rng)[..., None]
            if kind.systems and bursts:
                rate[k] *= kind.systems.bursts.draw(systems, period, surprise, rng)
            for row in np.flatnonzero(np.isin(systems, list(kind.regular))):
                chance, regular = kind.regular[systems[row]]
                own = np.flatnonzero(rng.random(size) < chance)
                median, spread[k, row, own], wait[k, row, own] = regular.draw(len(own), rng)
                rate[k, row, own] = seasons[k] / median[:, None]
        bounds = [table.bounds[[systems, systems + 1]] for table in tables]
        paths = Paths(np.zeros((*shape[1:], period.steps)), np.zeros(shape[1:], np.int64))
        _run(
            *(rate, wait, spread, *unfinished.draw(systems, size, rng), edges[systems]),
            *(length, depth, scale, offsets, np.array(bounds) + offsets[:-1, None, None]),
            *(np.array([table.own[systems] for table in tables]), rng.integers(2**32), *paths),
        )
        return paths

    return of_systems


def _conditions(
    found: Conditions | None, period: Period, size: int, rng: np.random.Generator
) -> Callable[[Array], Array | float]:
    """For some systems, the factor on their rates, shaped (system, path, step)."""
    if found is None:
        return lambda systems: 1.0
    pace, *design = (
        period.from_now(partial(Period.mean_by_step, by_row=values))
        for values in (found.pace, *found.design.T)
    )
    columns = np.stack(design, axis=1)
    errors = rng.standard_normal((size, len(found.root))) @ found.root.T
    return lambda systems: pace[systems, None] * np.exp(errors @ columns[systems])


@Compiled
def _run(
    rate: Array,
    wait: Array,
    spread: Array,
    left: Array,
    depth_now: Array,
    edges: Array,
    length: Array,
    depth: Array,
    scale: Array,
    offsets: Array,
    bounds: Array,
    own: Array,
    seed: int,
    downtime: Array,
    outages: Array,
) -> None:
    """While a system is up, each kind's `wait` runs down at its rate. The first to end strikes."""
    np.random.seed(seed)
    kinds, systems, paths, steps = rate.shape
    waited = steps - downtime.shape[-1]
    for s in range(systems):
        for p in range(paths):
            time, repaired, share, step = 0.0, left[s, p], depth_now[s], 0
            while step < steps:
                until, struck = edges[s, step + 1], -1
                if repaired > time:
                    until = min(until, repaired)
                    if step >= waited:
                        downtime[s, p, step - waited] += share * (until - time)
                else:
                    for k in range(kinds):
                        if wait[k, s, p] < (until - time) * rate[k, s, p, step]:
                            until, struck = time + wait[k, s, p] / rate[k, s, p, step], k
                    for k in range(kinds):
                        wait[k, s, p] -= (until - time) * rate[k, s, p, step]
                time = until
                if struck >= 0:
                    low, high = offsets[struck], offsets[struck + 1]
                    if own[struck, s] > 0 and np.random.random() < own[struck, s]:
                        low, high = bounds[struck, 0, s], bounds[struck, 1, s]
                    drawn = low + int(np.random.random() * (high - low))
                    repaired, share = time + scale[p] * length[drawn], depth[drawn]
                    outages[s, p] += step >= waited
                    if spread[struck, s, p] > 0 and np.random.random() > OUT_OF_TURN:
                        wait[struck, s, p] = np.exp(np.random.normal(0, spread[struck, s, p]))
                    else:
                        wait[struck, s, p] = -np.log(1 - np.random.random())
                elif time >= edges[s, step + 1]:
                    step += 1
