"""Every frequentist answer for one record, as the command and the comparison show them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.dataset import as_record, notes_of, require_cycles
from upstate.data.results import tail_of
from upstate.errors import DataError, UpstateWarning, collect_warnings
from upstate.estimators.checks import check_assumptions
from upstate.estimators.limiting import METHODS, limiting_availability
from upstate.estimators.means import mtbf, mttr

ASSUMPTIONS = {
    "auto": "allows for dependence and skew",
    "jackknife": "the papers' CAN interval; needs hundreds of cycles",
    "iid": "independent cycles",
    "exponential": "the textbook's independent exponential times",
    "marshall_olkin": "exponential times with a common shock",
    "bear": "the BEAR(1) process",
}


@dataclass(frozen=True)
class Summary:
    intervals: xr.Dataset
    """Along `method`. A method that does not apply is NaN, and its `note` says why."""
    means: xr.Dataset
    """Along `measure`: mtbf and mttr."""
    checks: xr.Dataset | None
    systems: xr.Dataset | None
    warnings: tuple[UpstateWarning, ...]
    """Those of the default interval."""


def side_by_side(dim: str, results: dict[str, xr.Dataset | str]) -> xr.Dataset:
    """Scalar results along a new dimension. A string stands for a result that could not be had."""
    columns: dict[str, Sequence[float | str]] = {
        name: [
            np.nan if isinstance(r, str) or name not in r else float(r[name])
            for r in results.values()
        ]
        for name in ("estimate", "lower", "upper", "se")
    }
    columns["note"] = [r if isinstance(r, str) else " ".join(notes_of(r)) for r in results.values()]
    return xr.Dataset(
        {name: (dim, list(values)) for name, values in columns.items()}, {dim: list(results)}
    )


def summarise(data: xr.Dataset, level: float, methods: Sequence[str] = METHODS) -> Summary:
    cycles = as_record(data)
    require_cycles(cycles)
    tail_of(level)
    results: dict[str, xr.Dataset | str] = {}
    doubts: list[UpstateWarning] = []
    for method in methods:
        with collect_warnings() as raised:
            try:
                result = limiting_availability(data, method, level)
                has_width = result["upper"] - result["lower"] > 1e-12 or method == methods[0]
                results[method] = result if has_width else "The data vary too little for it."
            except DataError as error:
                if method == methods[0] and cycles.repairs is not None:
                    raise
                results[method] = str(error)
        if method == methods[0]:
            doubts += raised
    with collect_warnings():
        means = {"mtbf": mtbf(data, level=level)}
        systems = None
        if cycles.repairs is not None:
            means["mttr"] = mttr(data, level=level)
            if len(cycles.starts) > 1:
                up, down = cycles.up, cycles.down
                systems = limiting_availability(data, level=level, by_system=True).assign(
                    outages=("system", np.add.reduceat(down.present, cycles.starts, dtype=int)),
                    observed=("system", np.add.reduceat(up.length + down.length, cycles.starts)),
                )
    checks = check_assumptions(data) if cycles.up.complete.sum() >= 3 else None
    return Summary(
        side_by_side("method", results).assign_attrs(level=level),
        side_by_side("measure", dict(means)),
        checks,
        systems,
        tuple(doubts),
    )


def answer(row: xr.Dataset, level: float) -> str:
    ends = [float(row[name]) for name in ("estimate", "lower", "upper")]
    estimate, lower, upper = (phrases.percent(end, phrases.decimals(*ends)) for end in ends)
    return (
        f"Availability is {estimate}, with a {100 * level:g}% interval from {lower} to {upper}. "
        f"That is {phrases.yearly_downtime(*ends)} of downtime a year."
    )


def findings(checks: xr.Dataset | None, cycles: int) -> list[str]:
    """What the checks of trend and dependence found, in plain words."""
    if checks is None or cycles < 10:
        return ["The record is too short to show whether it trends or has dependence."]

    def direction(check: str, words: tuple[str, str]) -> list[str]:
        if check not in checks["check"] or not checks["p_value"].sel(check=check) < 0.01:
            return []
        return [words[int(checks["statistic"].sel(check=check) > 0)]]

    found = []
    if checks["trend"]:
        ways = direction(
            "trend_up_robust", ("up times are getting shorter", "up times are getting longer")
        )
        ways += direction(
            "trend_down_robust", ("repairs are getting shorter", "repairs are getting longer")
        )
        found.append(
            f"The record shows a trend: {' and '.join(ways)}. So limiting availability is in "
            "doubt. The figure describes the period on record, and need not hold for the next."
        )
    ways = []
    if checks["serial_dependence"]:
        ways += direction(
            "serial_up_rank", ("long and short up times alternate", "short up times come in runs")
        )
        ways += direction(
            "serial_down_rank", ("long and short repairs alternate", "long repairs come in runs")
        )
    if checks["up_down_dependence"]:
        ways += direction(
            "up_down_rank", ("short runs end in long repairs", "long runs end in long repairs")
        )
        ways += direction(
            "down_up_rank",
            ("long repairs are followed by short runs", "long repairs are followed by long runs"),
        )
    if ways:
        found.append(f"{'It also' if found else 'The record'} shows dependence: {'; '.join(ways)}.")
    missing = [
        name for name, seen in (("trend", checks["trend"]), ("dependence", ways)) if not seen
    ]
    return found + ([f"The checks found no clear {' or '.join(missing)}."] if missing else [])
