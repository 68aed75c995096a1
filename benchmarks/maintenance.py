"""Simulated plants with planned stops, and records with censored spells. Times are in hours."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import integrate, stats

import upstate as us

YEAR, MONTH, REPAIR = 8760.0, 730.0, 8.0


@dataclass(frozen=True)
class Design:
    draw: Callable[[np.random.Generator], xr.Dataset]
    mtbf: float
    availability: float

    def records(self, rng: np.random.Generator, count: int) -> Iterator[xr.Dataset]:
        return (self.draw(rng) for _ in range(count))


def plant_log(
    rng: np.random.Generator, machines: int, mtbf: float, period: float, stops: Any
) -> pd.DataFrame:
    """Exponential faults on each machine, and one-hour planned stops on the first."""
    shape = (machines, int(2 * period / mtbf) + 20)
    repairs = rng.exponential(REPAIR, shape)
    end = np.cumsum(rng.exponential(mtbf, shape) + repairs, axis=1)
    machine = np.arange(machines).repeat(shape[1])
    faults = pd.DataFrame(
        {"machine": machine, "start": (end - repairs).ravel(), "end": end.ravel(), "type": "fault"}
    )
    planned = pd.DataFrame({"machine": 0, "start": stops, "end": np.add(stops, 1), "type": "PM"})
    return pd.concat([faults[faults["start"] < period], planned], ignore_index=True)


def read_plant(log: pd.DataFrame, machines: int, period: float, rule: str = "censor") -> xr.Dataset:
    return us.read(
        log, window=(0, period), fleet_size=machines, planned="type = PM", planned_as=rule
    )


def plant(machines: int, mtbf: float, period: float, stops: Any) -> Design:
    def draw(rng: np.random.Generator) -> xr.Dataset:
        return read_plant(plant_log(rng, machines, mtbf, period, stops), machines, period)

    return Design(draw, mtbf, mtbf / (mtbf + REPAIR))


def replaced_at_age(n: int, age: float = MONTH) -> Design:
    """A part that wears out, changed in two hours if it reaches an age."""
    life = stats.weibull_min(3, scale=1000)

    def draw(rng: np.random.Generator) -> xr.Dataset:
        up = life.rvs(n, rng)
        down = np.where(up > age, 2, rng.exponential(REPAIR, n))
        return us.from_cycles(np.minimum(up, age), down, up > age)

    run, fails = integrate.quad(life.sf, 0, age)[0], life.cdf(age)
    return Design(draw, run / fails, run / (run + REPAIR * fails + 2 * (1 - fails)))


def stopped_at_random(n: int) -> Design:
    """A quarter of the up times are lost from sight. The truth is that of the whole law."""

    def draw(rng: np.random.Generator) -> xr.Dataset:
        up, stop = rng.gamma(3, 200, n), rng.exponential(2000, n)
        return us.from_cycles(np.minimum(up, stop), rng.exponential(REPAIR, n), up > stop)

    return Design(draw, 600, 600 / (600 + REPAIR))


DESIGNS = {
    "200 machines, one year, one planned stop": plant(200, YEAR, YEAR, [YEAR / 2]),
    "One system, monthly stops, one year": plant(1, 1000, YEAR, MONTH * np.arange(1, 12)),
    "One system, monthly stops, five years": plant(1, 1000, 5 * YEAR, MONTH * np.arange(1, 60)),
    "Wear, replaced at an age, 60 cycles": replaced_at_age(60),
    "Censored at random, 25 cycles": stopped_at_random(25),
    "Censored at random, 150 cycles": stopped_at_random(150),
}
