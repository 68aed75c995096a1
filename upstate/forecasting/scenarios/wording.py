"""What the scenarios come to, and what that rests on, in words."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from upstate.data import phrases, precision
from upstate.data.record.history import History
from upstate.forecasting import causes
from upstate.forecasting.scenarios.scenario import Scenario

CAVEAT = "This is what follows if a change has that effect. It cannot show that the change will."
_CLOSE = 0.05  # a share of a saving, or of the downtime, that is too small to act on


def ranked(table: xr.Dataset) -> xr.Dataset:
    """The scenarios, the best first: by net gain if there are costs, and else by saving."""
    worth = table["net_gain" if "net_gain" in table else "estimate"].values
    return table.isel(scenario=np.argsort(-worth, kind="stable"))


def when(table: xr.Dataset) -> str:
    """The period, as it follows "over"."""
    attrs = table.attrs
    return str(
        attrs.get("name") or f"the next {phrases.period(attrs['period'], attrs['time_unit'])}"
    )


def draws_behind(table: xr.Dataset) -> int:
    """The number of draws that decides how many digits the figures have."""
    return min(table.sizes["sample"], precision.MOST_DRAWS)


def verdict(table: xr.Dataset) -> str:
    """Which scenario saves most, and which pays best."""
    order = np.argsort(-table["estimate"].values, kind="stable")
    names, savings = table["scenario"].values[order].tolist(), table["estimate"].values[order]
    if not savings[0] > 0:
        return f"Over {when(table)}, no scenario is expected to save any downtime. {CAVEAT}"
    best = table.isel(scenario=order[0])
    ends = [float(best[end]) for end in ("estimate", "lower", "upper")]
    saving = phrases.drawn_length(ends, table.attrs["time_unit"], draws_behind(table))
    to_come = float(table["downtime"].mean()) - table.attrs["downtime_so_far"]
    share = phrases.number(100 * ends[0] / to_come, digits=2)
    saves = "saves most: expect" if len(names) > 1 else "is expected to save"
    said = [
        f"Over {when(table)}, {names[0]!r} {saves} {saving}, or {share}% of the downtime to come."
    ]
    if close := [repr(names[k]) for k in np.flatnonzero(savings > (1 - _CLOSE) * savings[0])[1:]]:
        said.append(f"You would save about as much with {phrases.some(close, 3)}.")
    if "net_gain" in table:
        said.append(_of_costs(ranked(table).isel(scenario=0), len(names)))
    return " ".join([*said, CAVEAT])


def _of_costs(best: xr.Dataset, scenarios: int) -> str:
    if not best["net_gain"] > 0:
        return f"{'None is' if scenarios > 1 else 'It is not'} expected to pay for itself."
    which = (
        f"After costs, {best['scenario'].item()!r} gains most, and it" if scenarios > 1 else "It"
    )
    return f"{which} pays for itself with a chance of {phrases.chance(float(best['chance_pays']))}."


def not_ranked(own: causes.Causes, history: History) -> str:
    """Words on the downtime that a ranking of the main causes leaves out, or ""."""
    ranked = np.isin(own.names, own.actionable)[own.of_pieces]
    share = np.average(~ranked, weights=history.timeline.down.amount) if ranked.any() else 0
    if share < _CLOSE:
        return ""
    return f" Rare and unknown causes are not ranked, and had {share:.0%} of the record's downtime."


def assumptions(history: History, scenarios: Sequence[Scenario], ahead: xr.Dataset) -> str:
    """The forecast's assumptions, and those that these scenarios add."""
    said = [ahead.attrs["assumes"]]
    if any(one.causes is not None for one in scenarios):
        said.append(causes.ASSUMES)
        if history.systems > 1:
            said.append("All the systems count alike in that.")
    if history.outages.running.any():
        said.append("An outage that is open now can be shortened by a change, and not prevented.")
        if any(one.worst and one.failures < 1 for one in scenarios):
            said.append(
                "The worst systems may be so for their open outages, which fewer failures leave."
            )
    if spent := float(ahead["downtime_so_far"]):
        lost = phrases.length(spent, history.record.unit)
        said.append(f"Each availability includes the {lost} lost in the period so far.")
    if history.timeline.partial:
        said.append("It counts full outages alone, and no partial loss.")
    return " ".join(said)
