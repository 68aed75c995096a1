"""Does a time depend on the one before it, or a repair on the run before it?"""

from collections.abc import Iterator

import numpy as np

from upstate.data.record.cycles import Cycles
from upstate.estimators.checks import sums


def tests(cycles: Cycles) -> Iterator[tuple[str, sums.Score]]:
    """Yield the name and the score of each test of dependence, by lengths and then by ranks.

    They correlate each spell with the one before on its side, each repair with the up time before
    it, and each up time with the repair before it.
    """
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
            up_series = sums.centred(up.length, used, cycles, ranked)
            down_series = sums.centred(repairs, used, cycles, ranked)
            yield f"{name}{suffix}", sums.cross(up_series, down_series, used, cycles)
