"""Does a time depend on the one before it, or a repair on the run before it?"""

from collections.abc import Iterator

import numpy as np

from upstate.data.record.cycles import Cycles
from upstate.estimators.checks import sums


def tests(cycles: Cycles) -> Iterator[tuple[str, sums.Score]]:
    for ranked, suffix in ((False, ""), (True, "_rank")):
        for name, spells in cycles.sides.items():
            used = spells.complete
            series = sums.centred(spells.length, used, cycles, ranked)
            yield f"serial_{name}{suffix}", sums.lagged(series, used, cycles)
        if cycles.repairs is None:
            continue
        up, down = cycles.up, cycles.down
        follows = np.roll(down.complete, 1, axis=-1) & ~cycles.first
        for name, repairs, used in (
            ("up_down", down.length, up.complete & down.complete),
            ("down_up", np.roll(down.length, 1, axis=-1), up.complete & follows),
        ):
            a, b = (sums.centred(times, used, cycles, ranked) for times in (up.length, repairs))
            yield f"{name}{suffix}", sums.cross(a, b, used, cycles)
