"""The downtime and the outages of a coming period."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.by_method import by_method
from upstate.data.cycles import Array
from upstate.data.dataset import find_among
from upstate.data.periods import to_period
from upstate.data.results import tail_of
from upstate.errors import DataError, SparseDataWarning, check_count, check_target, warn
from upstate.forecasting import draws, equivalent, sentences
from upstate.forecasting.history import History
from upstate.forecasting.period import Period
from upstate.forecasting.pooling import Pool
from upstate.forecasting.process.repairs import Unfinished
from upstate.inference import workers

_ENDS = ("estimate", "lower", "upper")
_MANY_SYSTEMS = 200  # from which progress is shown


def forecast(
    data: xr.Dataset,
    period: Any,
    target: float | None = None,
    system: Any = None,
    level: float = 0.9,
    seed: int = 1,
    *,
    by_system: bool = False,
    progressbar: bool = True,
) -> xr.Dataset:
    """Forecast the period that follows a record, from its present level, season and running spell.

    Args:
        data: One record, with at least three finished outages.
        period: Its length in calendar time: a number in the record's unit, a timedelta, or words
            such as "90 days".
        target: An availability, such as 0.99, whose chance of being met over the period is wanted.
        system: For a fleet, the system to forecast. The default is the fleet's total, each draw
            of which is the sum of the systems' draws.
        level: The level of the intervals.
        seed: The same seed gives the same draws.
        by_system: Add each system's downtime, as `system_estimate`, `system_lower`, `system_upper`
            and `system_mean` along `system`, with `system_down_for`, the age of any open outage.
        progressbar: For a large fleet, show progress in a terminal or a notebook.

    Returns:
        Draws of `downtime` and of the number of new `outages`, along `sample`; their `estimate`
        (the median), `lower` and `upper` along `measure`, with availability's;
        `target_probability`, if there is a target; the `fan`, which is quantiles of the downtime so
        far, along `time`; and each `model`'s `weight`. The attribute `assumes` says what the
        forecast rests on, and `start` and `end` are the period's dates if the record has any.

        If a system is down as the record ends, the attribute `down_now` says so. For one system,
        `down_for` is then the outage's age, and `repair_left` has draws of the rest. A record with
        partial outages also has `equivalent_downtime`, and the measure `equivalent_availability`.

    Warns:
        SparseDataWarning: The record has few outages, or is far shorter than the period.
    """
    length, tail = to_period(data, period), tail_of(level)
    if target is not None:
        check_target(target)
    rng = np.random.default_rng(check_count("seed", seed, 0))
    history = History.of(data)
    coming = Period.after(history, length)
    chosen = None if system is None else find_among(history.names, system)
    if chosen is not None and chosen not in coming.systems:
        raise DataError(f"{system!r} is not in service in the period, or is no longer watched.")
    counted = coming.systems if chosen is None else np.array([chosen])
    show = progressbar and len(coming.systems) >= _MANY_SYSTEMS
    with workers.progress("Forecasting", len(coming.systems), show) as advance:
        pool = Pool.fit(history)
        drawn = draws.draw(pool, coming, draws.affordable(coming), rng, counted, advance)
    time = float(coming.in_service[counted, -1].sum())
    measures = _ends(drawn.downtime, time, tail, "downtime", "availability")
    measures = {"downtime": measures["downtime"], "outages": _drawn(drawn.outages, tail)} | measures
    samples = {"downtime": drawn.downtime, "outages": drawn.outages}
    attrs: dict[str, Any] = coming.dates
    if history.timeline.partial:
        lost = samples["equivalent_downtime"] = equivalent.downtime(coming, drawn, counted, rng)
        measures |= _ends(lost, time, tail, "equivalent_downtime", "equivalent_availability")
    down = np.flatnonzero(history.outages.running & np.isin(history.outages.system, counted))
    if len(down):
        longest = int(down[history.outages.length[down].argmax()])
        left = Unfinished.of(history).left(longest, len(drawn.outages), rng)
        attrs["down_now"] = sentences.down_now(
            history, down, len(counted), _drawn(left, tail), level
        )
        if len(counted) == 1:
            samples["repair_left"], attrs["down_for"] = left, history.outages.length[longest]
    doubts = _doubts(history, coming)
    for doubt in doubts:
        warn(doubt)
    result = xr.Dataset(
        {
            **{name: ("sample", values) for name, values in samples.items()},
            **{end: ("measure", [m[k] for m in measures.values()]) for k, end in enumerate(_ENDS)},
            "fan": _fan(drawn.so_far, length, tail),
            "weight": ("model", list(pool.weights.values())),
        },
        {"measure": list(measures), "model": list(pool.weights)},
        {
            "period": length,
            **attrs,
            "level": level,
            "systems": len(counted),
            "running_share": min(time / len(counted) / length, 1.0),
            "time_unit": data.attrs.get("time_unit", ""),
            "assumes": sentences.assumptions(pool, coming, whole=system is None),
            "notes": "\n".join(map(str, doubts)),
            **({} if system is None else {"system": str(system)}),
        },
    )
    if target is not None:
        chance = float(np.mean(drawn.downtime <= (1 - target) * time))
        result = result.assign(target_probability=chance).assign_attrs(target=target)
    if by_system:
        result = result.assign(_each_system(coming, drawn.each, tail))
    return by_method(result)


def _each_system(coming: Period, drawn: Array, tail: float) -> xr.Dataset:
    history, ends = coming.history, _drawn(drawn, tail)
    outages, down_for = history.outages, np.zeros(history.systems)
    down_for[outages.system[outages.running]] = outages.length[outages.running]
    columns = dict(zip(_ENDS, ends, strict=True))
    columns |= {"mean": drawn.mean(axis=1), "down_for": down_for[coming.systems]}
    return xr.Dataset(
        {f"system_{name}": ("system", own) for name, own in columns.items()},
        {"system": history.names[coming.systems]},
    )


def _drawn(values: Array, tail: float) -> Array:
    """The median and the limits along the last axis, as values that were drawn.

    So counts are whole, and the limits agree with the target's chance.
    """
    return np.quantile(values, [0.5, tail, 1 - tail], -1, method="inverted_cdf").astype(float)


def _ends(downtime: Array, time: float, tail: float, name: str, share: str) -> dict[str, Array]:
    ends = _drawn(downtime, tail)
    return {name: ends, share: np.maximum(1 - ends[[0, 2, 1]] / time, 0)}


def _fan(so_far: Array, length: float, tail: float) -> xr.DataArray:
    exact = {round(share, 12): share for share in (0.25, 0.5, 0.75, tail, 1 - tail)}
    shares = sorted(exact)
    fan = np.quantile(so_far, [exact[k] for k in shares], axis=0, method="inverted_cdf")
    fan = np.pad(fan, ((0, 0), (1, 0)))
    return xr.DataArray(fan, {"quantile": shares, "time": np.linspace(0, length, fan.shape[1])})


def _doubts(history: History, coming: Period) -> list[SparseDataWarning]:
    said = []
    if (finished := int(history.outages.end_seen.sum())) < 10:
        said.append(f"With {finished} outages, the forecast leans on its priors.")
    if (spans := coming.in_spans[-1]) > 2:
        said.append(
            f"The period is {phrases.number(spans)} times as long as the record, which cannot show "
            "the changes that so long a time may bring. A shorter period= (--period) is surer."
        )
    return [*map(SparseDataWarning, said)]
