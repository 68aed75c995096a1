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
from upstate.report import rounding
from upstate.report.summary import Tile
from upstate.report.tables import Table
from upstate.validation import Comparison
from upstate.validation.comparison import verdict
from upstate.validation.comparison.found import has_moved, last_change

_LISTED = 4  # systems
FEW_OUTAGES = 10  # with fewer, the page says that it is rough, and does not compare periods
_LONGEST_NAME, _LONGEST_REASON = 40, 120  # characters


class Brief(NamedTuple):
    """Hold the brief page's text: what it covers, its key figures, paragraphs and cautions."""

    extent: str
    tiles: list[Tile]
    sections: dict[str, str]
    systems: Table | None
    cautions: list[str]


def of(result: Comparison) -> Brief:
    """Return the brief page's text: the past, the present, what to expect, and what to do first."""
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
    """Return what the record covers: its dates or its length, after any number of systems."""
    record = result.full_record
    ends = np.array([record.cycles.times.begin.min(), record.calendar.now])
    span = length(float(np.diff(ends)[0]), record.unit)
    if record.dates.known:
        span = " to ".join(text[:10] for text in record.dates.in_words(ends))
    return span if len(record.names) == 1 else f"{len(record.names):,} systems, {span}"


def _tiles(result: Comparison) -> list[Tile]:
    """Return the key figures: time up so far and at present, and the downtime to expect."""
    found, unit = result.findings, result.full_record.unit
    tiles = [Tile("Time up so far", _share_so_far(result), "over the whole record")]
    now, ahead = found.get("now"), found["forecast"]
    if now and "mean" in now:
        average = verdict.average(now, now["mean"])
        tiles.append(Tile("Time up at present", average, "on average, with rare long outages"))
    if ahead.get("weights"):
        title = f"Downtime to expect in {verdict.when(ahead, unit)}"
        lost = _downtime_ahead(result)
        likely = f"likely {lost.lower} to {lost.upper}{_summed(ahead['systems'])}"
        tiles.append(Tile(title, f"{lost.figure} {lost.unit}", likely))
    return tiles


def _share_so_far(result: Comparison) -> str:
    """Return the availability over the whole record, as a percentage in text."""
    past = result.findings["record"]
    if not past["outages"]:
        return "100%"
    return percent(past["estimate"], phrases.decimals(*verdict.three(past)))


def _downtime_ahead(result: Comparison) -> rounding.Rounded:
    """Return the forecast's median downtime and its limits, as the full report rounds them."""
    ahead = result.findings["forecast"]
    ends = verdict.three(ahead["downtime"])
    return rounding.median_downtime(ends, result.full_record.unit, verdict.draws_behind(ahead))


def _past(result: Comparison) -> str:
    """Return a paragraph on the record's outages and downtime, with any planned or partial ones."""
    record, found = result.full_record, result.findings
    down = record.cycles.down
    if not down.present.any():
        return "There was no outage."
    summed = _summed(len(record.names))
    sentences = [
        f"{count(int(down.present.sum()), 'outage').capitalize()} cost "
        f"{length(float(down.length.sum()), record.unit)}{summed}. The longest lasted "
        f"{length(float(down.length.max()), record.unit)}."
    ]
    if 0 < (outages := found["record"]["outages"]) < FEW_OUTAGES:
        sentences.append(f"This page rests on only {count(outages, 'outage')}, so it is rough.")
    if planned := found.get("planned"):
        what = "What looks like planned work" if planned["rows"] else "Planned work"
        sentences.append(f"{what} made up {planned['share']:.0%} of the downtime.")
    if result.equivalent:
        delivered = percent(float(result.equivalent["estimate"]))
        sentences.append(
            f"With partial outages counted too, {delivered} of the capacity was there."
        )
    return " ".join(sentences)


def _present(result: Comparison) -> str:
    """Return a paragraph on what was down at the end, and on any change for better or worse."""
    record, found = result.full_record, result.findings
    down, sentences = record.cycles.down[record.cycles.lasts], []
    down_now = down.under_way & record.calendar.watched[: len(down.length)]
    if found.get("left_open"):
        sentences.append(
            "An outage was still open when the log ended, and no figure here includes it."
        )
    elif len(record.names) > 1:
        sentences.append(
            f"When the record ended, {int(down_now.sum()):,} of the systems were down."
        )
    elif down_now.any():
        sentences.append(f"It has been down for {length(float(down.length[0]), record.unit)}.")
    if change := last_change(found):
        when = f" around {change['time'][:10]}" if isinstance(change["time"], str) else ""
        before = percent(change["before"], phrases.decimals(change["before"]) - 1)
        way = "better" if change["better"] else "worse"
        sentences.append(f"It got {way}{when}. Before that it was up about {before} of the time.")
    elif has_moved(found):
        trend = phrases.series(found["trend"]["directions"])
        sentences.append(f"There is a trend: {trend}.")
    elif found["trend"]["status"] == "undetermined":
        sentences.append("The record cannot show whether it is getting better or worse.")
    else:
        sentences.append("There is no clear sign that it has got better or worse.")
    return " ".join(sentences)


