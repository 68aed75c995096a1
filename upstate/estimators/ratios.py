"""Long-run shares of time and their influence series, for complete, cut and censored records."""

import numpy as np

from upstate.data.cycles import CUT_END, Array, Cycles, Spells
from upstate.errors import CensoringWarning, warn
from upstate.renewal.product_limit import ProductLimit


def product_limit(spells: Spells, name: str, horizon: float = np.inf) -> ProductLimit:
    """The product-limit law, with a warning if too much of it, before `horizon`, was not seen."""
    law = ProductLimit(spells)
    # One censored time at the top is ordinary, and leaves about one observation's share unseen.
    tolerated = np.clip(3 / np.maximum(law.events.sum(axis=-1), 1), 0.05, 0.2)
    if np.any((law.unresolved > tolerated) & (law.largest < horizon)):
        warn(
            CensoringWarning(
                f"The longest {name} times are censored or cut, so the product-limit curve stops "
                f"well above zero and the {name} times are understated. Only a model can say what "
                "lies beyond: use method 'exponential' or fit one."
            )
        )
    return law


def share_of_time(cycles: Cycles, x: Array | float = 0.0) -> tuple[Array, Array]:
    """E(X − x)⁺/(μX + μY), and its influence series. At x = 0 it is the limiting availability."""
    up, down = cycles.up, cycles.down
    x = np.reshape(x, (-1, 1))
    ahead = np.maximum(up.length - x, 0) if x.any() else up.length
    time = up.length + down.length
    if x.any() and not cycles.all_complete:
        # From the last x before observation stopped, the next x cannot be seen.
        watched, stopped = _stretches(cycles)
        time = time - stopped * np.minimum(watched, x)
    total = time.sum(axis=-1)
    estimate = ahead.sum(axis=-1) / total
    time *= -estimate[:, None]
    time += ahead
    time /= total[:, None]
    if not cycles.any_censored:
        return estimate, time
    ups, downs = product_limit(up, "up"), product_limit(down, "down")
    cycle = ups.mean(up.length) + downs.mean(down.length)
    ratio = ups.mean(ahead) / cycle
    influence = ups.influence(ahead - ratio[:, None] * up.length)
    influence = (influence - ratio[:, None] * downs.influence(down.length)) / cycle[:, None]
    ratio = np.where(ups.events.any(axis=-1) & downs.events.any(axis=-1), ratio, np.nan)
    censored = np.any(up.censored | down.censored, axis=-1)
    return np.where(censored, ratio, estimate), np.where(censored[:, None], influence, time)


def _stretches(cycles: Cycles) -> tuple[Array, Array]:
    """How long the unbroken watch had run by each cycle's end, and whether it was cut there."""
    up, down = cycles.up, cycles.down
    ends = (np.where(down.present, down.cut, up.cut) & CUT_END > 0) & cycles.present
    clock = np.cumsum(up.length + down.length, axis=-1)
    begins = cycles.first | np.roll(ends, 1, axis=-1)
    since = np.maximum.accumulate(np.where(begins, clock - up.length - down.length, 0), axis=-1)
    return clock - since, ends


def longest_watch(cycles: Cycles) -> Array:
    return _stretches(cycles)[0].max(axis=-1) * (1 - 1e-9)
