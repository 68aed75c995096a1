"""The first screen, for the person who runs the system: the page and the terminal share it."""

import re
from typing import NamedTuple

from upstate.data import phrases, precision
from upstate.data.phrases import NO_UNIT, chance, length, percent
from upstate.report.group_tables import as_mean
from upstate.report.tables import Table
from upstate.validation import Comparison
from upstate.validation.comparison import verdict
from upstate.validation.comparison.found import Ends, Found, has_moved, last_change

_ENDS = ("estimate", "lower", "upper")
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
    title: str
    figure: str
    beneath: str
    dates: str = ""


def _share(title: str, ends: list[float], level: float) -> Tile:
    estimate, lower, upper = (percent(end, phrases.decimals(*ends)) for end in ends)
    return Tile(title, estimate, f"{100 * level:g}%: {lower} to {upper}")


def _average(when: str, ends: Ends, mean: float | None, level: float, draws: int) -> Tile:
    """An average, like the record's own beside it. Results saved without one have a median."""
    median, lower, upper = phrases.drawn_percents(verdict.three(ends), draws)
    interval = f"{100 * level:g}%: {lower} to {upper}"
    if mean is None:
        return Tile(f"Median {when}", median, interval)
    figure = verdict.average(ends, mean, draws)
    return Tile(f"Average {when}", figure, f"median {median}; {interval}")


def tiles(result: Comparison) -> list[Tile]:
    found, level = result.findings, result.settings["level"]
    unit, row = result.data.attrs.get("time_unit", ""), result.intervals.sel({"method": "auto"})
    mtbf = [float(result.means[end].sel(measure="mtbf")) for end in _ENDS]
    if row["estimate"].isnull():
        spread = length(mtbf[0], unit, *mtbf[1:]).partition(" (")[2].rstrip(")")
        return [
            Tile("Mean time between failures", length(mtbf[0], unit), f"{100 * level:g}%: {spread}")
        ]
    partial = []
    if result.equivalent:
        ends = [float(result.equivalent[end]) for end in _ENDS]
        partial.append(_share("Equivalent, over the record", ends, level))
    if row.attrs.get("outages") == 0:
        shown = [Tile("MTBF is at least", length(mtbf[1], unit), "no outage was seen")]
        if "typical_repair" in row.attrs:
            repair = f"if repairs average {length(row.attrs['typical_repair'], unit)}"
            shown.append(Tile("Availability is at least", percent(float(row["lower"])), repair))
        return shown + partial
    past = _share("Average over the record", [float(row[end]) for end in _ENDS], level)
    return [past, *partial, *now_and_ahead(found, level, unit)]


def now_and_ahead(
    found: Found, level: float, unit: str, draws: int = precision.MOST_DRAWS
) -> list[Tile]:
    """The tiles for the present level, the forecast and any target. The first has `draws`."""
    shown = []
    if now := found.get("now"):
        shown.append(_average("at the present level", now, now.get("mean"), level, draws))
    if "availability" in (ahead := found.get("forecast", {})):
        period, is_over = verdict.when(ahead, unit), not ahead["weights"]
        dates = phrases.dates(ahead["start"], ahead["end"]) if "start" in ahead else ""
        mean, paths = ahead.get("mean_availability"), verdict.draws_behind(ahead)
        tile = _average(
            f"expected over {period}", ahead["availability"], mean, ahead["level"], paths
        )
        if is_over:
            tile = Tile(f"Over {period}", tile.figure, "as it was")
        shown.append(tile._replace(dates=dates * (dates != period)))
        if (target := found.get("target")) and target["next_period"] is not None and not is_over:
            title = f"Chance of {100 * target['target']:.10g}%"
            shown.append(Tile(title, chance(target["next_period"]), f"over {period}"))
    return shown


