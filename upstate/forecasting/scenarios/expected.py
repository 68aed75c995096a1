"""How well the expected saving is known, apart from the chance of the period itself.

The paths give its size. Its error is that of the saving at the present level, which each draw of
the posterior gives in closed form. The model expects some outages of lengths that the record has
not shown, and a case for spending should not rest on those. So each draw is also taken without
them, and the interval spans both accounts.
"""

from collections.abc import Iterator

import numpy as np

from upstate.data.arrays import Array
from upstate.forecasting.ledger import Ledger
from upstate.models.intensity import measures
from upstate.models.intensity.fleets.measures import present_mixes
from upstate.models.intensity.fleets.simulation import FleetSimulator
from upstate.models.intensity.simulation import Simulator


def at_present_level(
    simulator: Simulator | FleetSimulator, ledger: Ledger, period: float
) -> Iterator[Array]:
    """Yield, for each of the ledger's systems, the share of time that each scenario saves.

    Each array is shaped (account, draw, scenario). The first account is the model's, and the second
    has only the lengths of outage that the record shows. `period` is the period's length.
    """
    cells, outages = simulator.stream.design.cells, simulator.stream.history.outages
    lengths, weights = cells.typical_lengths(simulator.draws["tail"])
    shown = np.bincount(cells.place(outages.length), minlength=len(cells)) > 0
    accounts = np.array([np.ones(len(cells)), shown])
    # The share of each band's outages that each scenario touches, shaped (draw, band, scenario).
    touched = ledger.causes.shares @ ledger.changes.touches.T.astype(float)
    by_cell = weights @ _downtimes(lengths, ledger, touched, period)
    if isinstance(simulator, FleetSimulator):
        mixes = present_mixes(simulator, ledger.systems)
    else:
        mixes = iter([measures.present_mix(simulator)])
    for mix in mixes:
        odds = ((mix.rates[:, None] * accounts) @ by_cell).swapaxes(0, 1)
        if mix.stops is not None:
            length, stopped = measures.mean_stop(mix.stops), measures.share_stopped(mix.stops)
            rate = (1 + odds[..., 0]) * stopped / (1 - stopped) / length
            odds += rate[..., None] * _downtimes(length[:, None], ledger, touched, period)[:, 0]
        share_down = odds / (1 + odds)
        yield share_down[..., :1] - share_down[..., 1:]


def rescaled(at_level: Array, saved: Array) -> Array:
    """Return the draws `at_level`, shifted and scaled to have the mean of the paths' `saved`.

    `at_level` is from `at_present_level`, shaped (account, draw, scenario), as is the result.
    `saved` is shaped (path, scenario). It comes to a plain factor, unless a scenario can either
    gain or lose.
    """
    size = np.abs(at_level[0]).mean(axis=0)
    factor = np.divide(np.abs(saved).mean(axis=0), size, np.zeros_like(size), where=size > 0)
    return np.asarray(saved.mean(axis=0) + factor * (at_level - at_level[0].mean(axis=0)))


def limits(expectation: Array, tail: float) -> tuple[Array, Array]:
    """Return each scenario's lower and upper limit, wide enough to span both accounts' intervals.

    `expectation` is shaped (account, draw, scenario), and `tail` is the chance beyond each limit.
    """
    lower, upper = np.quantile(expectation, [tail, 1 - tail], axis=1)
    return lower.min(axis=0), upper.max(axis=0)


def _downtimes(lengths: Array, ledger: Ledger, touched: Array, period: float) -> Array:
    """Return the mean downtime that an outage of each length brings within the `period`.

    `lengths` is shaped (draw, length), and a last axis is added: the downtime as it is, and then
    under each scenario. `touched` is the share of outages that each scenario applies to, shaped
    (draw, band, scenario).
    """
    changes, draw = ledger.changes, np.arange(len(lengths)) % len(touched)
    share = touched[draw[:, None], np.searchsorted(ledger.causes.edges, lengths)]
    plain = _mean_part_within(lengths[..., None], period)
    shortened = np.minimum(lengths[..., None] * changes.repairs, changes.cap)
    changed = plain + share * (changes.failures * _mean_part_within(shortened, period) - plain)
    return np.concatenate([plain, changed], axis=-1)


def _mean_part_within(length: Array, period: float) -> Array:
    """Return the mean part of an outage that lies within a period in which it begins at random."""
    length = np.minimum(length, period)
    return np.asarray(length * (1 - length / (2 * period)))
