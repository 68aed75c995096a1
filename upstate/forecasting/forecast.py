"""The downtime and the outages of a coming period."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.calendar.named_periods import to_named
from upstate.data.calendar.periods import to_period
from upstate.data.record import Record, RecordLike, find_among
from upstate.data.results import ENDS, tail_of
from upstate.data.results.by_method import by_method
from upstate.data.results.shown import shown_as
from upstate.errors import (
    DataError,
    RecordWarning,
    check_count,
    check_target,
    collect_warnings,
    warn,
)
from upstate.forecasting import budget, causes, groups
from upstate.forecasting.credits import checked, owed
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.rest import Rest, draw_rest, drawn_ends, nothing_more
from upstate.forecasting.so_far import SoFar


@shown_as("forecast")
def forecast(
    data: RecordLike | Outlook,
    period: Any,
    target: float | None = None,
    system: Any = None,
    level: float = 0.9,
    seed: int = 1,
    *,
    model: Any = None,
    by: Any = None,
    by_system: bool = False,
    credits: Mapping[float, float] | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Forecast a period from a record's present level, season and running spell.

    Args:
        data: One record, with at least three finished outages.
        period: A length of calendar time from the record's end: a number in the record's unit, a
            timedelta, or words such as "90 days". Or a period by name: "2025-Q3", "2025-07",
            "2025", a start and an end, or "this month", "next quarter" and the like, counted from
            the record's end. What is on record of it counts as known.
        target: An availability, such as 0.99, whose chance of being met over the period is wanted.
        system: For a fleet, the system to forecast. The default is the fleet's total, each draw
            of which is the sum of the systems' draws.
        level: The level of the intervals, and the chance with which `safe_target` is met.
        seed: The same seed gives the same draws.
        model: Any model of `upstate.models`, its name, or its fit to this record. The default is
            `Intensity`.
        by: "month", "week", "quarter", "year", "day" or a length. It adds `downtime_by_group`,
            along `sample` and `group`: joint draws for those parts of the period, which add up to
            `downtime`. `time_by_group` is the time that counts in each. With "cause", the groups
            are the main causes, and the rare ones as "(other)".
        by_system: Add each system's downtime, as `system_estimate`, `system_lower`, `system_upper`
            and `system_mean` along `system`, with `system_down_for`, the age of any open outage,
            and `system_out_for`, the same with brief gaps ignored. `worst_tenth_downtime` has draws
            for the tenth of the systems of which most is expected.
        credits: The share of a fee that is owed below each availability, such as
            `{0.99: 0.10, 0.95: 0.25}`. It adds `credit`: draws of the mean share owed over the
            parts that `by` makes, or else of the share owed for the whole period.
        progressbar: For a large fleet, show progress in a terminal or a notebook.

    Returns:
        Draws of `downtime` and of the number of new `outages`, along `sample`; their `estimate`
        (the median), `lower` and `upper` along `measure`, with availability's;
        `target_probability`, if there is a target; the `fan`, which is quantiles of the downtime so
        far, along `time`; and the `weight` of each account of the record, along `model`. The
        attribute `assumes` says what the forecast rests on, and `start` and `end` are the period's
        dates if the record has any.

        The draws are for the whole period, and include its `downtime_so_far`. `safe_target` is the
        highest availability that is met with the chance `level`, and `mean_availability` is the
        average over the draws. A target adds the `budget` of downtime that it allows,
        `budget_left`, the share `budget_used`, and the attribute `runs_out` if it has done so or
        more likely than not will. A period that is over has one draw, which is what happened.

        If a system is down as the record ends, the attribute `down_now` says so. For one system,
        `down_for` is then the outage's age, and `repair_left` has draws of the rest. A record with
        partial outages also has `equivalent_downtime`, and the measure `equivalent_availability`.

    Warns:
        SparseDataWarning: The record has few outages, or is far shorter than the period.
        RecordWarning: The log has an open outage that the record leaves out, or seems to end before
            its window; or the record was changed after it was read.
        MisfitWarning: The record contradicts the model of cycles that was asked for.
    """
    tail = tail_of(level)
    if target is not None:
        check_target(target)
    tiers = None if credits is None else checked(credits)
    rng = np.random.default_rng(check_count("seed", seed, 0))
    outlook = Outlook.of(data, model, seed)
    record = Record.on_calendar(outlook.record)
    record.cycles.require_repairs()
    now, names = record.calendar.now, record.calendar.names
    named = to_named(record.dates, period, now)
    known = SoFar.of(record, named)
    if named:
        start, end = named.start, named.end
        length, length_to_come = end - start, end - max(start, now)
    else:
        length = length_to_come = to_period(record.dates, period)
        start, end = now, now + length
    known = replace(known, chosen=None if system is None else find_among(names, system))
    by_cause = isinstance(by, str) and by.strip().casefold() == "cause"
    ledger = groups.ledger_of_causes(outlook, seed) if by_cause else None
    parts = None if by is None or by_cause else groups.cut(record, by, start, end)
    if known.is_over:
        rest = nothing_more(known, end)
    else:
        wait = max(start - now, 0)
        cuts = np.zeros(0) if parts is None else parts.edges
        outlook = outlook if ledger is None else outlook.read_by(ledger)
        rest = draw_rest(outlook, length_to_come, wait, cuts, known.chosen, level, rng, progressbar)
        if left_open := record.left_open(system):
            rest.attrs["down_now"] = " ".join(filter(None, [left_open, rest.attrs.get("down_now")]))
            warn(RecordWarning(left_open))

    time, spent = known.observed + float(rest.time_by_edge[-1]), known.downtime
    if not time > 0:
        raise DataError("Nothing was watched in that period. Name another.")
    samples = _whole_period_draws(known, rest, time)
    measures = _measures(samples, time, tail)
    safe_downtime = np.quantile(samples["downtime"], level, method="inverted_cdf")
    result = xr.Dataset(
        {
            **{name: ("sample", values) for name, values in samples.items()},
            **{end: ("measure", [m[k] for m in measures.values()]) for k, end in enumerate(ENDS)},
            "fan": spent + _fan(rest, length, tail),
            "weight": ("model", list(rest.weights.values())),
            "downtime_so_far": spent,
            "safe_target": max(1 - safe_downtime / time, 0),
            "mean_availability": 1 - samples["downtime"].mean() / time,
        },
        {"measure": list(measures), "model": np.array(list(rest.weights), str)},
        {
            "period": length,
            **_dates(record, start, end),
            **({"name": named.name, "begins": start} if named else {}),
            **rest.attrs,
            "level": level,
            "time_in_service": time,
            "running_share": min(time / rest.attrs["systems"] / length, 1.0),
            "time_unit": record.unit,
            **({} if system is None else {"system": str(system)}),
        },
    )
    if target is not None:
        result = budget.against(result, target, time, known, rest.edges, rest.so_far)
    if parts is not None:
        result = result.assign(groups.by_group(parts, known, rest))
    if ledger is not None:
        result = result.assign(groups.by_cause(ledger, known, time))
        if not known.is_over:
            result.attrs["assumes"] += f" {causes.ASSUMES}"
    if tiers is not None:
        billed = samples["downtime"][:, None], np.array([time])
        if parts is not None:
            billed = result["downtime_by_group"].values, result["time_by_group"].values
        result["credit"] = owed(tiers, *billed)
    if by_system:
        result = result.assign(_each_system(known, rest, names, tail))
    return by_method(result)


