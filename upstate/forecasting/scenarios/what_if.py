"""The downtime that each of some changes would save in a coming period."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record import RecordLike
from upstate.data.results import tail_of
from upstate.data.results.shown import shown_as
from upstate.errors import DataError, check_count
from upstate.forecasting.budget import meets
from upstate.forecasting.causes import Causes
from upstate.forecasting.forecast import forecast
from upstate.forecasting.ledger import Ledger
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.rest import drawn_ends
from upstate.forecasting.scenarios import expected, scenario, wording
from upstate.forecasting.scenarios.scenario import Scenario
from upstate.models.intensity.stream import FULL

_FORECAST_ATTRS = ("period", "start", "end", "name", "level", "time_unit", "systems", "notes")


@shown_as("what-if")
def what_if(
    data: RecordLike | Outlook,
    period: Any,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    downtime_cost: float | None = None,
    target: float | None = None,
    level: float = 0.9,
    seed: int = 1,
    model: Any = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Return what each change would save, on the same futures as `forecast` draws with this seed.

    It computes what follows if a change has the effect that you give it, from the record's end on.
    It cannot know that the change will have that effect.

    Args:
        data: One record, as `forecast` takes it.
        period: A length or a named period, as `forecast` takes it.
        scenarios: Each scenario by its name. With none, it ranks what a tenth fewer failures and a
            tenth faster repairs would buy, for each main cause. A scenario's keys are:

            - `failures`: a factor on how often outages begin. 0.5 halves them.
            - `repairs`: a factor on how long they last.
            - `cap`: the longest that one lasts, such as "8 hours".
            - `cause` and `systems`: one or a list, to which the change is confined.
            - `worst`: confine it to so many systems, those of which the forecast expects most.
            - `cost`: what the change costs over the period.
        downtime_cost: The cost of one system's being down for one of the record's units of time.
        target: An availability, such as 0.99, whose chance of being met is wanted.
        level: The level of the intervals.
        seed: The same seed gives the same draws.
        model: `Intensity` with your own priors, or its fit to this record.
        progressbar: For a large fleet, show progress in a terminal or a notebook.

    Returns:
        Draws of the downtime `saved`, along `scenario` and `sample`, and of the `downtime` with no
        change. Along `scenario`: the expected saving as `estimate`, with its interval from `lower`
        to `upper`; the range of what may come, from `saved_lower` to `saved_upper`; the mean
        `availability`, and its range as `availability_lower` and `availability_upper`; and the
        `change` in words. A fleet has `changed`, along `system` too.

        A target adds `target_probability`. A `downtime_cost` adds the expected `net_gain`, its
        interval as `net_gain_lower` and `net_gain_upper`, and `chance_pays`, which is the chance
        that the period's saving is worth more than the cost. The attributes `availability` and
        `target_probability` are those with no change, and `verdict` and `assumes` are in words.
    """
    outlook = Outlook.of(data, model, check_count("seed", seed, 0))
    _, gains = with_forecast(
        outlook, period, scenarios, downtime_cost, target, level, seed, progressbar
    )
    if not gains:
        raise DataError("That period is over, so no change can save anything. Name a later one.")
    return gains


