"""The words of the one page for a manager, which has no model, flag or symbol in it."""

import re
from typing import NamedTuple

import numpy as np

from upstate.data import phrases
from upstate.data.notes import cautions_of
from upstate.data.phrases import chance, count, length, percent
from upstate.data.results import ranked
from upstate.errors import DataError
from upstate.estimators.breakdowns.columns import UNKNOWN
from upstate.report.summary import Tile
from upstate.report.tables import Table
from upstate.validation import Comparison
from upstate.validation.comparison import verdict
from upstate.validation.comparison.found import has_moved, last_change

_LISTED = 4  # systems
FEW_OUTAGES = 10  # with fewer, the page says that it is rough, and does not compare periods
_LONGEST_NAME = 40  # characters


class Brief(NamedTuple):
    """The page's text."""

    extent: str
    tiles: list[Tile]
    sections: dict[str, str]
    systems: Table | None
    cautions: list[str]


def of(result: Comparison) -> Brief:
    """How it has been, how it is, what to expect, and what to do first."""
    if "record" not in result.findings:
        raise DataError("A brief page needs down times, and the record has failure times alone.")
    sections = {
        "How it has been": _past(result),
        "How it is now": _present(result),
        "What to expect": _future(result),
        "What to do first": _first_step(result),
    }
    return Brief(_extent(result), _tiles(result), sections, _systems(result), _cautions(result))


def _extent(result: Comparison) -> str:
    record = result.full_record
    ends = np.array([record.cycles.times.begin.min(), record.calendar.now])
    span = length(float(np.diff(ends)[0]), record.unit)
    if record.dates.known:
        span = " to ".join(text[:10] for text in record.dates.in_words(ends))
    return span if len(record.names) == 1 else f"{len(record.names):,} systems, {span}"


def _tiles(result: Comparison) -> list[Tile]:
    found, unit = result.findings, result.full_record.unit
    tiles = [Tile("Time up so far", _share_so_far(result), "over the whole record")]
    if (now := found.get("now")) and "mean" in now:
        tiles.append(Tile("Time up at present", verdict.average(now, now["mean"]), "on average"))
    if (ahead := found["forecast"]).get("weights"):
        title = f"Downtime to expect in {verdict.when(ahead, unit)}"
        middle, low, high, name = _downtime_ahead(result)
        tiles.append(Tile(title, f"{middle} {name}", f"likely {low} to {high}"))
    return tiles


def _share_so_far(result: Comparison) -> str:
    past = result.findings["record"]
    if not past["outages"]:
        return "100%"
    return percent(past["estimate"], phrases.decimals(*verdict.three(past)))


def _downtime_ahead(result: Comparison) -> list[str]:
    """The median, its two limits and their unit, as the full report rounds them."""
    ahead = result.findings["forecast"]
    ends = verdict.three(ahead["downtime"])
    factor, name = phrases.handy_unit(ends[0] or max(ends), result.full_record.unit)
    scaled = [factor * end for end in ends]
    return [*phrases.drawn_numbers(scaled, verdict.draws_behind(ahead)), name]


def _past(result: Comparison) -> str:
    record, found = result.full_record, result.findings
    down = record.cycles.down
    if not down.present.any():
        return "There was no outage."
    summed = ", summed over the systems" if len(record.names) > 1 else ""
    said = [
        f"{count(int(down.present.sum()), 'outage').capitalize()} cost "
        f"{length(float(down.length.sum()), record.unit)}{summed}. The longest lasted "
        f"{length(float(down.length.max()), record.unit)}."
    ]
    if planned := found.get("planned"):
        what = "What looks like planned work" if planned["rows"] else "Planned work"
        said.append(f"{what} made up {planned['share']:.0%} of the downtime.")
    if result.equivalent:
        delivered = percent(float(result.equivalent["estimate"]))
        said.append(f"With partial outages counted too, {delivered} of the capacity was there.")
    return " ".join(said)


def _present(result: Comparison) -> str:
    record, found = result.full_record, result.findings
    down, said = record.cycles.down[record.cycles.lasts], []
    down_now = down.under_way & record.calendar.watched[: len(down.length)]
    if found.get("left_open"):
        said.append("An outage was still open when the log ended, and no figure here includes it.")
    elif len(record.names) > 1:
        said.append(f"When the record ended, {int(down_now.sum()):,} of the systems were down.")
    elif down_now.any():
        said.append(f"It has been down for {length(float(down.length[0]), record.unit)}.")
    if change := last_change(found):
        when = f" around {change['time'][:10]}" if isinstance(change["time"], str) else ""
        before = percent(change["before"], phrases.decimals(change["before"]) - 1)
        way = "better" if change["better"] else "worse"
        said.append(f"It got {way}{when}. Before that it was up about {before} of the time.")
    elif has_moved(found):
        trend = phrases.series(found["trend"]["directions"])
        said.append(f"There is a trend, so go by the outlook and not by the past: {trend}.")
    elif found["trend"]["status"] == "undetermined":
        said.append("The record cannot show whether it is getting better or worse.")
    else:
        said.append("There is no clear sign that it has got better or worse.")
    return " ".join(said)