def safe_targets(
    data: RecordLike | Outlook, level: float = 0.9, seed: int = 1, system: Any = None
) -> dict[str, float]:
    """Return the `safe_target` for a month, a quarter and a year from now, by those names.

    That is the highest availability which is met with the chance `level`. A length that the record
    cannot forecast is left out.
    """
    targets, outlook = {}, Outlook.of(data, None, seed)
    with collect_warnings():
        for length in ("month", "quarter", "year"):
            with suppress(DataError):
                ahead = forecast(outlook, length, None, system, level, seed, progressbar=False)
                targets[length] = float(ahead["safe_target"])
    return targets


def _dates(record: Record, *ends: float) -> dict[str, str]:
    """Return a period's two `ends` as the ISO dates `start` and `end`, or {} with no dates."""
    if not record.is_dated:
        return {}
    return dict(zip(("start", "end"), record.dates.iso(np.array(ends)), strict=True))


def _each_system(known: SoFar, rest: Rest, names: Array, tail: float) -> xr.Dataset:
    """Return each system's downtime over the period, and draws for the worst tenth together.

    A system has its median, limits and mean, and the ages of any open outage. Systems that were
    down in the period and have since retired are included, so that the figures add up.
    """
    spent = known.by_system(known.timeline.down)
    spent = np.pad(spent, (0, len(names) - len(spent)))
    titles = (*ENDS, "mean", "down_for", "out_for")
    columns = np.zeros((len(titles), len(names)))
    columns[:, rest.systems] = *drawn_ends(rest.each, tail), rest.each.mean(axis=1), *rest.ages
    columns[:4] += spent  # all but the two ages
    shown = np.union1d(rest.systems, np.flatnonzero(spent))
    variables = {
        f"system_{title}": ("system", column)
        for title, column in zip(titles, columns[:, shown], strict=True)
    }
    table = xr.Dataset(variables, {"system": names[shown]})
    order = np.argsort(-columns[titles.index("mean"), rest.systems], kind="stable")
    worst = order[: math.ceil(len(order) / 10)]
    drawn = rest.each[worst].sum(axis=0) + spent[rest.systems[worst]].sum()
    return table.assign(worst_tenth_downtime=("sample", drawn, {"systems": len(worst)}))