def with_forecast(
    outlook: Outlook,
    period: Any,
    given: Any,
    downtime_cost: float | None,
    target: float | None,
    level: float,
    seed: int,
    progressbar: bool,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the period's forecast, and the table of what the scenarios save of its downtime.

    The arguments and the table are those of `what_if`, whose `scenarios` are `given` here. The
    table is empty if the period is over.
    """
    record = outlook.record
    record.cycles.require_repairs()
    causes = Causes.of(outlook.history, seed)
    if given is None:
        scenarios = scenario.first_looks(causes)
    else:
        scenarios = scenario.checked(given, record, causes)
    _check_costs(scenarios, downtime_cost)
    ledger = Ledger(causes, scenario.as_changes([*scenarios.values()], causes), seed)
    is_fleet, reading = len(record.calendar.names) > 1, outlook.read_by(ledger)
    ahead = forecast(
        reading, period, target, level=level, seed=seed, by_system=is_fleet, progressbar=progressbar
    )
    if not len(ledger.systems):
        return ahead, xr.Dataset()
    names = record.calendar.names[ledger.systems]
    to_come = ahead["system_mean"].sel(system=names).values if is_fleet else np.zeros(1)
    changed = np.array([_systems_changed(change, names, to_come) for change in scenarios.values()])
    saved, expectation = _added_up(outlook, ledger, changed, ahead)
    table = _table(saved, expectation, ahead).assign_coords(
        scenario=np.array([*scenarios], str),
        change=("scenario", [change.in_words(record.unit) for change in scenarios.values()]),
    )
    if is_fleet:
        table = table.assign(changed=(("scenario", "system"), changed), system=names)
    if downtime_cost is not None:
        table = _with_costs(
            table, [change.cost or 0.0 for change in scenarios.values()], downtime_cost
        )
    assumes = wording.assumptions(outlook.history, [*scenarios.values()], ahead)
    if given is None:
        table = wording.ranked(table)
        assumes += wording.not_ranked(causes, outlook.history)
    return ahead, table.assign_attrs(verdict=wording.verdict(table), assumes=assumes)


def _check_costs(scenarios: dict[str, Scenario], downtime_cost: float | None) -> None:
    """Raise if `downtime_cost` is not a valid cost, or is missing while a scenario has a cost."""
    if downtime_cost is not None:
        scenario.amount("downtime_cost", downtime_cost)
    elif priced := [name for name, change in scenarios.items() if change.cost]:
        raise DataError(
            f"Scenario {priced[0]!r} has a cost, and there is nothing to set it against. Give "
            "downtime_cost= (--downtime-cost), or leave the cost out."
        )


def _systems_changed(change: Scenario, names: Array, to_come: Array) -> Array:
    """Tell, for each of the systems `names`, whether the scenario applies to it.

    `to_come` is each one's expected downtime, which decides the worst. Raise if the scenario names
    a system that is not among them.
    """
    changed = np.ones(len(names), bool)
    if change.systems is not None:
        changed = np.isin(names.astype(str), change.systems)
        if gone := sorted(set(change.systems) - set(names.astype(str).tolist())):
            raise DataError(f"{gone[0]!r} is not in service in the period. Leave it out.")
    if change.worst is not None:
        ranked = np.argsort(-to_come, kind="stable")
        eligible = ranked[changed[ranked]]
        changed[eligible[change.worst :]] = False
    return changed


def _added_up(
    outlook: Outlook, ledger: Ledger, changed: Array, ahead: xr.Dataset
) -> tuple[Array, Array]:
    """Return draws of the downtime saved and of its expectation, each summed over the systems.

    The first is shaped (scenario, path), and the second (account, draw, scenario). `changed` says
    where each scenario applies, shaped (scenario, system), and `ahead` is the forecast.
    """
    simulator = outlook.fit.simulators[FULL]
    saved = np.zeros((ahead.sizes["sample"], len(changed)))
    expectation = np.zeros((1, 1, len(changed)))
    length = ahead.attrs["time_in_service"] / ahead.attrs["systems"]
    levels = expected.at_present_level(simulator, ledger, length)
    for system, applies, level in zip(ledger.systems, changed.T, levels, strict=True):
        system_saved = ledger.saved(system) * applies
        saved += system_saved
        expectation = expectation + expected.rescaled(level, system_saved)
    return saved.T, expectation


def _table(saved: Array, expectation: Array, ahead: xr.Dataset) -> xr.Dataset:
    """Return the table along `scenario` of the downtime saved and the availability that follows.

    `saved` has draws shaped (scenario, path), and `expectation` has draws of their mean. `ahead` is
    the forecast with no change. If it has a target, the chance of meeting that is added.
    """
    tail, time = tail_of(ahead.attrs["level"]), ahead.attrs["time_in_service"]
    downtime, mean = ahead["downtime"].values, saved.mean(axis=1)
    lower, upper = expected.limits(expectation, tail)
    _, least, most = drawn_ends(saved, tail)
    availability = np.clip(1 - (downtime - saved) / time, 0, 1)
    _, worst, best = drawn_ends(availability, tail)
    columns = {
        "estimate": mean,
        "lower": np.minimum(lower, mean),
        "upper": np.maximum(upper, mean),
        "saved_lower": least,
        "saved_upper": most,
        "availability": availability.mean(axis=1),
        "availability_lower": worst,
        "availability_upper": best,
    }
    attrs = {name: ahead.attrs[name] for name in _FORECAST_ATTRS if name in ahead.attrs}
    attrs["downtime_so_far"] = float(ahead["downtime_so_far"])
    attrs["availability"] = float(ahead["mean_availability"])
    if "budget" in ahead:
        met = meets(ahead.attrs["target"], downtime - saved, time)
        columns["target_probability"] = met.mean(axis=1)
        attrs["target"] = ahead.attrs["target"]
        attrs["target_probability"] = float(ahead["target_probability"])
    draws = {"saved": (("scenario", "sample"), saved), "downtime": ("sample", downtime)}
    return xr.Dataset(
        {name: ("scenario", column) for name, column in columns.items()} | draws, attrs=attrs
    )


def _with_costs(table: xr.Dataset, costs: list[float], downtime_cost: float) -> xr.Dataset:
    """Return the table with each scenario's cost, net gain and chance of paying for itself."""
    cost = xr.DataArray(costs, dims="scenario")
    return table.assign(
        cost=cost,
        net_gain=downtime_cost * table["estimate"] - cost,
        net_gain_lower=downtime_cost * table["lower"] - cost,
        net_gain_upper=downtime_cost * table["upper"] - cost,
        chance_pays=(downtime_cost * table["saved"] > cost).mean("sample"),
    ).assign_attrs(downtime_cost=float(downtime_cost))
