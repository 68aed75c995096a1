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
    """For each of the ledger's systems, the share of time saved, shaped (account, draw, scenario).

    The first account is the model's, and the second has only the lengths that the record shows.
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


def rescaled(level: Array, saved: Array) -> Array:
    """Draws of the saving at the present `level`, brought to the mean of the paths' `saved`.

    That is a plain factor, unless a scenario can either gain or lose.
    """
    size = np.abs(level[0]).mean(axis=0)
    factor = np.divide(np.abs(saved).mean(axis=0), size, np.zeros_like(size), where=size > 0)
    return np.asarray(saved.mean(axis=0) + factor * (level - level[0].mean(axis=0)))


def limits(expectation: Array, tail: float) -> tuple[Array, Array]:
    """For each scenario, the interval that spans both accounts' of the `rescaled` draws."""
    lower, upper = np.quantile(expectation, [tail, 1 - tail], axis=1)
    return lower.min(axis=0), upper.max(axis=0)


def _downtimes(lengths: Array, ledger: Ledger, touched: Array, period: float) -> Array:
    """What an outage of each length costs: as it is, and then under each scenario."""
    changes, draw = ledger.changes, np.arange(len(lengths)) % len(touched)
    share = touched[draw[:, None], np.searchsorted(ledger.causes.edges, lengths)]
    plain = _within(lengths[..., None], period)
    shortened = np.minimum(lengths[..., None] * changes.repairs, changes.cap)
    changed = plain + share * (changes.failures * _within(shortened, period) - plain)
    return np.concatenate([plain, changed], axis=-1)


def _within(length: Array, period: float) -> Array:
    """The mean part of an outage that lies within a period in which it begins at random."""
    length = np.minimum(length, period)
    return np.asarray(length * (1 - length / (2 * period)))
