"""A comparison's findings in plain words, a paragraph for each topic."""

import math

import xarray as xr

from upstate.data import phrases, precision
from upstate.data.notes import notes_of
from upstate.data.phrases import chance, count, length, percent, series
from upstate.data.record import Record, planned_work
from upstate.data.record.columns import only_at_failures
from upstate.estimators import equivalent
from upstate.estimators.failures_alone import ageing_in_words, without_repairs
from upstate.estimators.summary import Summary, answer
from upstate.validation import acceptance
from upstate.validation.comparison import verdict_on_methods as methods
from upstate.validation.comparison.found import (
    Budget,
    Change,
    Ends,
    Fleet,
    Forecast,
    Found,
    Now,
    has_moved,
    last_change,
)

_NAMED, _FIRST = 5, 3  # systems to name in a sentence, without their reasons and with them


def paragraphs(
    found: Found, summary: Summary, level: float, record: Record, plan: xr.Dataset
) -> dict[str, str]:
    """Return the verdict: a paragraph for each topic that has something to say, in reading order.

    `plan` is the acceptance test for any target, and may be empty.
    """
    unit, checks = record.unit, _checks(found, summary)
    if "record" not in found:  # it has failures alone
        words = {"answer": without_repairs(summary.means, level, unit), "record": checks}
        if found["wear"]:
            words["wear"] = ageing_in_words(found["wear"], level)
        return words | {"models": methods.models(found)}
    left_open, allowance = found.get("left_open", ""), found.get("budget")
    best = found["models"]["recommended"]
    words = {
        "left_open": left_open,
        "answer": answer(summary.intervals.sel({"method": "auto"}), level),
        "equivalent": equivalent.in_words(summary.equivalent, record) if summary.equivalent else "",
        "combined": record.data.attrs.get("combined", ""),
        "planned": planned_work.in_words(found["planned"]) if found["planned"] else "",
        "now": now(found["now"], level, unit) if found["now"] else "",
        "forecast": forecast(found, unit),
        "beside_the_record": beside_the_record(found),
        "target": target(found, unit) if found.get("target") else "",
        "budget": budget(allowance, unit, bool(left_open)) if allowance else "",
        "promise": promise(found.get("safe_targets", {}), 0.9),
        "plan": proof(plan, "fleet" in found) if plan else "",
        "fleet": fleet(found, unit) if found.get("fleet") else "",
        "choice": methods.choice(found),
        "record": checks,
        "models": methods.models(found),
        "textbook": methods.textbook(found["textbook"], best) if found["textbook"] else "",
    }
    return {topic: str(text) for topic, text in words.items() if text}


def _checks(found: Found, summary: Summary) -> str:
    """Return the paragraph on the checks of the record, such as for trend and dependence.

    Where a model has found what a check did not, the check's silence goes unsaid.
    """
    known = []
    if last_change(found):
        known += ["trend", "dependence"]
    if found.get("fleet", {}).get("bad_actors"):
        known.append("differences")
    if "record" not in found:
        known.append("common_outages")
    return " ".join(summary.findings.sentences(known))


def three(ends: Ends) -> list[float]:
    """Return the estimate, the lower limit and the upper limit, as a list in that order."""
    return [ends["estimate"], ends["lower"], ends["upper"]]


def interval(ends: Ends, level: float, draws: int = precision.MOST_DRAWS) -> str:
    """Return an availability as "99.1% (90% interval 98.7% to 99.4%)".

    It has the digits that so many `draws` support.
    """
    estimate, lower, upper = phrases.drawn_percents(three(ends), draws)
    return f"{estimate} ({100 * level:g}% interval {lower} to {upper})"


def average(ends: Ends, mean: float, draws: int = precision.MOST_DRAWS) -> str:
    """Return a `mean` availability as a percentage, rounded to go with the interval `ends`."""
    return phrases.drawn_percents([*three(ends), mean], draws)[-1]


def whole_numbers(ends: list[float], draws: int) -> list[str]:
    """Return a count's median and limits as text, to the digits that so many draws support."""
    pairs = zip(ends, precision.errors(ends, draws), strict=False)
    return [f"{round(number, precision.places(error, 0)):,.0f}" for number, error in pairs]


def draws_behind(ahead: Forecast) -> int:
    """Return the number of draws behind a forecast, which decides how many digits it is given."""
    return ahead.get("draws", precision.MOST_DRAWS)


