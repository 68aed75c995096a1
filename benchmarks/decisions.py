"""Do the intervals of what-ifs and of designs cover, and are real savings as predicted?"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, dates, record
from benchmarks.fleet_forecasts import FLEETS
from benchmarks.tables import print_table, seconds
from upstate.data.making.splitting import split_at
from upstate.data.record import Record

_SHARES, _MEANS = np.array([0.7, 0.3]), np.array([1.0, 4.0])  # of the causes "a" and "b"
_BAD_SHARE, _BAD_FACTOR, _SPELL = 0.1, 8.0, 3 * DAY
_SPLITS = (0.5, 0.6, 0.7, 0.8, 0.9)


class Design(NamedTuple):
    systems: int
    mtbf: float
    sigma: float
    """Of the log lengths of each cause's repairs."""
    bursts: bool = False
    spread: float = 0.0
    """Of the systems' log rates."""

    @property
    def factors(self) -> np.ndarray:
        """On the rate, in good spells and in bad ones. Their mean is 1."""
        bad = _BAD_FACTOR if self.bursts else 1.0
        return np.array([1, bad]) / (1 - _BAD_SHARE + _BAD_SHARE * bad)


DESIGNS = {
    "One system": Design(1, 100, 0.7),
    "One system, 35 outages": Design(1, 500, 0.7),
    "One system, long tails": Design(1, 100, 1.5),
    "One system, bursts": Design(1, 100, 0.7, True),
    "30 systems": Design(30, 700, 0.7, spread=0.7),
    "30 systems, long tails and bursts": Design(30, 700, 1.5, True, 0.7),
}
SCENARIOS: dict[str, dict[str, Any]] = {
    "Half the failures": {"failures": 0.5},
    "One cause's repairs halved": {"repairs": 0.5, "cause": "b"},
    "A cap of 4 hours": {"cap": 4},
    "The worst tenth mended": {"failures": 0, "worst": 3},
}


def _log(design: Design, rate: float, span: float, rng: np.random.Generator) -> pd.DataFrame:
    spells = rng.random(int(span / _SPELL) + 1) < _BAD_SHARE
    counts = rng.poisson(rate * _SPELL * design.factors[spells.astype(int)])
    start = np.sort(_SPELL * (np.arange(len(spells)).repeat(counts) + rng.random(counts.sum())))
    cause = rng.choice(2, len(start), p=_SHARES)
    end = start + _MEANS[cause] * rng.lognormal(-(design.sigma**2) / 2, design.sigma, len(start))
    kept, repaired = [], 0.0
    for k in np.flatnonzero(start < span):
        if start[k] > repaired + 0.001:
            kept.append(k)
            repaired = end[k] + 0.001
    log = {"start": dates(start), "end": dates(end + 0.001), "cause": np.array(["a", "b"])[cause]}
    return pd.DataFrame(log).iloc[kept]


def _simulated(design: Design, seed: int) -> tuple[xr.Dataset, pd.Series]:
    """Two years of record, and each system's true rate."""
    rng, names = np.random.default_rng(seed), [f"m{k}" for k in range(design.systems)]
    rates = pd.Series(rng.lognormal(0, design.spread, len(names)) / design.mtbf, names)
    logs = [_log(design, rate, 2 * YEAR, rng).assign(system=name) for name, rate in rates.items()]
    return record(pd.concat(logs, ignore_index=True), 2 * YEAR, roster=names), rates


def _true_downtime(design: Design, rates: np.ndarray, scenario: dict[str, Any]) -> float:
    """In a year, from the lognormal's closed form and the share of time down in each spell."""
    means, sigma = _MEANS.copy(), design.sigma
    means[1] *= scenario.get("repairs", 1)
    if cap := scenario.get("cap"):
        score = np.log(cap / means) / sigma
        means = means * stats.norm.cdf(score - sigma / 2) + cap * stats.norm.sf(score + sigma / 2)
    odds = np.outer(rates, design.factors) * scenario.get("failures", 1) * (_SHARES @ means)
    return float(YEAR * np.sum(odds / (1 + odds) @ [1 - _BAD_SHARE, _BAD_SHARE]))


