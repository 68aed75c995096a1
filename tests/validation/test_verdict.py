"""No verdict may be at odds with itself or its tables, whatever the record."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import upstate as us
from benchmarks.pooling import YEAR, windowed_log
from upstate.report import summary

pytestmark = pytest.mark.filterwarnings("ignore::upstate.UpstateWarning")


def in_a_window(rng, outages):
    start = np.sort(rng.uniform(0, YEAR, outages))
    log = pd.DataFrame({"start": start, "end": start + rng.exponential(5, outages)})
    return us.read(log, window=(0, YEAR), time_unit="h")


def censored(rng, stop):
    up = rng.exponential(100, 70)
    return us.from_cycles(np.minimum(up, stop), rng.lognormal(0, 1, 70), up > stop)


RECORDS = {
    **{f"{n} outages": lambda rng, n=n: in_a_window(rng, n) for n in (0, 1, 2, 4, 17)},
    "steady": lambda rng: us.from_cycles(*rng.exponential([[100], [2]], (2, 60))),
    "drifting": lambda rng: us.from_cycles(
        rng.exponential(np.repeat([400, 40], 40)), rng.exponential(2, 80)
    ),
    "wearing": lambda rng: us.from_cycles(
        rng.weibull(3, 60) * 200 * 0.96 ** np.arange(60), rng.gamma(3, 1, 60)
    ),
    "two kinds of time": lambda rng: us.from_cycles(
        *(
            rng.uniform(1, 1.1, (2, 80))
            * np.resize([[50, 99], [1, 2]], (80, 2, 2))[:, :, 0].T
            * np.resize([1, 3], 80)
        )
    ),
    "lightly censored": lambda rng: censored(rng, 300),
    "heavily censored": lambda rng: censored(rng, 50),
    "like systems": lambda rng: windowed_log(np.full(12, 3000.0), 6, YEAR, rng),
    "bad actors": lambda rng: windowed_log(np.repeat([250.0, 5000], [2, 12]), 6, YEAR, rng),
}


def percentages(text):
    return [float(x) / 100 for x in re.findall(r"([\d.]+)%", text)]


@pytest.mark.parametrize("name", RECORDS)
@pytest.mark.slow
def test_a_verdict_agrees_with_itself_and_its_tables(name):
    rng = np.random.default_rng([*name.encode()])
    data = RECORDS[name](rng)
    down = float(data["down"].sum() / (data["up"] + data["down"]).sum())
    goal = round(1 - max(down, 1e-3) * rng.choice([0.3, 0.9, 1.1, 3]), 5)
    result = us.validation.compare(data, target=goal, replicates=200)
    said, found, ranking = result.verdict, result.findings, result.ranking.to_pandas()
    text, row = " ".join(said.values()), result.intervals.sel(method="auto")
    json.dumps(found, allow_nan=False)
    assert not re.search(r"\b(nan|None|inf)\b|  ", text)

    # The models.
    rejected = set(ranking.index[ranking["rejected"]])
    assert not ranking["weight"][list(rejected)].fillna(0).any()
    assert ("reject no model" in text) <= (not rejected)
    assert all(name in said["models"].partition("rejects")[2] for name in rejected)
    for topic in set(said) - {"models"}:
        assert not any(name in said[topic] for name in rejected), topic

    # What to quote.
    assert said["choice"].startswith("Quote the default") <= (not result.warnings)
    if "held the" in said["choice"]:
        coverage = float(result.calibration["coverage"].sel(method="auto"))
        assert percentages(said["choice"])[-1] == pytest.approx(coverage, abs=0.0051)
        assert ("too narrow" in said["choice"]) <= (coverage < 0.93)
    if "it covers" in said.get("textbook", ""):
        coverage = float(result.calibration["coverage"].sel(method="exponential"))
        assert ("more certainty" in said["textbook"]) <= (coverage < 0.93)
        assert ("understates" in said["textbook"]) <= (coverage > 0.97)

    # Trend and change.
    moved = bool(re.search("The level (last )?(rose|fell)", text))
    assert moved == bool(result.changes and result.changes.sizes["change"])
    assert ("no clear trend" in text) <= (not moved and found["trend"]["detectable"] is not None)
    assert ("shows a trend" in text) == bool(result.checks and result.checks["trend"])
    assert ("Plan with" in text) == (bool(result.forecast) and (moved or "shows a trend" in text))

    # The target.
    assert ("wholly above" in said["target"]) == (row["lower"] >= goal)
    assert ("wholly below" in said["target"]) == (row["upper"] < goal)
    if (chance := result.settings["target"].get("long_run")) is not None:
        assert chance >= 0.95 or not row["lower"] >= goal
        assert chance <= 0.05 or not row["upper"] < goal
    if result.forecast:
        chance, ends = (
            result.settings["target"]["next_period"],
            result.forecast.sel(measure="availability"),
        )
        assert (goal <= ends["lower"]) <= (chance >= 0.949) and (goal > ends["upper"]) <= (
            chance <= 0.051
        )
        assert all(note in said["forecast"] for note in result.forecast.attrs["notes"].splitlines())
    if row.attrs["outages"] < 3:
        assert "chance that" not in text and not result.fits and not result.forecast

    # The fleet.
    if "fleet" in said:
        bad = {actor["system"] for actor in found["fleet"].get("bad_actors", ())}
        assert bad == ({"m0", "m1"} if name == "bad actors" else set())
        assert bool(bad) <= ("no clear lasting differences" not in text)
    assert set(map(str, result.warnings)) <= set(summary.doubts(result))