def change(last: Change, unit: str) -> str:
    """Return a sentence on when the level of availability last rose or fell, and from what."""

    def in_words(time: str | float) -> str:
        return time[:10] if isinstance(time, str) else length(time, unit)

    moment = in_words(last["time"])
    if not isinstance(last["time"], str):
        moment += " on the record's clock"
    earliest, latest = in_words(last["earliest"]), in_words(last["latest"])
    if earliest != latest:
        moment += f" (likely between {earliest} and {latest})"
    moved = "rose" if last["better"] else "fell"
    if last["count"] > 1:
        moved = f"last {moved}"
    before = percent(last["before"], phrases.decimals(last["before"]) - 1)
    return f"The level {moved} at about {moment}, from about {before}."


def now(present: Now, level: float, unit: str) -> str:
    """Return a paragraph on availability at the present level, its last change and any doubts."""
    text = f"At its present level, availability is {interval(present, level)}. "
    if "mean" in present:
        mean = average(present, present["mean"])
        text += f"That is a median; the average over all likely levels is {mean}. "
    if present["change"]:
        text += change(present["change"], unit)
    else:
        text += "No single change of level stands out."
    return " ".join([text, *present["warnings"]])


def when(ahead: Forecast, unit: str) -> str:
    """Return the name of a forecast's period, or words such as "the next 90 days"."""
    return ahead.get("name") or f"the next {phrases.period(ahead['period'], unit)}"


def budget(allowance: Budget, unit: str, left_open: bool) -> str:
    """Return a paragraph on the downtime that a target allows, what is used, and if it will last.

    `left_open` says that the log has an open outage which is not counted.
    """
    allowed, used, runs_out = allowance["budget"], allowance["used"], allowance["runs_out"]
    left, systems = allowed - used, allowance["systems"]
    summed = f", summed over {systems:,} systems" if systems > 1 else ""
    text = (
        f"In {allowance['name']}, a target of {100 * allowance['target']:.10g}% allows "
        f"{length(allowed, unit)} of downtime{summed}. "
    )
    if isinstance(runs_out, str):
        preposition, moment = "on", runs_out[:10]
    else:
        preposition, moment = "at", length(runs_out or 0, unit)
    if left < 0:
        text += f"That ran out {preposition} {moment}, and {length(used, unit)} is lost"
        return f"{text}, so the target is missed."
    lost = f"{length(used, unit)} ({used / allowed:.0%})" if used else "none"
    if allowance["is_over"]:
        return f"{text}Of that, {lost} was used, so the target was met."
    if used:
        text += f"Of that, {lost} is used and {length(left, unit)} is left. "
    if left_open:
        return f"{text}Whether it lasts depends on the open outage, which is not counted."
    ending = "last" if runs_out is None else f"run out by about {moment}"
    text += f"The chance of keeping to it is {chance(allowance['chance'])}"
    return f"{text}, so it is likely to {ending}."


def proof(plan: xr.Dataset, fleet: bool) -> str:
    """Return a paragraph on the acceptance test that would prove a target, with its notes."""
    whose = ["That is for one system, whose cycles are like this fleet's."] if fleet else []
    return " ".join([acceptance.in_words(plan), *whose, *notes_of(plan)])


def promise(safe: dict[str, float], level: float) -> str:
    """Return a paragraph on the availability that can be promised with the chance `level`, or "".

    `safe` has that availability for each length of period, such as "month", the shortest first.
    """
    if not safe:
        return ""
    digits = phrases.decimals(*safe.values()) - 1  # the next would change with the seed
    # Rounded down, since a promise that is rounded up is no longer safe.
    shown = {
        period: math.floor(share * 10**digits + 1e-9) / 10**digits for period, share in safe.items()
    }
    promises = series([f"{percent(share, digits)} over a {name}" for name, share in shown.items()])
    text = f"With a {100 * level:g}% chance of keeping it, you can promise {promises}."
    shares = [*shown.values()]
    if shares == sorted(shares) and shares[0] < shares[-1]:
        text += (
            " A short period needs a lower promise, since one long outage has less time to hide in."
        )
    return text


