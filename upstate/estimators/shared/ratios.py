"""Long-run shares of time and their influence series, for complete, cut and censored records."""

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import CUT_END, Cycles
from upstate.estimators.shared.censoring import across_pauses, pauses, product_limit, resumed


def share_of_time(
    cycles: Cycles, x: Array | float = 0.0, by_curve: bool = False
) -> tuple[Array, Array]:
    """E(X − x)⁺/(μX + μY), and its influence series. At x = 0 it is the limiting availability.

    It is a share of the observed time, or with `by_curve` a ratio of product-limit means.
    """
    up, down = cycles.up, cycles.down
    x = np.reshape(x, (-1, 1))
    ahead = np.maximum(up.length - x, 0) if x.any() else up.length
    clear, time = ahead, up.length + down.length
    if x.any() and cycles.any_censored:
        clear = np.clip(running_time(cycles) - x, 0, up.length)
    if x.any() and not cycles.all_complete:
        # From the last x before observation stopped, the next x cannot be seen.
        watched, stopped = _stretches(cycles)
        time = time - stopped * np.minimum(watched, x)
    total = time.sum(axis=-1)
    estimate = clear.sum(axis=-1) / total
    time *= -estimate[:, None]
    time += clear
    time /= total[:, None]
    if not by_curve:
        return estimate, across_pauses(time, cycles)
    ups, downs = product_limit(up, "up"), product_limit(down, "down")
    cycle = ups.mean(up.length) + downs.mean(down.length)
    ratio = ups.mean(ahead) / cycle
    influence = ups.influence(ahead - ratio[:, None] * up.length)
    influence = (influence - ratio[:, None] * downs.influence(down.length)) / cycle[:, None]
    ratio = np.where(ups.events.any(axis=-1) & downs.events.any(axis=-1), ratio, np.nan)
    return ratio, influence


def running_time(cycles: Cycles) -> Array:
    """How long the system had run by the end of each up time. A pause does not end a run."""
    if not cycles.any_censored:
        return cycles.up.length
    clock = np.cumsum(cycles.up.length, axis=-1)
    begins = ~np.roll(resumed(cycles), 1, axis=-1)
    return clock - np.maximum.accumulate(np.where(begins, clock - cycles.up.length, 0), axis=-1)


def _stretches(cycles: Cycles) -> tuple[Array, Array]:
    """How long the unbroken watch had run by each cycle's end, and whether it was cut there."""
    up, down = cycles.up, cycles.down
    ends = (np.where(down.present, down.cut, up.cut) & CUT_END > 0) & cycles.present
    if cycles.any_censored:
        ends |= pauses(cycles) & ~resumed(cycles)
    clock = np.cumsum(up.length + down.length, axis=-1)
    begins = cycles.first | np.roll(ends, 1, axis=-1)
    since = np.maximum.accumulate(np.where(begins, clock - up.length - down.length, 0), axis=-1)
    return clock - since, ends


def longest_watch(cycles: Cycles) -> Array:
    return _stretches(cycles)[0].max(axis=-1) * (1 - 1e-9)