def _whole_period_draws(known: SoFar, rest: Rest, time: float) -> dict[str, Array]:
    """Return each quantity's draws for the whole period: what is `known`, plus the drawn `rest`.

    `time` is the period's time in service, over the systems that are counted.
    """
    samples = dict(rest.samples)
    samples["downtime"] = known.downtime + rest.so_far[:, -1]
    samples["outages"] = known.outages + samples["outages"]
    if known.timeline.partial:
        lost = known.capacity_time(known.timeline.lost) + np.atleast_1d(rest.capacity_lost)
        capacity = known.capacity_time(known.timeline.watched) + rest.capacity_time
        samples["equivalent_downtime"] = lost * (time / capacity)
    return samples


def _measures(samples: dict[str, Array], time: float, tail: float) -> dict[str, Array]:
    """Return each measure's median, lower limit and upper limit, from a period's draws.

    `tail` is the chance beyond each limit, and `time` is the period's time in service.
    """

    def availability(downtime_ends: Array) -> Array:
        # The most downtime gives the least availability, so the limits change places.
        return np.maximum(1 - downtime_ends[[0, 2, 1]] / time, 0)

    measures = {name: drawn_ends(samples[name], tail) for name in ("downtime", "outages")}
    measures["availability"] = availability(measures["downtime"])
    if "equivalent_downtime" in samples:
        measures["equivalent_downtime"] = drawn_ends(samples["equivalent_downtime"], tail)
        measures["equivalent_availability"] = availability(measures["equivalent_downtime"])
    return measures


def _fan(rest: Rest, length: float, tail: float) -> xr.DataArray:
    """Return quantiles of the downtime still to come, along `quantile` and `time`.

    They are the median, the quartiles, `tail` and 1 − `tail`. Time counts from the start of the
    period, whose whole `length` may include a part that is on record.
    """
    exact = {round(share, 12): share for share in (0.25, 0.5, 0.75, tail, 1 - tail)}
    shares = sorted(exact)
    fan = np.quantile(
        rest.so_far, [exact[share] for share in shares], axis=0, method="inverted_cdf"
    )
    fan = np.pad(fan, ((0, 0), (1, 0)))
    time = np.maximum(length - (rest.edges[-1] - rest.edges), 0)
    return xr.DataArray(fan, {"quantile": shares, "time": time})
