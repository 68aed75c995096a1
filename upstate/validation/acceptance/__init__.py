"""How long an acceptance test must run, and how much downtime it may allow."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar.lengths import to_length
from upstate.data.record import RecordLike
from upstate.data.results.shown import shown_as
from upstate.data.units import SECONDS
from upstate.errors import DataError, check_count
from upstate.models import Fit, Model
from upstate.validation.acceptance import cycles
from upstate.validation.acceptance.laws import Exponential, Law, Normal, Plan, Simulated, shortest

_MOST_YEARS, _MOST_OUTAGES = 100, 1_000_000
_MOST_OUTAGES_UNTIMED = 10_000  # where the unit is not one of time, so that years set no limit
_RUN = 4_000_000  # cycles
_MOST_OVER_GUESS = 30  # a search starts at no more than this times the length for exponential times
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
    rng = np.random.default_rng(check_count("seed", seed, 0))
    wanted = (acceptable, rejectable, risks)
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

    normal_plan = normal.plan(*wanted)
    guess = Normal(2 * mean).plan(*wanted).length
    _check_length(min(guess, normal_plan.length), rejectable, mean, unit)
    textbook_plan = shortest(Exponential(mean), *wanted, guess)
    plan = shortest(law, *wanted, min(normal_plan.length, _MOST_OVER_GUESS * guess))
    if plan.length * (1 - rejectable) / mean > _MOST_SIMULATED and isinstance(law, Simulated):
        law, plan = normal, normal_plan
    _check_length(plan.length, rejectable, mean, unit)

    plans = {"": plan, "textbook_": textbook_plan, "normal_": normal_plan}
    figures = _figures(law, plans, acceptable, rejectable)
    _check_risks(figures, risks)
    grid = _availabilities_around(acceptable, rejectable)
    curves = {}
    for prefix in ("", "textbook_"):
        passing = [law.passing(availability, plans[prefix]) for availability in grid]
        curves[f"{prefix}pass_probability"] = ("availability", passing)
    attrs = {"acceptable": acceptable, "rejectable": rejectable, "risks": list(risks)}
    result = xr.Dataset(figures | curves, {"availability": grid}, attrs)
    result.attrs |= {"mean_repair": mean, "time_unit": unit, "seed": seed}
    return result.assign_attrs(verdict=f"{in_words(result)} {_beside_others(result, like)}")


def _figures(
    law: Law, plans: Mapping[str, Plan], acceptable: float, rejectable: float
) -> dict[str, Any]:
    """Return each plan's length, allowed downtime and two risks under `law`, by prefixed name."""
    figures = {}
    for prefix, plan in plans.items():
        figures[f"{prefix}length"] = plan.length
        figures[f"{prefix}allowed_downtime"] = plan.allowed_downtime
        figures[f"{prefix}producer_risk"] = 1 - law.passing(acceptable, plan)
        figures[f"{prefix}consumer_risk"] = law.passing(rejectable, plan)
    return figures


def _availabilities_around(acceptable: float, rejectable: float) -> Array:
    """Return rising availabilities, even in log odds, that reach beyond the two on each side."""
    good, bad = np.log([1 / acceptable - 1, 1 / rejectable - 1])
    return 1 / (1 + np.exp(bad + (good - bad) * np.linspace(-0.75, 1.75, 21)))


def _check(acceptable: float, rejectable: float, risks: Any) -> None:
    """Raise unless 0 < rejectable < acceptable < 1, and `risks` are two usable chances."""
    for name, value in (("acceptable", acceptable), ("rejectable", rejectable)):
        if not (isinstance(value, Real) and 0 < value < 1):
            raise DataError(f"{name} must lie between 0 and 1, as 0.99 does; got {value!r}.")
    if acceptable <= rejectable:
        raise DataError(
            f"acceptable ({acceptable}) must be higher than rejectable ({rejectable}): the first "
            "should pass the test, and the second fail it."
        )
    if np.shape(risks) != (2,) or not all(
        isinstance(risk, Real) and 0.005 <= float(risk) < 0.5 for risk in risks
    ):
        raise DataError(f"risks takes two chances from 0.005 to under 0.5; got {risks!r}.")


def _check_length(length: float, rejectable: float, mean_repair: float, unit: str) -> None:
    """Raise if a test of this length would take too many years, or too many outages."""
    years = length * SECONDS.get(unit, 0) / SECONDS["years"]
    outages = length * (1 - rejectable) / mean_repair
    most_outages = _MOST_OUTAGES if unit in SECONDS else _MOST_OUTAGES_UNTIMED
    if years > _MOST_YEARS or outages > most_outages:
        raise DataError(
            f"To tell these availabilities apart would take about {phrases.length(length, unit)}. "
            "Set them further apart, or accept higher risks."
        )


def _check_risks(figures: Mapping[str, float], risks: tuple[float, float]) -> None:
    """Raise unless the plan has some length, and real risks not much above those asked for."""
    real = np.array([figures["producer_risk"], figures["consumer_risk"]])
    if not (figures["length"] > 0 and np.all(real <= np.add(risks, _CLOSE))):
        raise DataError(
            f"No test was found that keeps to these risks: the best has {real[0]:.0%} and "
            f"{real[1]:.0%}. Give a mean repair time in place of the record (--mean-repair), or "
            "set the availabilities further apart."
        )


def in_words(plan: xr.Dataset) -> str:
    """Return the sentences that give a plan's length, its allowed downtime and its two risks."""
    unit = plan.attrs["time_unit"]
    length = phrases.length(float(plan["length"]), unit)
    allowed = phrases.length(float(plan["allowed_downtime"]), unit)
    good, bad = (f"{100 * plan.attrs[name]:.10g}%" for name in ("acceptable", "rejectable"))
    return (
        f"Run the test for {length}, and pass if no more than {allowed} is lost. A system at "
        f"{good} then fails {float(plan['producer_risk']):.0%} of the time, and one at {bad} "
        f"passes {float(plan['consumer_risk']):.0%} of the time."
    )


def _beside_others(plan: xr.Dataset, like: str) -> str:
    """Return the sentences that set a plan beside the textbook's and the normal limit's.

    `like` says in words what the times are like.
    """

    def risks(name: str) -> list[float]:
        """Return the real producer's and consumer's risks of the "textbook" or "normal" plan."""
        return [float(plan[f"{name}_{whose}_risk"]) for whose in ("producer", "consumer")]

    def length_and_risks(name: str) -> str:
        """Return a phrase with the length and the real risks of the plan of this name."""
        length = phrases.length(float(plan[f"{name}_length"]), plan.attrs["time_unit"])
        return "takes {}, with real risks of {:.0%} and {:.0%}".format(length, *risks(name))

    close = np.allclose(risks("normal"), plan.attrs["risks"], rtol=0, atol=_CLOSE)
    return (
        f"Its times are {like}. The textbook's exponential plan {length_and_risks('textbook')}. "
        f"That of the normal approximation {length_and_risks('normal')}, so here it "
        f"{'suffices' if close else 'does not suffice'}."
    )