def _held(design: Design, seed: int) -> list[list[float]]:
    warnings.simplefilter("ignore", us.UpstateWarning)
    data, rates = _simulated(design, seed)
    scenarios = {k: one for k, one in SCENARIOS.items() if one.get("worst", 0) < design.systems}
    gain, found = us.what_if(data, YEAR, scenarios, seed=seed, progressbar=False), []
    for name, scenario in scenarios.items():
        own = gain.sel(scenario=name)
        changed = rates[own["system"].values[own["changed"]]] if "changed" in own else rates
        before, after = (_true_downtime(design, changed.to_numpy(), one) for one in ({}, scenario))
        lower, estimate, upper = (float(own[end]) for end in ("lower", "estimate", "upper"))
        truth = before - after
        found.append([lower <= truth <= upper, estimate / truth, (upper - lower) / truth])
    return found


def savings(records: int) -> Iterator[list[str]]:
    """Coverage; the mean estimate over the truth; and the median and 95% widths, over the truth."""
    for name, design in DESIGNS.items():
        found = joblib.Parallel(-1)(joblib.delayed(_held)(design, k) for k in range(records))
        cells = []
        for held, ratio, width in np.transpose(found, (1, 2, 0)):
            usual, wide = np.quantile(width, [0.5, 0.95])
            cells.append(f"{held.mean():.2f}; {ratio.mean():.2f}; {usual:.1f}/{wide:.1f}")
        yield [name, *cells, *["–"] * (len(SCENARIOS) - len(cells))]


def _edited_away(full: Record, begin: float, end: float, scenario: dict, systems: Any) -> float:
    """What the scenario takes out of the real outages between two times, on average."""
    timeline, cycles = full.timeline, full.cycles
    first, last = timeline.clock.reading(np.array([begin, end]))
    down, fail = timeline.down, timeline.on_clock.fail
    touched = np.isin(full.names[cycles.system[down.cycle]], systems)
    if "cause" in scenario:
        touched &= timeline.values("cause", full.data["cause"].values, down) == scenario["cause"]
    fail = fail[down.cycle]
    known = np.maximum(fail, first)
    over = (fail + cycles.down.length[down.cycle] - known) * scenario.get("repairs", 1) + known
    start = np.maximum(down.begin, first)
    was, left = (
        np.maximum(np.minimum(ends, last) - start, 0)
        for ends in (
            down.end,
            np.minimum.reduce([down.end, over, fail + scenario.get("cap", np.inf)]),
        )
    )
    left = left * np.where(fail >= first, scenario.get("failures", 1), 1)
    return float(np.sum((was - left)[touched]))


def _at_split(data: xr.Dataset, share: float, days: int, scenarios: dict) -> list[list[float]]:
    warnings.simplefilter("ignore", us.UpstateWarning)
    full = Record.of(data)
    begin = full.cycles.times.begin.min()
    middle = begin + share * (full.calendar.now - begin)
    length = min(days * DAY, full.calendar.now - middle)
    gain = us.what_if(split_at(full, middle)[0], length, scenarios, progressbar=False)
    found = []
    for name, scenario in scenarios.items():
        own = gain.sel(scenario=name)
        systems = own["system"].values[own["changed"]] if "changed" in own else full.names
        after, before = (
            _edited_away(full, start, start + length, scenario, systems)
            for start in (middle, middle - length)
        )
        found.append(
            [*(float(own[k]) for k in ("estimate", "saved_lower", "saved_upper")), after, before]
        )
    return found


def real(folder: Path) -> Iterator[list[str]]:
    """The saving predicted at each split, beside the same edit of the 90 days that followed."""
    incidents = us.read(
        folder / "github-incidents.csv",
        cause="impact",
        where="impact != maintenance",
        time_unit="hours",
    )
    of_all = {"repairs halved": {"repairs": 0.5}}
    cases = {
        "Escalators": (
            FLEETS["escalators"].read(folder),
            of_all
            | {
                "`broken` repairs halved": {"repairs": 0.5, "cause": "broken"},
                "a cap of a week": {"cap": 7 * DAY},
                "the worst 30 mended": {"failures": 0, "worst": 30},
            },
        ),
        "GitHub": (
            incidents,
            of_all
            | {
                "`major` failures halved": {"failures": 0.5, "cause": "major"},
                "a cap of 2 hours": {"cap": 2},
            },
        ),
    }
    for name, (data, scenarios) in cases.items():
        work = joblib.delayed(_at_split)
        found = joblib.Parallel(-1)(work(data, share, 90, scenarios) for share in _SPLITS)
        for scenario, columns in zip(scenarios, np.transpose(found, (1, 2, 0)), strict=True):
            predicted, least, most, after, before = columns
            inside = f"{np.sum((least <= after) & (after <= most))} of {len(_SPLITS)}"
            totals = (f"{own.sum() / after.sum():.2f}" for own in (predicted, before))
            each = f"{np.min(predicted / after):.2f} to {np.max(predicted / after):.2f}"
            yield [f"{name}: {scenario}", inside, each, *totals]


