"""The first screen, for the person who runs the system: the page and the terminal share it."""

import re
from typing import NamedTuple

from upstate.data import phrases, precision
from upstate.data.phrases import NO_UNIT, chance, length, percent
from upstate.data.results import ENDS
from upstate.report.group_tables import as_mean
from upstate.report.tables import Table
from upstate.validation import Comparison
from upstate.validation.comparison import verdict, verdict_on_methods
from upstate.validation.comparison.found import Ends, Found, has_moved, last_change

_TOPICS = {
    "ahead": {"forecast": "What comes next", "target": "The target", "wear": "Wear"},
    "summary": {
        "choice": "What to quote",
        "record": "The record",
        "models": "The models",
        "textbook": "The textbook",
    },
}


class Tile(NamedTuple):
    """Hold the text of one key figure: its title, the figure, a line beneath, and any dates."""

    title: str
    figure: str
    beneath: str
    dates: str = ""


def _share_tile(title: str, ends: list[float], level: float) -> Tile:
    """Return a tile for an availability, from its estimate and two limits at the `level`."""
    estimate, lower, upper = (percent(end, phrases.decimals(*ends)) for end in ends)
    return Tile(title, estimate, f"{100 * level:g}%: {lower} to {upper}")


def _average_tile(when: str, ends: Ends, mean: float | None, level: float, draws: int) -> Tile:
    """Return a tile for a `mean` availability, with the median and the interval `ends` beneath.

    An average is shown, to match the record's own beside it. A result that was saved without a mean
    shows the median. `when` ends the title, and the number of `draws` decides the digits.
    """
    median, lower, upper = phrases.drawn_percents(verdict.three(ends), draws)
    interval = f"{100 * level:g}%: {lower} to {upper}"
    if mean is None:
        return Tile(f"Median {when}", median, interval)
    figure = verdict.average(ends, mean, draws)
    return Tile(f"Average {when}", figure, f"median {median}; {interval}")


def tiles(result: Comparison) -> list[Tile]:
    """Return the first screen's key figures: availability over the record, now and ahead.

    A record of failures alone has its MTBF instead, and one with no outage has lower bounds.
    """
    found, level = result.findings, result.settings["level"]
    unit, row = result.data.attrs.get("time_unit", ""), result.intervals.sel({"method": "auto"})
    mtbf = [float(result.means[end].sel(measure="mtbf")) for end in ENDS]
    if row["estimate"].isnull():
        spread = length(mtbf[0], unit, *mtbf[1:]).partition(" (")[2].rstrip(")")
        return [
            Tile("Mean time between failures", length(mtbf[0], unit), f"{100 * level:g}%: {spread}")
        ]
    partial = []
    if result.equivalent:
        ends = [float(result.equivalent[end]) for end in ENDS]
        partial.append(_share_tile("Equivalent, over the record", ends, level))
    if row.attrs.get("outages") == 0:
        shown = [Tile("MTBF is at least", length(mtbf[1], unit), "no outage was seen")]
        if "typical_repair" in row.attrs:
            repair = f"if repairs average {length(row.attrs['typical_repair'], unit)}"
            shown.append(Tile("Availability is at least", percent(float(row["lower"])), repair))
        return shown + partial
    past = _share_tile("Average over the record", [float(row[end]) for end in ENDS], level)
    return [past, *partial, *now_and_ahead(found, level, unit)]


def now_and_ahead(
    found: Found, level: float, unit: str, draws: int = precision.MOST_DRAWS
) -> list[Tile]:
    """Return the tiles for the present level, the forecast and a target, where there are any.

    `level` and `draws` are those of the present level's interval. The forecast has its own.
    """
    shown = []
    if now := found.get("now"):
        shown.append(_average_tile("at the present level", now, now.get("mean"), level, draws))
    ahead = found.get("forecast", {})
    if "availability" not in ahead:
        return shown
    period, is_over = verdict.when(ahead, unit), not ahead["weights"]
    dates = phrases.dates(ahead["start"], ahead["end"]) if "start" in ahead else ""
    mean, paths = ahead.get("mean_availability"), verdict.draws_behind(ahead)
    tile = _average_tile(
        f"expected over {period}", ahead["availability"], mean, ahead["level"], paths
    )
    if is_over:
        tile = Tile(f"Over {period}", tile.figure, "as it was")
    shown.append(tile if dates == period else tile._replace(dates=dates))
    target = found.get("target")
    if target and target["next_period"] is not None and not is_over:
        title = f"Chance of {100 * target['target']:.10g}%"
        shown.append(Tile(title, chance(target["next_period"]), f"over {period}"))
    return shown


