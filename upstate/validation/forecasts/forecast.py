"""The downtime and the outages of a coming period."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.dataset import as_record, find_system, system_labels
from upstate.data.periods import to_period
from upstate.data.results import summarise, tail_of
from upstate.errors import (
    DataError,
    MisfitWarning,
    SparseDataWarning,
    UpstateWarning,
    check_count,
    check_target,
    collect_warnings,
    warn,
)
from upstate.models import paths
from upstate.validation.candidates import is_rejected
from upstate.validation.forecasts.ensemble import trend_lasts
from upstate.validation.forecasts.outlook import Outlook, running_share

_FAN = 12  # steps along the period
_ASSUMES = {
    "Regimes": "the present level either holds, or lasts about as long as past ones did and then "
    "moves within their range",
    "Renewal": "the times are independent, with no change of level",
    "Fleet": "each system keeps its own level",
    "Geometric": "the trend goes on for {cycles:,} more cycles, and then holds",
}


def forecast(
    data: xr.Dataset,
    period: Any,
    target: float | None = None,
    system: Any = None,
    level: float = 0.9,
    seed: int = 1,
    *,
    by_system: bool = False,
) -> xr.Dataset:
    """Forecast the period that follows a record, from its current level and its running spell.

    Args:
        data: One record, with at least three finished outages.
        period: Its length: a number in the record's unit, a timedelta, or words such as "90 days".
            It is calendar time, of which service hours or excluded work take their past share.
        target: An availability, such as 0.99, whose chance of being met over the period is wanted.
        system: For a fleet, the system to forecast. The default is the fleet's total.
        level: The level of the intervals.
        seed: The same seed gives the same draws.
        by_system: Add each system's downtime, as `system_estimate`, `system_lower` and
            `system_upper` along `system`.

    Returns:
        Draws of `downtime` and of the number of new `outages`, along `sample`; their `estimate`,
        `lower` and `upper` along `measure`, with availability's; `target_probability`, if there is
        a target; the `fan`, which is quantiles of the downtime so far, along `time`; and each
        `model`'s `weight`. The attribute `assumes` says what the forecast rests on.

    Warns:
        MisfitWarning: The record rejects every model that a forecast can use.
        SparseDataWarning: The record has few outages, or is far shorter than the period.
    """
    period = to_period(data, period)
    tail_of(level)
    if target is not None:
        check_target(target)
    if system is not None:
        find_system(data, as_record(data), system)
    outlook = Outlook.of(data, check_count("seed", seed, 0))
    result = from_outlook(outlook, data, period, target, system, level, seed)
    return result.assign(_each_system(outlook, data, period, level, seed)) if by_system else result


def from_outlook(
    outlook: Outlook,
    data: xr.Dataset,
    period: float,
    target: float | None,
    system: Any,
    level: float,
    seed: int,
) -> xr.Dataset:
    record, rng = outlook.record, np.random.default_rng(seed)
    share, whole = running_share(data), system is None
    times = share * period * np.arange(1, _FAN + 1) / _FAN
    systems = int(outlook.serving.sum()) if whole else 1
    size = outlook.size(times[-1], systems)
    with collect_warnings() as raised:
        if whole:
            outcome = outlook.total(times, size, rng)
        else:
            chosen = find_system(data, record, system)
            if not outlook.serving[chosen]:
                raise DataError(f"{system!r} was no longer being watched when the record ended.")
            (outcome,) = outlook.each(np.array([chosen]), times, size, rng)
    by_stream = whole and outlook.stream is not None
    ensemble = outlook.stream.ensemble if whole and outlook.stream else outlook.ensemble
    doubts = _doubts(outlook, ensemble.fits, ensemble.weights, times[-1]) + raised
    doubts = list({str(doubt): doubt for doubt in doubts}.values())
    for doubt in doubts:
        warn(doubt)
    order = rng.permutation(size)
    result = _labelled(paths.Outcome(*(x[order] for x in outcome)), times, systems, target, level)
    weights = [ensemble.weights.get(name, 0.0) for name in ensemble.fits]
    return (
        result.assign(weight=("model", weights))
        .assign_coords(model=list(ensemble.fits), time=result["time"].values / share)
        .assign_attrs(
            period=period,
            level=level,
            systems=systems,
            running_share=share,
            time_unit=data.attrs.get("time_unit", ""),
            assumes=_assumptions(outlook, ensemble.weights, by_stream, whole, share),
            notes="\n".join(map(str, doubts)),
            **({} if whole else {"system": str(system)}),
        )
    )


def _each_system(
    outlook: Outlook, data: xr.Dataset, period: float, level: float, seed: int
) -> xr.Dataset:
    """`estimate`, `lower` and `upper` of the downtime of each system in service."""
    systems, rng = np.flatnonzero(outlook.serving), np.random.default_rng(seed)
    with collect_warnings():
        length = period * running_share(data)
        each = outlook.each(systems, np.array([length]), outlook.size(length, len(systems)), rng)
        ends = summarise(np.array([outcome.downtime[:, 0] for outcome in each]), level)
    labels = system_labels(data, outlook.record)[systems]
    columns = zip(("estimate", "lower", "upper"), ends, strict=False)
    return xr.Dataset(
        {f"system_{name}": ("system", values) for name, values in columns}, {"system": labels}
    )


def _labelled(
    outcome: paths.Outcome, times: Any, systems: int, target: float | None, level: float
) -> xr.Dataset:
    downtime, span, tail = outcome.downtime[:, -1], systems * times[-1], tail_of(level)
    measures = {
        "downtime": downtime,
        "outages": outcome.outages,
        "availability": 1 - downtime / span,
    }
    # Values that were drawn, so that counts are whole and the three agree with the target's chance.
    ends = np.quantile([*measures.values()], [0.5, tail, 1 - tail], axis=1, method="inverted_cdf")
    ends[:, 2] = 1 - ends[[0, 2, 1], 0] / span
    shares = sorted({round(share, 12) for share in (tail, 0.25, 0.5, 0.75, 1 - tail)})
    fan = np.quantile(outcome.downtime, shares, axis=0, method="inverted_cdf")
    result = xr.Dataset(
        {
            "downtime": ("sample", downtime),
            "outages": ("sample", outcome.outages),
            **{
                k: ("measure", v) for k, v in zip(("estimate", "lower", "upper"), ends, strict=True)
            },
            "fan": (("quantile", "time"), np.pad(fan, ((0, 0), (1, 0)))),
        },
        {"measure": list(measures), "quantile": shares, "time": np.append(0, times)},
    )
    if target is None:
        return result
    chance = float(np.mean(downtime <= (1 - target) * span))
    return result.assign(target_probability=chance).assign_attrs(target=target)


def _doubts(outlook: Outlook, fits: Any, weights: Any, period: float) -> list[UpstateWarning]:
    record = outlook.record
    doubts: list[UpstateWarning] = []
    if all(is_rejected(fits[name]) for name in weights):
        doubts.append(
            MisfitWarning(
                "The record rejects every model that a forecast can use. Run a backtest on it "
                "before you rely on this one."
            )
        )
    sampling = (w for name in weights for w in fits[name].warnings)
    doubts += [w for w in sampling if not isinstance(w, MisfitWarning | SparseDataWarning)]
    if (finished := int(record.down.end_seen.sum())) < 10:
        doubts.append(
            SparseDataWarning(f"With {finished} outages, the forecast leans on its priors.")
        )
    span = record.spans.max()
    if period > 2 * span:
        doubts.append(
            SparseDataWarning(
                f"The period is {phrases.number(period / span)} times as long as the record, which "
                "cannot show the changes that so long a time may bring. A shorter period= "
                "(--period) is surer."
            )
        )
    return doubts


def _assumptions(
    outlook: Outlook, weights: dict[str, float], by_stream: bool, whole: bool, share: float
) -> str:
    said = [
        _ASSUMES[name].format(cycles=trend_lasts(outlook.record))
        + (f" ({name}, {weight:.0%})" if len(weights) > 1 else f" ({name})")
        for name, weight in sorted(weights.items(), key=lambda item: -item[1])
    ]
    opening = (
        "It takes the fleet's outages as one stream, and assumes" if by_stream else "It assumes"
    )
    text = f"{opening} that {'; or that '.join(said)}."
    if outlook.stream is not None and not whole:
        text += " The system's rate of failures also follows the whole fleet's."
    if whole and (gone := int(np.sum(~outlook.serving))):
        text += f" It leaves out {phrases.count(gone, 'system')} no longer watched."
    if share < 1:
        text += (
            f" It counts the {100 * share:.3g}% of the period for which the clock runs, as so far."
        )
    if outlook.record.any_censored:
        text += " It is for spells that run their full length, with no planned stops."
    return text
