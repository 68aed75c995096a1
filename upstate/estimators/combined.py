"""A group of systems as one record, beside what its members would give if they failed apart."""

import numpy as np
import xarray as xr
from scipy import special

from upstate.data import phrases
from upstate.data.making.combining import Group, as_one
from upstate.data.notes import add_notes
from upstate.data.record import Record, RecordLike
from upstate.data.results import tail_of
from upstate.errors import collect_warnings
from upstate.estimators.shared import member_bound, members

_LEVEL = 0.95


def combine(data: RecordLike, down_when: str | int) -> xr.Dataset:
    """Return the record of a group of systems as one, from what was observed.

    It covers the time when all were watched. Excluded work on any of them stops its clock. Its
    downtime is charged to the earliest outage that is still open.

    Args:
        data: A fleet that was read from a log.
        down_when: `"any"`, as for systems in series; `"all"`, as for redundant ones; or the number
            that must be down at once.

    Returns:
        One system's record. The attribute `independent_availability` is what the group would have
        had if its systems, each as available as it was, had failed independently. Its 95% interval,
        from each one's whole record, is `independent_lower` to `independent_upper`. The attribute
        `combined` sets the two side by side in words. The group's own default interval goes no
        lower than the members' limits allow.
    """
    record = Record.on_calendar(data)
    group = as_one(record, down_when)
    down = record.cycles.down.length[record.cycles.down.present]
    with collect_warnings():  # the group's own interval gives those that bear on it
        # A member with no outage is taken to be mended as fast as the others.
        limits = members.Limits.of(record, _LEVEL, float(down.mean()) if down.any() else None)
    systems = len(group.shares_down)
    size = members.affordable(systems, group.least)
    shares = limits.share_down(members.normal_scores(systems, size, np.random.default_rng(1)))
    shares[:, 0] = group.shares_down
    independent = 1 - members.group(members.Members(shares, np.ones_like(shares)), group.least)[0]
    lower, upper = np.quantile(independent[1:], [tail_of(_LEVEL), 1 - tail_of(_LEVEL)])
    ends = [
        float(end)
        for end in (independent[0], min(lower, independent[0]), max(upper, independent[0]))
    ]
    names = "independent_availability", "independent_lower", "independent_upper"
    group.data.attrs |= dict(zip(names, ends, strict=True))
    group.data.attrs["combined"] = _in_words(group, ends, size)
    add_notes(group.data, group.data.attrs["combined"])
    worst = special.expit(limits.log_odds[:, limits.scores > 0])
    lowest = 1 - member_bound.most_down(worst, group.least)
    group.data.attrs[member_bound.ATTRIBUTE] = member_bound.to_text(
        group.data, [*members.LEVELS], lowest
    )
    return group.data


def _in_words(group: Group, independent: list[float], draws: int) -> str:
    """Set the group's downtime beside what independent members would give, in sentences.

    `independent` is their availability and its two limits, from so many `draws`.
    """
    data, systems, chance = group.data, len(group.shares_down), 1 - independent[0]
    unit, down = data.attrs["time_unit"], float(data["down"].sum())
    observed = down + float(data["up"].sum())
    rule = {1: "any is", systems: "all are"}.get(group.least, f"at least {group.least:,} are")
    outages = phrases.count(int(np.sum(data["down"] > 0)), "outage")
    _, lower, upper = phrases.drawn_percents(independent, draws)
    text = (
        f"The {systems:,} systems count as one, which is down when {rule}. It was down for "
        f"{phrases.length(down, unit)}, in {outages}. Had they failed independently, it would have "
        f"been down for about {phrases.length(chance * observed, unit)}, an availability of "
        f"{phrases.percent(independent[0])} ({100 * _LEVEL:g}% interval {lower} to {upper})"
    )
    if down and chance:
        text += f", so it lost {phrases.number(down / observed / chance)} times as much"
    return f"{text}."