def lead(result: Comparison) -> list[str]:
    """What the tiles cannot say, in a few sentences."""
    found, said = result.findings, [result.verdict["answer"]]
    ahead = found.get("forecast", {})
    if "down_now" in ahead and ahead["systems"] == 1 and not found.get("left_open"):
        said.insert(0, ahead["down_now"])
    said += [
        result.verdict[k] for k in ("planned", "equivalent", "combined") if k in result.verdict
    ]
    said += filter(None, [result.verdict.get("beside_the_record")])
    if change := last_change(found):
        said.append(verdict.change(change, result.data.attrs.get("time_unit", "")))
    if "availability" in ahead and has_moved(found):
        said.append("Plan with the forecast, and not with the figure for the whole record.")
    elif "target" in found and found["target"]["next_period"] is None:
        said.append(result.verdict["target"])
    return said


def contract(result: Comparison) -> dict[str, str]:
    """The three answers for a target, by their titles."""
    titles = {"budget": "The budget", "promise": "What to promise", "plan": "To prove it"}
    if not plan_is_useful(result):
        del titles["plan"]
    return {title: result.verdict[k] for k, title in titles.items() if k in result.verdict}


def plan_is_useful(result: Comparison) -> bool:
    """A test of a target that the record shows to be missed is nothing to act on."""
    target = result.findings.get("target")
    return bool(result.plan) and not (target and target.get("record") == "missed")


def further_words(result: Comparison) -> dict[str, dict[str, str]]:
    """The page's other paragraphs, by section and title, without what the first screen says."""
    first = [*lead(result), *contract(result).values(), *doubts(result)]
    told = {sentence for text in first for sentence in _sentences(text)}
    sections: dict[str, dict[str, str]] = {}
    for section, titles in _TOPICS.items():
        texts = {
            title: " ".join(one for one in _sentences(result.verdict[topic]) if one not in told)
            for topic, title in titles.items()
            if topic in result.verdict
        }
        sections[section] = {title: text for title, text in texts.items() if text}
    return sections


def _sentences(text: str) -> list[str]:
    """One that draws a conclusion stays with the one that it follows from."""
    return re.split(r"(?<=\.) (?=[A-Z])(?!So )", text)


def doubts(result: Comparison) -> list[str]:
    """All that casts doubt on the first screen."""
    found, said = result.findings, [str(doubt) for doubt in result.warnings]
    if "trend" in found and found["trend"]["status"] == "found":
        said.append(f"The record shows a trend: {phrases.series(found['trend']['directions'])}.")
    if "record" in found and not found["record"]["covers"]:
        said.append(verdict.too_narrow(found))
    said += doubts_of_fits(found)
    if not result.data.attrs.get("time_unit"):
        said.append(NO_UNIT)
    return [doubt for doubt in dict.fromkeys(said) if doubt != found.get("left_open")]


def doubts_of_fits(found: Found) -> list[str]:
    topics = found.get("now"), found.get("forecast"), found.get("fleet")
    return [doubt for topic in topics if topic for doubt in topic.get("warnings", [])]


def forced(result: Comparison) -> Table | None:
    """The record's figures beside those of its forced outages, if planned work was marked."""
    found, record = result.findings, result.full_record
    if not (own := found.get("forced")):
        return None
    whole = result.means["estimate"].to_series()
    shares = found["record"]["estimate"], own["availability"]
    times = {
        "Downtime": (float(record.cycles.down.length.sum()), own["downtime"]),
        "MTBF": (whole["mtbf"], own["mtbf"]),
        "MTTR": (whole["mttr"], own["mttr"]),
    }
    table = Table(["Over the record", "All outages", "Forced alone"])
    digits = phrases.decimals(*verdict.three(found["record"]))
    table.rows.append(["Availability", percent(shares[0], digits), percent(shares[1])])
    table.rows.append(["Outages", f"{record.cycles.down.present.sum():,}", f"{own['outages']:,}"])
    for name, pair in times.items():
        table.rows.append([name, *(as_mean(value, record.unit) for value in pair)])
    return table