def _future(result: Comparison) -> str:
    found, unit = result.findings, result.full_record.unit
    ahead = found["forecast"]
    if "reason" in ahead:
        return "The record gives too little to forecast from."
    middle, low, high, name = _downtime_ahead(result)
    period, draws = verdict.when(ahead, unit), verdict.draws_behind(ahead)
    if not ahead["weights"]:
        return f"That period is over. In {period} there were {middle} {name} of downtime."
    number = verdict.whole_numbers(verdict.three(ahead["outages"]), draws)[0]
    outages = "1 outage" if number == "1" else f"{number} outages"
    share = phrases.drawn_percents(verdict.three(ahead["availability"]), draws)[0]
    summed = ", summed over the systems" if ahead["systems"] > 1 else ""
    text = (
        f"In {period}, expect about {outages} and {middle} {name} of "
        f"downtime{summed}, which is {share} of the time up. More is as likely as less. Nine times "
        f"in ten it would be between {low} and {high} {name}."
    )
    if (target := found.get("target")) and target["next_period"] is not None:
        goal = f"{100 * target['target']:.10g}%"
        text += f" The chance of meeting the target of {goal} is {chance(target['next_period'])}."
    return text


def _first_step(result: Comparison) -> str:
    """The first of these that applies leads: an open outage, the worst systems, a fall, a cause."""
    found, steps = result.findings, []
    if found.get("left_open"):
        steps.append("End the open outage, and have this page made again with it counted.")
    if found.get("fleet", {}).get("most_downtime"):
        steps.append("See to the systems below, which should lose the most time.")
    if (change := last_change(found)) and not change["better"]:
        steps.append("Find out what changed when it got worse, and put that right.")
    steps.append(_on_causes(result) or _on_long_outages(result))
    return " Then ".join([steps[0], *(step[0].lower() + step[1:] for step in steps[1:2])])


def _on_causes(result: Comparison) -> str:
    if not result.causes or result.causes.sizes["group"] < 2:
        return ""
    downtime = result.causes["downtime"].to_series()
    cause, share = downtime.idxmax(), downtime.max() / downtime.sum()
    if cause == UNKNOWN:
        return f"Start recording causes: {share:.0%} of the downtime has none."
    return (
        f"Work on the largest cause, “{_short(str(cause))}”, which brought {share:.0%} of the "
        "downtime."
    )


def _on_long_outages(result: Comparison) -> str:
    record = result.full_record
    lengths = np.sort(record.cycles.down.length[record.cycles.down.present])[::-1]
    if len(lengths) < 2 or not lengths.any():
        return "Keep recording each outage with its cause. There are too few yet to point anywhere."
    longest = max(len(lengths) // 10, 1)
    share = lengths[:longest].sum() / lengths.sum()
    if share < 2 * longest / len(lengths):
        return "Make outages rarer. They are much alike in length, so no few stand out."
    if longest == 1:
        return (
            f"Learn why the longest outage took so long. It alone was {share:.0%} of the downtime."
        )
    return (
        f"Shorten the long outages. The {longest:,} longest, of "
        f"{length(float(lengths[longest - 1]), record.unit)} or more, were {share:.0%} of the "
        "downtime."
    )


def _systems(result: Comparison) -> Table | None:
    if "reason" not in result.systems or not result.findings.get("fleet", {}).get("most_downtime"):
        return None
    table = Table(["System", "Downtime to expect", "Why"], words=(0, 2))
    for name, row in ranked.listed(result.systems)[0].head(_LISTED).iterrows():
        factor, unit = phrases.handy_unit(row["forecast_mean"], result.full_record.unit)
        ends = [factor * row[f"forecast_{end}"] for end in ("mean", "lower", "upper", "mean")]
        mean = phrases.drawn_numbers(ends, result.forecast.sizes["sample"])[-1]
        why = re.sub(r" \([^()]*×\)", "", ranked.why(row))  # the factors are for the full report
        table.rows.append([_short(str(name)), f"{mean} {unit}", why[: 3 * _LONGEST_NAME]])
    return table


def _cautions(result: Comparison) -> list[str]:
    found, said = result.findings, []
    if 0 < (outages := found["record"]["outages"]) < FEW_OUTAGES:
        said.append(f"All this rests on only {count(outages, 'outage')}, so it is rough.")
    elif found["forecast"].get("warnings"):
        said.append("There is reason to doubt the outlook, which the full report explains.")
    if doubts := [text for text in cautions_of(result.data) if text != found.get("left_open")]:
        said.append(
            f"Reading the log raised {count(len(doubts), 'doubt')}, which could change these "
            "figures. The full report has the details."
        )
    return [*said, "The outlook allows only for the kinds of outage that the record has shown."]


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
