"""Does the interval for equivalent availability cover, where outages are partial and dependent?"""

import argparse
from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd
from scipy import signal, special

import upstate as us
from benchmarks.tables import print_table
from upstate.errors import collect_warnings


@dataclass(frozen=True)
class Process:
    """Gaps between starts, lengths and losses that each follow a Gaussian AR(1). Rows overlap."""

    rho: float = 0.5
    length: float = 6.0
    spread: float = 1.0
    full: float = 0.3
    """The share of outages that lose everything."""
    linked: bool = False
    """Whether the longer outages are also the deeper."""
    standing: float = 0.0
    """A loss that never ends."""
    systems: int = 1

    def log(self, rows: int, rng: np.random.Generator) -> pd.DataFrame:
        noise = rng.standard_normal((3, rows + 50))
        gap, length, depth = signal.lfilter([np.sqrt(1 - self.rho**2)], [1, -self.rho], noise)[
            :, 50:
        ]
        depth = (depth + length) / np.sqrt(2) if self.linked else depth
        start = np.cumsum(-100 * special.log_ndtr(gap))
        end = start + self.length * np.exp(self.spread * length - self.spread**2 / 2)
        lost = np.minimum(0.05 + 0.95 * special.ndtr(depth) / (1 - self.full), 1)
        return pd.DataFrame({"start": start, "end": end, "share": lost})

    def truth(self) -> float:
        """From one very long log, by a running sum of its own."""
        log = self.log(2_000_000, np.random.default_rng(0))
        times = np.append(log["start"], log["end"])
        order = np.argsort(times)
        level = self.standing + np.cumsum(np.append(log["share"], -log["share"])[order])
        return 1 - np.minimum(level[:-1], 1) @ np.diff(times[order]) / np.ptp(times)

    def interval(self, outages: int, seed: int) -> tuple[float, float]:
        rng, span = np.random.default_rng([outages, seed]), 100 * outages / self.systems
        standing = pd.DataFrame({"start": [0], "end": [1e9], "share": [self.standing]})
        log = pd.concat(
            pd.concat([self.log(2 * outages + 100, rng), standing]).assign(system=k)
            for k in range(self.systems)
        )
        with collect_warnings():
            data = us.read(log, window=(2000, 2000 + span), lost="share")
            found = us.estimators.equivalent_availability(data)
        return float(found["lower"]), float(found["upper"])


PROCESSES = {
    "independent": Process(rho=0),
    "bursts": Process(),
    "longer are deeper": Process(linked=True),
    "never full": Process(rho=0.3, full=0, spread=0.6),
    "much overlap": Process(length=60),
    "a standing loss": Process(standing=0.03),
    "five systems": Process(systems=5),
}


def covered(process: Process, outages: int, records: int) -> tuple[float, float, float]:
    """The coverage, and the median and the 95th centile of the width over the unavailability."""
    truth = process.truth()
    lower, upper = np.array([process.interval(outages, seed) for seed in range(records)]).T
    median, wide = np.quantile((upper - lower) / (1 - truth), [0.5, 0.95])
    return float(np.mean((lower <= truth) & (truth <= upper))), median, wide


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=1000)
    records, sizes = parser.parse_args().records, (25, 50, 200)
    cells = [(process, n, records) for process in PROCESSES.values() for n in sizes]
    found = iter(joblib.Parallel(-1)(joblib.delayed(covered)(*cell) for cell in cells))
    rows = (
        [name, *("{:.3f} ({:.1f}, {:.1f})".format(*next(found)) for _ in sizes)]
        for name in PROCESSES
    )
    print_table(["Process", *(f"{n} outages" for n in sizes)], rows)


if __name__ == "__main__":
    main()