def lead(result: Comparison) -> list[str]:
    """Return the report's opening paragraphs: the answer, and what the tiles cannot say."""
    found, paragraphs = result.findings, [result.verdict["answer"]]
    ahead = found.get("forecast", {})
    if "down_now" in ahead and ahead["systems"] == 1 and not found.get("left_open"):
        paragraphs.insert(0, ahead["down_now"])
    paragraphs += [
        result.verdict[topic]
        for topic in ("planned", "equivalent", "combined")
        if topic in result.verdict
    ]
    paragraphs += filter(None, [result.verdict.get("beside_the_record")])
    if change := last_change(found):
        paragraphs.append(verdict.change(change, result.data.attrs.get("time_unit", "")))
    if "availability" in ahead and has_moved(found):
        paragraphs.append("Plan with the forecast, and not with the figure for the whole record.")
    elif "target" in found and found["target"]["next_period"] is None:
        paragraphs.append(result.verdict["target"])
    return paragraphs


def contract(result: Comparison) -> dict[str, str]:
    """Return the paragraphs on a target's budget, a safe promise and a test, by their titles."""
    titles = {"budget": "The budget", "promise": "What to promise", "plan": "To prove it"}
    if not plan_is_useful(result):
        del titles["plan"]
    return {
        title: result.verdict[topic] for topic, title in titles.items() if topic in result.verdict
    }


def plan_is_useful(result: Comparison) -> bool:
    """Tell whether there is a test plan, and the record does not show its target to be missed.

    A test of a target that is missed is nothing to act on.
    """
    target = result.findings.get("target")
    return bool(result.plan) and not (target and target.get("record") == "missed")


def further_words(result: Comparison) -> dict[str, dict[str, str]]:
    """Return the page's other paragraphs by section and title, less what the first screen says."""
    first_screen = [*lead(result), *contract(result).values(), *doubts(result)]
    shown = {sentence for text in first_screen for sentence in _sentences(text)}
    sections: dict[str, dict[str, str]] = {section: {} for section in _TOPICS}
    for section, titles in _TOPICS.items():
        for topic, title in titles.items():
            sentences = _sentences(result.verdict.get(topic, ""))
            if text := " ".join(sentence for sentence in sentences if sentence not in shown):
                sections[section][title] = text
    return sections


def _sentences(text: str) -> list[str]:
    """Split a text into sentences. One that begins "So" stays with the one before it."""
    return re.split(r"(?<=\.) (?=[A-Z])(?!So )", text)


def doubts(result: Comparison) -> list[str]:
    """Return every warning and caveat that casts doubt on the first screen, each once."""
    found, caveats = result.findings, [str(doubt) for doubt in result.warnings]
    if "trend" in found and found["trend"]["status"] == "found":
        caveats.append(f"The record shows a trend: {phrases.series(found['trend']['directions'])}.")
    if "record" in found and not found["record"]["covers"]:
        caveats.append(verdict_on_methods.too_narrow(found))
    caveats += doubts_of_fits(found)
    if not result.data.attrs.get("time_unit"):
        caveats.append(NO_UNIT)
    return [doubt for doubt in dict.fromkeys(caveats) if doubt != found.get("left_open")]


def doubts_of_fits(found: Found) -> list[str]:
    """Return the warnings of the findings on the present level, the forecast and the fleet."""
    topics = found.get("now"), found.get("forecast"), found.get("fleet")
    return [doubt for topic in topics if topic for doubt in topic.get("warnings", [])]


def forced(result: Comparison) -> Table | None:
    """Return a table of the record's figures beside those of its forced outages alone.

    It is None unless planned work was marked.
    """
    found, record = result.findings, result.full_record
    if not (unplanned := found.get("forced")):
        return None
    whole = result.means["estimate"].to_series()
    shares = found["record"]["estimate"], unplanned["availability"]
    times = {
        "Downtime": (float(record.cycles.down.length.sum()), unplanned["downtime"]),
        "MTBF": (whole["mtbf"], unplanned["mtbf"]),
        "MTTR": (whole["mttr"], unplanned["mttr"]),
    }
    table = Table(["Over the record", "All outages", "Forced alone"])
    digits = phrases.decimals(*verdict.three(found["record"]))
    table.rows.append(["Availability", percent(shares[0], digits), percent(shares[1])])
    table.rows.append(
        ["Outages", f"{record.cycles.down.present.sum():,}", f"{unplanned['outages']:,}"]
    )
    for name, pair in times.items():
        table.rows.append([name, *(as_mean(value, record.unit) for value in pair)])
    return table
