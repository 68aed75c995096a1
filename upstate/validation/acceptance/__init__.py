"""How long an acceptance test must run, and how much downtime it may allow."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.calendar.lengths import to_length
from upstate.data.record import RecordLike
from upstate.data.results.shown import shown_as
from upstate.data.units import SECONDS
from upstate.errors import DataError, check_count
from upstate.models import Fit, Model
from upstate.validation.acceptance import cycles
from upstate.validation.acceptance.laws import Exponential, Law, Normal, Simulated, shortest

_MOST_YEARS, _MOST_OUTAGES = 100, 1_000_000
_RUN = 4_000_000  # cycles
_MOST_SIMULATED = 2000  # outages in a test. Beyond that, the normal limit is used.
_CLOSE = 0.02  # to the risks asked for, within which a plan keeps to them


@shown_as("plan")
def plan_test(
    data: Any,
    acceptable: float,
    rejectable: float,
    risks: tuple[float, float] = (0.1, 0.1),
    seed: int = 1,
    *,
    params: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """Plan a test that is passed if no more than `allowed_downtime` is lost in its `length`.

    The repairs and the dependence are those of `data`, and the rate of failures is scaled to reach
    each availability. The test starts with the system up, and its length is running time. It is of
    one system, so what a fleet's systems differ by is taken out. A plan that would not keep to its
    risks is an error.

    Args:
        data: A record, a `Fit`, or a model with its `params`. For independent exponential times,
            give the mean repair time: a number, a timedelta, or words such as "2 hours".
        acceptable: An availability that should pass.
        rejectable: A lower one that should fail.
        risks: How often a system at `acceptable` may fail, and one at `rejectable` may pass.
        seed: The same seed gives the same plan.
        params: The parameters of a model.

    Returns:
        `length`, `allowed_downtime`, the `producer_risk` of failing a good system and the
        `consumer_risk` of passing a bad one. The same four, as `textbook_length` and so on, for
        the plan of exponential times, and as `normal_length` for that of the papers' normal limit,
        each with the risks that it would really run. Along `availability` are `pass_probability`
        and `textbook_pass_probability`. The attribute `verdict` says it in words.
    """
    _check(acceptable, rejectable, risks)
    rng, wanted = (
        np.random.default_rng(check_count("seed", seed, 0)),
        (acceptable, rejectable, risks),
    )
    if params is not None and not isinstance(data, Model):
        raise DataError("params goes with a model. Leave it out for a record, a fit or a mean.")
    law: Law
    if isinstance(data, RecordLike | Fit | Model):
        source = (
            cycles.of_record(data)
            if isinstance(data, RecordLike)
            else cycles.of_model(data, params)
        )
        mean, unit, like = source.mean_repair, source.unit, source.words
        up, down = source.draw(_RUN, rng)
        law = Simulated(up, down * source.stretch, mean * source.stretch)
        normal = Normal(law.variance(_MOST_SIMULATED))
    else:
        unit = "" if isinstance(data, Real) and not isinstance(data, np.timedelta64) else "hours"
        mean, like = to_length(data, unit, "mean_repair"), "independent and exponential"
        if not mean > 0:
            raise DataError("Give a record, a model, or a mean repair time above zero.")
        law, normal = Exponential(mean), Normal(2 * mean)

    plans = {"normal_": normal.plan(*wanted)}
    guess = Normal(2 * mean).plan(*wanted).length
    _check_length(min(guess, plans["normal_"].length), rejectable, mean, unit)
    plans["textbook_"] = shortest(Exponential(mean), *wanted, guess)
    plans[""] = shortest(law, *wanted, min(plans["normal_"].length, 30 * guess))
    if plans[""].length * (1 - rejectable) / mean > _MOST_SIMULATED and isinstance(law, Simulated):
        law, plans[""] = normal, plans["normal_"]
    _check_length(plans[""].length, rejectable, mean, unit)

    found: dict[str, Any] = {}
    for name in ("", "textbook_", "normal_"):
        plan = plans[name]
        own = {"producer_risk": 1 - law.passing(acceptable, plan)}
        own["consumer_risk"] = law.passing(rejectable, plan)
        found |= {name + key: value for key, value in (plan._asdict() | own).items()}
    _check_risks(found, risks)
    odds = np.log([1 / acceptable - 1, 1 / rejectable - 1])
    grid = 1 / (1 + np.exp(odds[1] + (odds[0] - odds[1]) * np.linspace(-0.75, 1.75, 21)))
    curves = {
        f"{name}pass_probability": ("availability", [law.passing(a, plans[name]) for a in grid])
        for name in ("", "textbook_")
    }
    attrs = {"acceptable": acceptable, "rejectable": rejectable, "risks": list(risks)}
    result = xr.Dataset(found | curves, {"availability": grid}, attrs)
    result.attrs |= {"mean_repair": mean, "time_unit": unit, "seed": seed}
    return result.assign_attrs(verdict=f"{in_words(result)} {_beside_others(result, like)}")


def _check(acceptable: float, rejectable: float, risks: Any) -> None:
    for name, value in (("acceptable", acceptable), ("rejectable", rejectable)):
        if not (isinstance(value, Real) and 0 < value < 1):
            raise DataError(f"{name} must lie between 0 and 1, as 0.99 does; got {value!r}.")
    if acceptable <= rejectable:
        raise DataError(
            f"acceptable ({acceptable}) must be higher than rejectable ({rejectable}): the first "
            "should pass the test, and the second fail it."
        )
    if np.shape(risks) != (2,) or not all(
        isinstance(r, Real) and 0.005 <= float(r) < 0.5 for r in risks
    ):
        raise DataError(f"risks takes two chances from 0.005 to under 0.5; got {risks!r}.")


def _check_length(length: float, rejectable: float, mean: float, unit: str) -> None:
    years = length * SECONDS.get(unit, 0) / SECONDS["years"]
    if years > _MOST_YEARS or length * (1 - rejectable) / mean > _MOST_OUTAGES / (
        1 if unit in SECONDS else 100
    ):
        raise DataError(
            f"To tell these availabilities apart would take about {phrases.length(length, unit)}. "
            "Set them further apart, or accept higher risks."
        )


def _check_risks(found: Mapping[str, float], risks: tuple[float, float]) -> None:
    run = np.array([found["producer_risk"], found["consumer_risk"]])
    if not (found["length"] > 0 and np.all(run <= np.add(risks, _CLOSE))):
        raise DataError(
            f"No test was found that keeps to these risks: the best has {run[0]:.0%} and "
            f"{run[1]:.0%}. Give a mean repair time in place of the record (--mean-repair), or set "
            "the availabilities further apart."
        )


def in_words(plan: xr.Dataset) -> str:
    unit = plan.attrs["time_unit"]
    length, allowed = (phrases.length(float(plan[k]), unit) for k in ("length", "allowed_downtime"))
    good, bad = (f"{100 * plan.attrs[name]:.10g}%" for name in ("acceptable", "rejectable"))
    return (
        f"Run the test for {length}, and pass if no more than {allowed} is lost. A system at "
        f"{good} then fails {float(plan['producer_risk']):.0%} of the time, and one at {bad} "
        f"passes {float(plan['consumer_risk']):.0%} of the time."
    )


def _beside_others(plan: xr.Dataset, like: str) -> str:
    def risks(name: str) -> list[float]:
        return [float(plan[f"{name}_{whose}_risk"]) for whose in ("producer", "consumer")]

    def told(name: str) -> str:
        length = phrases.length(float(plan[f"{name}_length"]), plan.attrs["time_unit"])
        return "takes {}, with real risks of {:.0%} and {:.0%}".format(length, *risks(name))

    close = np.allclose(risks("normal"), plan.attrs["risks"], rtol=0, atol=_CLOSE)
    return (
        f"Its times are {like}. The textbook's exponential plan {told('textbook')}. That of the "
        f"normal approximation {told('normal')}, so here it "
        f"{'suffices' if close else 'does not suffice'}."
    )