def forecast(found: Found, unit: str) -> str:
    """Return the paragraph on the forecast, with any open outage, its assumptions and warnings.

    For a period that is over it says what happened, and with no forecast it gives the reason.
    """
    ahead = found["forecast"]
    if "reason" in ahead:
        return f"There is no forecast. {ahead['reason']}"
    if not ahead["weights"]:
        return f"{_what_happened(ahead, unit)} {ahead['assumes']}"
    sentences = [ahead.get("down_now"), *_what_to_expect(ahead, unit)]
    if "trend" in found and has_moved(found):
        sentences.append("Plan with this, and not with the figure for the whole record.")
    text = " ".join(filter(None, [*sentences, ahead["assumes"], *ahead["warnings"]]))
    left_open = found.get("left_open")  # it stands first, and so need not come again
    return " ".join(text.replace(left_open, "").split()) if left_open else text


def _period_with_dates(ahead: Forecast, unit: str) -> str:
    """Return words for a forecast's period, with any dates that its name does not give."""
    if "start" not in ahead or " to " in ahead.get("name", ""):
        return when(ahead, unit)
    return f"{when(ahead, unit)}, from {phrases.dates(ahead['start'], ahead['end'])}"


def _summed_over(systems: int) -> str:
    """Return the clause that says that a fleet's downtime is a total, or "" for one system."""
    return f", summed over {count(systems, 'system')}," if systems > 1 else ""


def _what_happened(ahead: Forecast, unit: str) -> str:
    """Return a sentence on the downtime, outages and availability of a period that is over."""
    downtime = length(ahead["downtime"]["estimate"], unit)
    outages = count(int(ahead["outages"]["estimate"]), "outage")
    return (
        f"In {_period_with_dates(ahead, unit)}, there was {downtime} of downtime"
        f"{_summed_over(ahead['systems'])} in {outages}, which is an availability of "
        f"{percent(ahead['availability']['estimate'])}."
    )


def _what_to_expect(ahead: Forecast, unit: str) -> list[str]:
    """Return sentences on the downtime, the outages and the availability that are forecast."""
    shares, level, draws = ahead["availability"], ahead["level"], draws_behind(ahead)
    downtime = phrases.drawn_length(three(ahead["downtime"]), unit, draws)
    middle, few, many = whole_numbers(three(ahead["outages"]), draws)
    outages = "new outages" if "down_now" in ahead and "name" not in ahead else "outages"
    mean = average(shares, ahead["mean_availability"], draws)
    sentences = [
        f"In {_period_with_dates(ahead, unit)}, expect about {downtime} of downtime"
        f"{_summed_over(ahead['systems'])} in {middle} ({few} to {many}) {outages}, which is an "
        f"availability of {interval(shares, level, draws)}.",
        f"Those are medians; the average over all outcomes is {mean}.",
    ]
    if not ahead.get("clear_median", True):
        sentences.append(
            "Far less and far more downtime are about as likely, so go by the interval."
        )
    if ahead["downtime_so_far"]:
        sentences.append(f"They include the {length(ahead['downtime_so_far'], unit)} lost so far.")
    if with_partial := ahead.get("equivalent_availability"):
        figures = interval(with_partial, level, draws)
        sentences.append(f"With partial outages, the equivalent is {figures}.")
    return sentences


def target(found: Found, unit: str) -> str:
    """Return a paragraph on whether the target is met on record, in the long run and ahead."""
    judged, ahead = found["target"], found["forecast"]
    goal = f"the target of {100 * judged['target']:.10g}%"
    sentences = []
    if "record" in judged:
        where = {"met": "lies wholly above", "missed": "lies wholly below", "undecided": "includes"}
        sentences.append(f"The interval for the record {where[judged['record']]} {goal}.")
        goal = "it"
    long_run = judged.get("long_run")
    if long_run is not None and not has_moved(found):
        sentences.append(f"The chance that long-run availability meets it is {chance(long_run)}.")
    coming = judged["next_period"]
    if coming is None:
        sentences.append("With no forecast, no chance is given for the period to come.")
    elif not ahead["weights"]:  # the period is over
        sentences.append(f"In {when(ahead, unit)}, {goal} was {'met' if coming else 'missed'}.")
    else:
        who = "the fleet as a whole" if ahead["systems"] > 1 else "the system"
        sentences.append(
            f"The chance that {who} meets {goal} over {when(ahead, unit)} is {chance(coming)}."
        )
    return " ".join(sentences)


