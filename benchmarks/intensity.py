"""Is `Intensity` sampled rightly, and quickly? `forecasts.py` asks whether it predicts."""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import upstate as us
from benchmarks.forecasts import field_records, in_parallel
from benchmarks.reports import Version
from benchmarks.tables import print_table
from upstate.data.record import Record
from upstate.data.record.history import History
from upstate.errors import collect_warnings
from upstate.models import Intensity, Prior
from upstate.models.intensity import measures, quick, replicates
from upstate.models.intensity.simulation import Simulator
from upstate.models.intensity.stream import FULL, Stream

_TIMED = """
import sys, timeit, warnings, numpy as np, upstate as us
warnings.simplefilter("ignore")
cycles, rng = int(sys.argv[1]), np.random.default_rng(0)
level = np.exp(rng.normal(0, 0.8, 10)).repeat(cycles // 10)
up, down = rng.exponential(float(sys.argv[2]) * level), rng.lognormal(-1, 1, cycles)
data = us.from_cycles(up, down * float(sys.argv[2]) / 50, time_unit="hours")
for period in ("90 days", "1 year"):
    print(min(timeit.repeat(lambda: us.forecast(data, period), number=1, repeat=3)))
"""


def ranks_on_one_record(like: xr.Dataset, seed: int) -> dict[str, float]:
    """The rank of each true value among the quick fit's draws, on a record from the priors.

    The record keeps the time and the cells of lengths of `like`, so that the model stays the same.
    """
    rng, model = np.random.default_rng(seed), Intensity()
    stream, priors = model.streams(like)[FULL], model.priors_for(like)
    # The vague defaults would make records of no outages, or of millions.
    priors["mean_up"] = Prior("LogNormal", mu=priors["mean_up"].arguments["mu"], sigma=0.3)
    priors["mix"] = Prior("Normal", mu=0, sigma=0.5)
    while True:  # to choose among records by what they show leaves the ranks even
        truth = Simulator.from_priors(stream, priors, {}, 1, rng)
        (outages,) = truth.again(rng)
        if 5 <= len(outages) <= 20_000:
            break
    history = History.of(Record.of(replicates.as_record(stream.history, outages)))
    simulated = Stream(history, stream.design)
    fitted = Simulator(simulated, quick.sample(simulated, priors, 1000, rng)[0])
    values = []
    for one in (truth, fitted):
        draws = {name: one.draws[name] for name in priors}
        draws |= {f"{name}, now": one.draws[name][:, -1, -1] for name in ("level", "bursts")}
        draws["availability"] = measures.log_odds_up(Simulator(simulated, one.draws))[-1]
        values.append(draws)
    return {name: float(np.mean(values[1][name] < true)) for name, true in values[0].items()}


def ranks(records: int) -> Iterator[list[Any]]:
    like = us.example("drifting")
    found = in_parallel(lambda seed: ranks_on_one_record(like, seed), range(records))
    for name in found[0]:
        own = np.array([one[name] for one in found])
        even = stats.chisquare(np.histogram(own, 10, (0, 1))[0]).pvalue
        covers = (f"{np.mean(np.abs(own - 0.5) <= level / 2):.3f}" for level in (0.5, 0.95))
        yield [name, *covers, f"{own.mean():.3f}", f"{even:.3f}"]


def _unavailability(fit: Any) -> np.ndarray:
    now = fit.current_availability()
    return 1 - np.array([float(now[end]) for end in ("upper", "estimate", "lower")])


def _beside_nuts(name: str, data: xr.Dataset) -> list[Any]:
    with collect_warnings():
        by_seed = np.array([_unavailability(Intensity().fit(data, seed=k)) for k in range(5)])
        fit = Intensity().fit(data, "nuts", progressbar=False)
    found = fit.diagnostics
    return [
        name,
        f"{found['r_hat']:.3f}",
        f"{found['effective_draws']:.0f}",
        f"{found['divergences'] / fit.posterior['tail'].size:.2%}",
        *(f"{ratio:.2f}" for ratio in by_seed[0] / _unavailability(fit)),
        f"{np.ptp(by_seed[:, 1]) / by_seed[:, 1].mean():.1%}",
    ]


def nuts(folder: Path) -> Iterator[list[Any]]:
    """NUTS beside the quick fit, in the present unavailability and the ends of its interval."""
    records = field_records(folder / "field-records.csv")
    yield from in_parallel(lambda pair: _beside_nuts(*pair), records.items())


def speed(commit: str) -> Iterator[list[Any]]:
    """The time of a forecast, with its fit, over that in an earlier commit."""
    with tempfile.TemporaryDirectory() as name:
        versions = [Version.of(k, Path(name, k or "now")) for k in (commit, None)]
        for cycles, mean_up in ((500, 100), (500, 10), (30_000, 100), (30_000, 1)):
            runs = (version.python("-c", _TIMED, cycles, mean_up) for version in versions)
            before, now = (np.array(run.output.split(), float) for run in runs)
            times = (f"{new:.2f} s, {new / old:.2f}" for new, old in zip(now, before, strict=True))
            yield [f"{cycles:,}", mean_up, *times]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="ranks, speed, nuts")
    parser.add_argument("--folder", type=Path, help="holds field-records.csv")
    parser.add_argument("--records", type=int, default=1000)
    parser.add_argument("--against", default="33153ea", help="the commit to time beside")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", us.UpstateWarning)
    sampled = ["Record", "R-hat", "Effective draws", "Divergences"]
    beside = ["Quick over NUTS: lower", "Median", "Upper", "Range by seed"]
    parts = {
        "ranks": (["", "50% covers", "95% covers", "Mean rank", "p"], ranks(arguments.records)),
        "speed": (["Cycles", "Mean up time", "90 days", "A year"], speed(arguments.against)),
        "nuts": ([*sampled, *beside], nuts(arguments.folder)),
    }
    for name in arguments.parts or list(parts)[: 3 if arguments.folder else 2]:
        print_table(*parts[name])


if __name__ == "__main__":
    main()