def _future(result: Comparison) -> str:
    """Return a paragraph on the outages and downtime to expect, and the chance of any target."""
    found, unit = result.findings, result.full_record.unit
    ahead = found["forecast"]
    if "reason" in ahead:
        return "The record gives too little to forecast from."
    lost = _downtime_ahead(result)
    period, draws = verdict.when(ahead, unit), verdict.draws_behind(ahead)
    if not ahead["weights"]:
        return f"That period is over. In {period} there were {lost.figure} {lost.unit} of downtime."
    number = verdict.whole_numbers(verdict.three(ahead["outages"]), draws)[0]
    outages = "1 outage" if number == "1" else f"{number} outages"
    share = phrases.drawn_percents(verdict.three(ahead["availability"]), draws)[0]
    summed = _summed(ahead["systems"])
    text = (
        f"In {period}, expect about {outages} and {lost.figure} {lost.unit} of "
        f"downtime{summed}, which is {share} of the time up. That is the middle outcome: half "
        "the time it would be worse. Nine times in ten the downtime would be "
        f"between {lost.lower} and {lost.upper} {lost.unit}."
    )
    target = found.get("target")
    if target and target["next_period"] is not None:
        goal = f"{100 * target['target']:.10g}%"
        text += f" The chance of meeting the target of {goal} is {chance(target['next_period'])}."
    return text


def _first_step(result: Comparison) -> str:
    """Return advice on what to do first, and on what to do next if a second step applies.

    In order, the steps are about an open outage, the worst systems, a fall in the level, and the
    largest cause or else the long outages.
    """
    found, steps = result.findings, []
    if found.get("left_open"):
        steps.append("End the open outage, and have this page made again with it counted.")
    if found.get("fleet", {}).get("most_downtime"):
        steps.append("See to the systems below, which are expected to lose the most time.")
    change = last_change(found)
    if change and not change["better"]:
        steps.append("Find out what changed when it got worse, and put that right.")
    steps.append(_on_causes(result) or _on_long_outages(result))
    if len(steps) == 1:
        return steps[0]
    first, second = steps[:2]
    return f"{first} Then {second[0].lower()}{second[1:]}"


def _on_causes(result: Comparison) -> str:
    """Return advice on the cause of most downtime, or "" if there are not two causes to compare."""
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
    """Return advice to shorten the longest tenth of outages or, if all are alike, to have fewer."""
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
    """Return a table of the few worst systems, with the downtime to expect and why, or None."""
    if "reason" not in result.systems or not result.findings.get("fleet", {}).get("most_downtime"):
        return None
    table = Table(["System", "Downtime to expect", "Why"], words=(0, 2))
    for name, row in ranked.listed(result.systems)[0].head(_LISTED).iterrows():
        lost = rounding.mean_downtime(row, result.full_record.unit, result.forecast.sizes["sample"])
        why = re.sub(r" \([^()]*×\)", "", ranked.why(row))  # the factors are for the full report
        table.rows.append([_short(str(name)), f"{lost.figure} {lost.unit}", why[:_LONGEST_REASON]])
    return table


def _cautions(result: Comparison) -> list[str]:
    """Return the cautions on any doubts, and the one that is always given."""
    found, cautions = result.findings, []
    outages = found["record"]["outages"]
    # Few outages are a reason for doubt that the first paragraph has already given.
    if found["forecast"].get("warnings") and not 0 < outages < FEW_OUTAGES:
        cautions.append("There is reason to doubt the outlook, which the full report explains.")
    if doubts := [text for text in cautions_of(result.data) if text != found.get("left_open")]:
        cautions.append(
            f"Reading the log raised {count(len(doubts), 'doubt')}, which could change these "
            "figures. The full report has the details."
        )
    return [*cautions, "The outlook allows only for the kinds of outage that the record has shown."]


def _summed(systems: int) -> str:
    """Return the words that follow a downtime if it is a total over several systems, or ""."""
    return ", summed over the systems" if systems > 1 else ""


def _short(name: str) -> str:
    """Return a name, cut short with an ellipsis if it is too long for the page."""
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