def _design_held(k: int, copies: list[int], cycles: int, sigma: float, seed: int) -> list[float]:
    """Its members are 95% available, with up times of 19 and repairs of 1 on average."""
    warnings.simplefilter("ignore", us.UpstateWarning)
    rng, members = np.random.default_rng(seed), []
    for count in copies:
        up, down = rng.exponential(19, cycles), rng.lognormal(-(sigma**2) / 2, sigma, cycles)
        members += [us.from_cycles(up, down)] * count
    found, n = us.k_out_of_n(members, k), len(members)
    availability = stats.binom.sf(k - 1, n, 0.95)
    rate = n * stats.binom.pmf(k - 1, n - 1, 0.95) / 20
    truths = {"": availability, "outage_rate_": rate, "outage_length_": (1 - availability) / rate}
    held = [
        found[f"{name}lower"] <= truth <= found[f"{name}upper"] for name, truth in truths.items()
    ]
    return [*map(float, held), float((1 - found["lower"]) / (1 - found["upper"]))]


def designs(records: int) -> Iterator[list[str]]:
    """Coverage of availability, rate and length; and the 95% point of the limits' ratio."""
    groups = {
        "2 of 3 copies": (2, [3]),
        "1 of 2 different": (1, [1, 1]),
        "2 of 2 copies and another": (2, [2, 1]),
        "5 different in series": (5, [1] * 5),
    }
    for name, (k, copies) in groups.items():
        cells = []
        for cycles, sigma in ((25, 0.7), (100, 0.7), (100, 1.5)):
            work = partial(joblib.delayed(_design_held), k, copies, cycles, sigma)
            found = np.array(joblib.Parallel(-1)(map(work, range(records))))
            held = " ".join(f"{share:.3f}" for share in found[:, :3].mean(axis=0))
            cells.append(f"{held}; {np.quantile(found[:, 3], 0.95):.0f}")
        yield [name, *cells]


def speed(folder: Path | None) -> Iterator[list[str]]:
    """Five scenarios over one forecast of a year: with the fit, and from a fit that is at hand."""
    records = {name: _simulated(DESIGNS[name], 1)[0] for name in ("One system", "30 systems")}
    if folder:
        records["Escalators"] = FLEETS["escalators"].read(folder)
    for name, data in records.items():
        scenarios = {
            "fewer": {"failures": 0.5},
            "faster": {"repairs": 0.5},
            "cap": {"cap": 4},
            "cause": {"repairs": 0.5, "cause": next(filter(None, data["cause"].values))},
            "worst": {"failures": 0, "worst": 1},
        }
        cells = []
        for model in (None, us.models.Intensity().fit(data, progressbar=False)):
            one, five = (
                seconds(partial(work, data, YEAR, *more, model=model, progressbar=False), 2)
                for work, more in ((us.forecast, []), (us.what_if, [scenarios]))
            )
            cells.append(f"{five:.2f} s ({five / one:.1f})")
        yield [name, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="savings, designs, speed, real")
    parser.add_argument("--records", type=int, default=200, help="designs take four times as many")
    parser.add_argument("--folder", type=Path, help="holds the real logs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", us.UpstateWarning)
    parts = {
        "savings": (["Record", *SCENARIOS], savings(arguments.records)),
        "designs": (
            ["Design", "25 cycles", "100 cycles", "100, long tails"],
            designs(4 * arguments.records),
        ),
        "speed": (["Record", "With the fit", "From a fit"], speed(arguments.folder)),
        "real": (
            ["Scenario", "Inside", "Each split", "All splits", "The 90 days before"],
            real(arguments.folder),
        ),
    }
    for name in arguments.parts or list(parts)[: 4 if arguments.folder else 3]:
        print_table(*parts[name])


if __name__ == "__main__":
    main()