def fleet(found: Found, unit: str) -> str:
    """Return a paragraph on a fleet's worst systems, its bad actors and its covariates' effects."""
    findings, sentences = found["fleet"], []
    if worst := findings["most_downtime"][:_FIRST]:
        named = [f"{entry['system']}{_in_brackets(entry.get('reason', ''))}" for entry in worst]
        period, tenth = when(found["forecast"], unit), findings["worst_tenth"]
        sentences.append(f"In {period}, the list of the worst begins with {series(named)}.")
        if tenth["systems"] > 1:
            lost = phrases.drawn_length(three(tenth), unit, draws_behind(found["forecast"]))
            sentences.append(
                f"The worst tenth, {tenth['systems']:,} systems, should lose about {lost}."
            )
    if findings["pooled"]:
        sentences += [_bad_actors(findings), _effects(findings)]
    else:
        sentences.append(
            "With so few outages, each system's interval is from its own record, and none is named "
            "as a bad actor. The worst of many looks worse than it is."
        )
    if findings["at_failures"]:
        sentences.append(only_at_failures(findings["at_failures"]))
    return " ".join(filter(None, [*sentences, *findings.get("warnings", ())]))


def _in_brackets(reason: str) -> str:
    """Return the reason in square brackets after a space, or "" if there is none."""
    return f" [{reason}]" if reason else ""


def _bad_actors(findings: Fleet) -> str:
    """Return sentences on the systems that are clearly down twice as much as the median one.

    They are counted, and named only if they are few, since there is one list of the worst.
    """
    retired = findings["retired_bad_actors"]
    serving = " in service" if retired else ""
    if bad := [actor["system"] for actor in findings["bad_actors"]]:
        which = f": {series(bad)}" if len(bad) <= _NAMED else ""
        about = "" if which else "about "  # of many, a few lie near the line
        text = (
            f"At their present levels, {about}{count(len(bad), 'system')}{serving}, of "
            f"{findings['systems']:,}, {'is' if len(bad) == 1 else 'are'} 95% sure to be down at "
            f"least twice as much as the median one{which}."
        )
    else:
        text = (
            f"There is no clear bad actor{serving}: none is 95% sure to be down twice as much as "
            "the median."
        )
    if retired:
        text += f" Of those that are retired, {phrases.some(retired, _NAMED)} had been that bad."
    return text


def beside_the_record(found: Found) -> str:
    """Return words on why a fleet's forecast is surer than its record's interval, or outside it.

    It is "" if neither is so, or if this is not a fleet with a forecast.
    """
    past, ahead = found["record"], found["forecast"]
    if "fleet" not in found or not ahead.get("weights") or past["standing"] == "bound":
        return ""
    coming, sentences = ahead["availability"], []
    if coming["upper"] - coming["lower"] < past["upper"] - past["lower"]:
        sentences.append(
            "The record's interval is the wider, since it is for systems like these, in better "
            "times and worse. The forecast is for these very systems, from their present levels."
        )
    if not past["lower"] <= ahead["mean_availability"] <= past["upper"]:
        side = "above" if ahead["mean_availability"] > past["upper"] else "below"
        sentences.append(
            f"The forecast lies {side} the record's interval, since it goes on from the systems "
            "now in service, with their present levels, their open outages and the season."
        )
    return " ".join(sentences)


def _effects(findings: Fleet) -> str:
    """Return a sentence on each covariate's clear effect, or one that there is none.

    It is "" if there are no covariates.
    """
    text = ""
    clear = [
        effect for effect in findings["effects"] if not effect["lower"] <= 1 <= effect["upper"]
    ]
    for effect in clear:
        factor, low, high = phrases.drawn_numbers(three(effect), precision.FLEET_DRAWS, 4)
        what = "up time" if effect["spell"] == "up" else "repair time"
        text += (
            f" Against {effect['against']}, {effect['covariate']} multiplies the mean {what} by "
            f"{factor} ({low} to {high})."
        )
    if findings["effects"] and not clear:
        text += " No covariate has a clear effect."
    return text.strip()


def backtest(table: xr.Dataset) -> str:
    """Return a paragraph on which forecaster scored best in a backtest, or why there is none."""
    if not table:
        return str(table.attrs["verdict"])
    period = length(table.attrs["period"], table.attrs["time_unit"])
    best = table["forecaster"].values[table["score"].values.argmin()]
    return (
        f"In {count(table.sizes['forecast'], 'forecast')} of the record's own later periods, each "
        f"of {period}, '{best}' had the best score. {table.attrs['verdict']}"
    )
