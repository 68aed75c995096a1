"""Long-run shares of time and their influence series, for complete, cut and censored records."""

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import CUT_END, Cycles
from upstate.estimators.shared.censoring import across_pauses, pauses, product_limit, resumed


def share_of_time(
    cycles: Cycles, x: Array | float = 0.0, by_curve: bool = False
) -> tuple[Array, Array]:
    """Return the share of time from which the system stays up for x, and its influence series.

    That is E(X − x)⁺/(μX + μY), which at x = 0 is the limiting availability. It is a share of the
    observed time, or with `by_curve` a ratio of product-limit means. The two arrays are shaped
    (replicate,) and (replicate, cycle).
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
    # The influence is (clear − estimate·time)/total, worked out in place.
    influence = time
    influence *= -estimate[:, None]
    influence += clear
    influence /= total[:, None]
    if not by_curve:
        return estimate, across_pauses(influence, cycles)
    up_law, down_law = product_limit(up, "up"), product_limit(down, "down")
    mean_cycle = up_law.mean(up.length) + down_law.mean(down.length)
    ratio = up_law.mean(ahead) / mean_cycle
    influence = up_law.influence(ahead - ratio[:, None] * up.length)
    influence = (influence - ratio[:, None] * down_law.influence(down.length)) / mean_cycle[:, None]
    ratio = np.where(up_law.events.any(axis=-1) & down_law.events.any(axis=-1), ratio, np.nan)
    return ratio, influence


def running_time(cycles: Cycles) -> Array:
    """Return how long the system had run by each up time's end. A pause does not end a run."""
    if not cycles.any_censored:
        return cycles.up.length
    clock = np.cumsum(cycles.up.length, axis=-1)
    begins = ~np.roll(resumed(cycles), 1, axis=-1)
    return clock - np.maximum.accumulate(np.where(begins, clock - cycles.up.length, 0), axis=-1)


def _stretches(cycles: Cycles) -> tuple[Array, Array]:
    """Return how long the unbroken watch had run by each cycle's end, and if it was cut there."""
    up, down = cycles.up, cycles.down
    ends = (np.where(down.present, down.cut, up.cut) & CUT_END > 0) & cycles.present
    if cycles.any_censored:
        ends |= pauses(cycles) & ~resumed(cycles)
    clock = np.cumsum(up.length + down.length, axis=-1)
    begins = cycles.first | np.roll(ends, 1, axis=-1)
    since = np.maximum.accumulate(np.where(begins, clock - up.length - down.length, 0), axis=-1)
    return clock - since, ends


def longest_watch(cycles: Cycles) -> Array:
    """Return, for each replicate, just under its longest unbroken watch of any system."""
    return _stretches(cycles)[0].max(axis=-1) * (1 - 1e-9)
