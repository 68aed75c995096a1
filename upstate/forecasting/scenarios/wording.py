"""What the scenarios come to, and what that rests on, in words."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from upstate.data import phrases, precision
from upstate.data.record.history import History
from upstate.data.results import ENDS
from upstate.forecasting import causes
from upstate.forecasting.scenarios.scenario import Scenario

CAVEAT = "This is what follows if a change has that effect. It cannot show that the change will."
_CLOSE = 0.05  # a share of a saving, or of the downtime, that is too small to act on


def ranked(table: xr.Dataset) -> xr.Dataset:
    """Return the scenarios, the best first: by net gain if there are costs, and else by saving."""
    worth = table["net_gain" if "net_gain" in table else "estimate"].values
    return table.isel(scenario=np.argsort(-worth, kind="stable"))


def when(table: xr.Dataset) -> str:
    """Return the period's name, or words such as "the next 90 days", to follow "over"."""
    attrs = table.attrs
    return str(
        attrs.get("name") or f"the next {phrases.period(attrs['period'], attrs['time_unit'])}"
    )


def draws_behind(table: xr.Dataset) -> int:
    """Return the number of draws that decides how many digits the table's figures have."""
    return min(table.sizes["sample"], precision.MOST_DRAWS)


def verdict(table: xr.Dataset) -> str:
    """Return a paragraph on which scenario of a `what_if` table saves most, and which pays best."""
    order = np.argsort(-table["estimate"].values, kind="stable")
    names, savings = table["scenario"].values[order].tolist(), table["estimate"].values[order]
    if not savings[0] > 0:
        return f"Over {when(table)}, no scenario is expected to save any downtime. {CAVEAT}"
    best = table.isel(scenario=order[0])
    ends = [float(best[end]) for end in ENDS]
    saving = phrases.drawn_length(ends, table.attrs["time_unit"], draws_behind(table))
    to_come = float(table["downtime"].mean()) - table.attrs["downtime_so_far"]
    share = phrases.number(100 * ends[0] / to_come, digits=2)
    saves = "saves most: expect" if len(names) > 1 else "is expected to save"
    sentences = [
        f"Over {when(table)}, {names[0]!r} {saves} {saving}, or {share}% of the downtime to come."
    ]
    near_the_best = np.flatnonzero(savings > (1 - _CLOSE) * savings[0])
    if close := [repr(names[k]) for k in near_the_best[1:]]:
        sentences.append(f"You would save about as much with {phrases.some(close, 3)}.")
    if "net_gain" in table:
        sentences.append(_of_costs(ranked(table).isel(scenario=0), len(names)))
    return " ".join([*sentences, CAVEAT])


def _of_costs(best: xr.Dataset, scenarios: int) -> str:
    """Return a sentence on whether the `best` of so many scenarios pays for itself."""
    if not best["net_gain"] > 0:
        return f"{'None is' if scenarios > 1 else 'It is not'} expected to pay for itself."
    which = (
        f"After costs, {best['scenario'].item()!r} gains most, and it" if scenarios > 1 else "It"
    )
    return f"{which} pays for itself with a chance of {phrases.chance(float(best['chance_pays']))}."


def not_ranked(all_causes: causes.Causes, history: History) -> str:
    """Return a sentence, after a space, on the share of downtime from rare and unknown causes.

    A ranking of the main causes leaves that out. It is "" if the share is small, or is the whole.
    """
    is_ranked = np.isin(all_causes.names, all_causes.actionable)[all_causes.of_pieces]
    if not is_ranked.any():
        return ""
    share = np.average(~is_ranked, weights=history.timeline.down.amount)
    if share < _CLOSE:
        return ""
    return f" Rare and unknown causes are not ranked, and had {share:.0%} of the record's downtime."


def assumptions(history: History, scenarios: Sequence[Scenario], ahead: xr.Dataset) -> str:
    """Return a paragraph of what the forecast `ahead` assumes, and what these scenarios add."""
    sentences = [ahead.attrs["assumes"]]
    if any(scenario.causes is not None for scenario in scenarios):
        sentences.append(causes.ASSUMES)
        if history.systems > 1:
            sentences.append("All the systems count alike in that.")
    if history.outages.running.any():
        sentences.append(
            "An outage that is open now can be shortened by a change, and not prevented."
        )
        if any(scenario.worst and scenario.failures < 1 for scenario in scenarios):
            sentences.append(
                "The worst systems may be so for their open outages, which fewer failures leave."
            )
    if spent := float(ahead["downtime_so_far"]):
        lost = phrases.length(spent, history.record.unit)
        sentences.append(f"Each availability includes the {lost} lost in the period so far.")
    if history.timeline.partial:
        sentences.append("It counts full outages alone, and no partial loss.")
    return " ".join(sentences)
