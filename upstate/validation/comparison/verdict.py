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
from upstate.validation.comparison.found import (
    Budget,
    Change,
    Ends,
    Fleet,
    Forecast,
    Found,
    Models,
    Now,
    Textbook,
    has_moved,
    last_change,
)

_NAMED, _FIRST = 5, 3  # systems to name in a sentence, without their reasons and with them


def paragraphs(
    found: Found, summary: Summary, level: float, record: Record, plan: xr.Dataset
) -> dict[str, str]:
    unit, left_open = record.unit, found.get("left_open", "")
    # Where a model has found what a check did not, the check's silence goes unsaid.
    known = ["trend", "dependence"] if last_change(found) else []
    known += ["differences"] if found.get("fleet", {}).get("bad_actors") else []
    known += [] if "record" in found else ["common_outages"]
    checks = " ".join(summary.findings.sentences(known))
    if "record" not in found:
        lead = {"answer": without_repairs(summary.means, level, unit), "record": checks}
        lead |= {"wear": ageing_in_words(found["wear"], level)} if found["wear"] else {}
        return lead | {"models": models(found)}
    best = found["models"]["recommended"]
    words = {
        "left_open": left_open,
        "answer": answer(summary.intervals.sel({"method": "auto"}), level),
        "equivalent": summary.equivalent and equivalent.in_words(summary.equivalent, record),
        "combined": record.data.attrs.get("combined"),
        "planned": found["planned"] and planned_work.in_words(found["planned"]),
        "now": found["now"] and now(found["now"], level, unit),
        "forecast": forecast(found, unit),
        "beside_the_record": beside_the_record(found),
        "target": found.get("target") and target(found, unit),
        "budget": (own := found.get("budget")) and budget(own, unit, bool(left_open)),
        "promise": promise(found.get("safe_targets", {}), 0.9),
        "plan": plan and proof(plan, "fleet" in found),
        "fleet": found.get("fleet") and fleet(found, unit),
        "choice": choice(found),
        "record": checks,
        "models": models(found),
        "textbook": found["textbook"] and textbook(found["textbook"], best),
    }
    return {topic: str(text) for topic, text in words.items() if text}


def three(ends: Ends) -> list[float]:
    return [ends["estimate"], ends["lower"], ends["upper"]]


def interval(ends: Ends, level: float, draws: int = precision.MOST_DRAWS) -> str:
    """An availability that comes from so many draws."""
    estimate, lower, upper = phrases.drawn_percents(three(ends), draws)
    return f"{estimate} ({100 * level:g}% interval {lower} to {upper})"


def average(ends: Ends, mean: float, draws: int = precision.MOST_DRAWS) -> str:
    """The mean availability that goes with such an interval."""
    return phrases.drawn_percents([*three(ends), mean], draws)[-1]


def whole_numbers(ends: list[float], draws: int) -> list[str]:
    """A count's median and its limits, to the digits that so many draws support."""
    pairs = zip(ends, precision.errors(ends, draws), strict=False)
    return [f"{round(number, precision.places(error, 0)):,.0f}" for number, error in pairs]


def draws_behind(own: Forecast) -> int:
    return own.get("draws", precision.MOST_DRAWS)


def choice(found: Found) -> str:
    own, best = found["record"], found["models"]["recommended"]
    if own["standing"] == "bound":
        return "Quote the bound, and say what it assumes. No model can add to it."
    scope = " for the period on record" if has_moved(found) else ""
    allows = "differences between systems" if found.get("fleet") else "dependence between cycles"
    quote = f"Quote the default interval (auto){scope}"
    text = {
        "sound": f"{quote}. It assumes no model, and allows for {allows} and for skewed times.",
        "too_narrow": "The default interval (auto) describes the period on record.",
        "doubtful": f"The default interval (auto) is in doubt{scope}. Give its warnings with it.",
    }[own["standing"]]
    if not own["covers"]:
        return f"{text} {too_narrow(found)}"
    if own["coverage"] is not None:
        held = f"{own['coverage']:.0%} of the time"
        text += f" On records simulated from {best} it held the truth {held}."
    return text


def too_narrow(found: Found) -> str:
    return (
        "As a guide to the long run, the record's interval is too narrow: on records simulated "
        f"from {found['models']['recommended']} it held the long-run availability only "
        f"about {found['record']['coverage']:.0%} of the time."
    )


def change(own: Change, unit: str) -> str:
    dated = isinstance(own["time"], str)
    ends = own["time"], own["earliest"], own["latest"]
    when, early, late = (end[:10] if isinstance(end, str) else length(end, unit) for end in ends)
    when += "" if dated else " on the record's clock"
    when += "" if early == late else f" (likely between {early} and {late})"
    moved = "last " * (own["count"] > 1) + ("rose" if own["better"] else "fell")
    before = percent(own["before"], phrases.decimals(own["before"]) - 1)
    return f"The level {moved} at about {when}, from about {before}."


def now(own: Now, level: float, unit: str) -> str:
    text = f"At its present level, availability is {interval(own, level)}. "
    if "mean" in own:
        mean = average(own, own["mean"])
        text += f"That is a median; the average over all likely levels is {mean}. "
    text += (
        change(own["change"], unit) if own["change"] else "No single change of level stands out."
    )
    return " ".join([text, *own["warnings"]])


def when(own: Forecast, unit: str) -> str:
    return own.get("name") or f"the next {phrases.period(own['period'], unit)}"


def budget(own: Budget, unit: str, left_open: bool) -> str:
    used, left, moment = own["used"], own["budget"] - own["used"], own["runs_out"]
    summed = f", summed over {own['systems']:,} systems" * (own["systems"] > 1)
    text = (
        f"In {own['name']}, a target of {100 * own['target']:.10g}% allows "
        f"{length(own['budget'], unit)} of downtime{summed}. "
    )
    on = f"on {moment[:10]}" if isinstance(moment, str) else f"at {length(moment or 0, unit)}"
    if left < 0:
        return (
            f"{text}That ran out {on}, and {length(used, unit)} is lost, so the target is missed."
        )
    lost = f"{length(used, unit)} ({used / own['budget']:.0%})" if used else "none"
    if own["is_over"]:
        return f"{text}Of that, {lost} was used, so the target was met."
    text += f"Of that, {lost} is used and {length(left, unit)} is left. " * bool(used)
    if left_open:
        return f"{text}Whether it lasts depends on the open outage, which is not counted."
    ending = "last" if moment is None else f"run out by about {on[3:]}"
    text += f"The chance of keeping to it is {chance(own['chance'])}"
    return f"{text}, so it is likely to {ending}."


def proof(plan: xr.Dataset, fleet: bool) -> str:
    whose = ["That is for one system, whose cycles are like this fleet's."] * fleet
    return " ".join([acceptance.in_words(plan), *whose, *notes_of(plan)])


def promise(safe: dict[str, float], level: float) -> str:
    if not safe:
        return ""
    digits = phrases.decimals(*safe.values()) - 1  # the next would change with the seed
    # Rounded down, since a promise that is rounded up is no longer safe.
    shown = {k: math.floor(share * 10**digits + 1e-9) / 10**digits for k, share in safe.items()}
    each = series([f"{percent(share, digits)} over a {name}" for name, share in shown.items()])
    text = f"With a {100 * level:g}% chance of keeping it, you can promise {each}."
    if (shares := [*shown.values()]) == sorted(shares) and shares[0] < shares[-1]:
        text += (
            " A short period needs a lower promise, since one long outage has less time to hide in."
        )
    return text


def forecast(found: Found, unit: str) -> str:
    own = found["forecast"]
    if "reason" in own:
        return f"There is no forecast. {own['reason']}"
    down, outages = own["downtime"], own["outages"]
    whose = f", summed over {count(own['systems'], 'system')}," if own["systems"] > 1 else ""
    dates = f", from {phrases.dates(own['start'], own['end'])}" if "start" in own else ""
    named = "name" in own
    dates = dates * (" to " not in own.get("name", ""))
    if not own["weights"]:
        return (
            f"In {when(own, unit)}{dates}, there was {length(down['estimate'], unit)} of downtime"
            f"{whose} in {count(int(outages['estimate']), 'outage')}, which is an availability of "
            f"{percent(own['availability']['estimate'])}. {own['assumes']}"
        )
    shares, draws = own["availability"], draws_behind(own)
    middle, few, many = whole_numbers(three(outages), draws)
    text = (
        f"In {when(own, unit)}{dates}, expect about "
        f"{phrases.drawn_length(three(down), unit, draws)} of downtime{whose} in "
        f"{middle} ({few} to {many}) "
        f"{'new ' * ('down_now' in own and not named)}outages, which is an availability of "
        f"{interval(shares, own['level'], draws)}. Those are medians; the average over all "
        f"outcomes is {average(shares, own['mean_availability'], draws)}. "
    )
    if not own.get("clear_median", True):
        text += "Far less and far more downtime are about as likely, so go by the interval. "
    if own["downtime_so_far"]:
        text += f"They include the {length(own['downtime_so_far'], unit)} lost so far. "
    if equivalent := own.get("equivalent_availability"):
        text += (
            f"With partial outages, the equivalent is {interval(equivalent, own['level'], draws)}. "
        )
    if "trend" in found and has_moved(found):
        text += "Plan with this, and not with the figure for the whole record. "
    said = " ".join(filter(None, [own.get("down_now"), text + own["assumes"], *own["warnings"]]))
    left_open = found.get("left_open")  # it stands first, and so need not come again
    return " ".join(said.replace(left_open, "").split()) if left_open else said


def target(found: Found, unit: str) -> str:
    own, ahead = found["target"], found["forecast"]
    goal = f"the target of {100 * own['target']:.10g}%"
    said = []
    if "record" in own:
        where = {"met": "lies wholly above", "missed": "lies wholly below", "undecided": "includes"}
        said.append(f"The interval for the record {where[own['record']]} {goal}.")
        goal = "it"
    if (long_run := own.get("long_run")) is not None and not has_moved(found):
        said.append(f"The chance that long-run availability meets it is {chance(long_run)}.")
    if own["next_period"] is None:
        return " ".join([*said, "With no forecast, no chance is given for the period to come."])
    if not ahead["weights"]:
        return " ".join(
            [
                *said,
                f"In {when(ahead, unit)}, {goal} was {'met' if own['next_period'] else 'missed'}.",
            ]
        )
    whose = "the fleet as a whole meets" if ahead["systems"] > 1 else "the system meets"
    said.append(
        f"The chance that {whose} {goal} over {when(ahead, unit)} is {chance(own['next_period'])}."
    )
    return " ".join(said)


def fleet(found: Found, unit: str) -> str:
    own, said = found["fleet"], []
    if most := own["most_downtime"][:_FIRST]:
        each = [f"{one['system']}{_in_brackets(one.get('reason', ''))}" for one in most]
        period, ahead = when(found["forecast"], unit), own["worst_tenth"]
        said.append(f"In {period}, the list of the worst begins with {series(each)}.")
        if ahead["systems"] > 1:
            lost = phrases.drawn_length(three(ahead), unit, draws_behind(found["forecast"]))
            said.append(f"The worst tenth, {ahead['systems']:,} systems, should lose about {lost}.")
    if own["pooled"]:
        said += [_bad_actors(own), _effects(own)]
    else:
        said.append(
            "With so few outages, each system's interval is from its own record, and none is named "
            "as a bad actor. The worst of many looks worse than it is."
        )
    if own["at_failures"]:
        said.append(only_at_failures(own["at_failures"]))
    return " ".join(filter(None, [*said, *own.get("warnings", ())]))


def _in_brackets(reason: str) -> str:
    return f" [{reason}]" if reason else ""


def _bad_actors(own: Fleet) -> str:
    """They are counted, and named only if they are few, since there is one list of the worst."""
    retired = own["retired_bad_actors"]
    serving = " in service" * bool(retired)
    if bad := [one["system"] for one in own["bad_actors"]]:
        which = f": {series(bad)}" if len(bad) <= _NAMED else ""
        about = "" if which else "about "  # of many, a few lie near the line
        text = (
            f"At their present levels, {about}{count(len(bad), 'system')}{serving}, of "
            f"{own['systems']:,}, {'is' if len(bad) == 1 else 'are'} 95% sure to be down at least "
            f"twice as much as the median one{which}."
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
    """Why a fleet's forecast is surer than the figure for its record, or lies apart from it."""
    past, ahead = found["record"], found["forecast"]
    if "fleet" not in found or not ahead.get("weights") or past["standing"] == "bound":
        return ""
    coming, said = ahead["availability"], []
    if coming["upper"] - coming["lower"] < past["upper"] - past["lower"]:
        said.append(
            "The record's interval is the wider, since it is for systems like these, in better "
            "times and worse. The forecast is for these very systems, from their present levels."
        )
    if not past["lower"] <= ahead["mean_availability"] <= past["upper"]:
        side = "above" if ahead["mean_availability"] > past["upper"] else "below"
        said.append(
            f"The forecast lies {side} the record's interval, since it goes on from the systems "
            "now in service, with their present levels, their open outages and the season."
        )
    return " ".join(said)


def _effects(own: Fleet) -> str:
    text = ""
    clear = [effect for effect in own["effects"] if not effect["lower"] <= 1 <= effect["upper"]]
    for effect in clear:
        factor, low, high = phrases.drawn_numbers(three(effect), precision.FLEET_DRAWS, 4)
        what = "up time" if effect["spell"] == "up" else "repair time"
        text += (
            f" Against {effect['against']}, {effect['covariate']} multiplies the mean {what} by "
            f"{factor} ({low} to {high})."
        )
    if own["effects"] and not clear:
        text += " No covariate has a clear effect."
    return text.strip()


def textbook(own: Textbook, best: str | None) -> str:
    ratio = own["width_ratio"]
    width = f"{ratio:.0%} as wide" if ratio < 0.8 else f"{ratio:.1f} times as wide"
    text = "The textbook interval, for independent exponential times, is "
    text += f"{width if abs(ratio - 1.025) > 0.225 else 'about as wide'} as the default. "
    if own["judgement"] == "unmeasured":
        return text + "How often it would cover on a record like this was not measured."
    ending = {
        "too_narrow": "so it claims more certainty than the record gives",
        "adequate": "which is near its claim",
        "too_wide": "so it understates what the record shows",
    }[own["judgement"]]
    return text + f"Under {best} it covers {own['coverage']:.0%} of the time, {ending}."


def models(found: Found) -> str:
    slow = found["models"].get("put_off")
    put_off = f"{series(slow)} would be slow here, and is fitted only if named." if slow else ""
    return " ".join(filter(None, [_fitted(found["models"]), put_off]))


def _fitted(own: Models) -> str:
    if not own["fitted"]:
        return "No model was fitted."
    sampled = own.get("rejected_on_a_sample")
    if len(own["rejected"]) == len(own["fitted"]):
        tried = " that was tried" * bool(own.get("put_off"))
        text = f"The record rejects every model{tried} ({series(own['rejected'])})"
        if sampled == own["rejected"]:
            return f"{text}. A sample of it showed that, so none was fitted to the whole."
        return f"{text}, so do not quote their intervals."
    said = [] if own["ranked"] else ["The record is too short to rank the models."]
    if (best := own["recommended"]) and len(own["ranked"]) > 1:
        among = "Of the models that are not rejected, " if best != own["ranked"][0] else ""
        close = f", though not clearly better than {series(own['close'])}" if own["close"] else ""
        said.append(f"{among}{best} predicts the record best{close}.")
    if own["rejected"]:
        said.append(f"The record rejects {series(own['rejected'])}; do not quote those intervals.")
    elif own["checked"]:
        said.append("The checks reject no model.")
    if leaning := own.get("lean_on_priors"):
        said.append(
            f"Under {series(leaning)}, the interval for the long run depends on the priors as well "
            "as on the record."
        )
    if not own["up_times_checked"]:
        said.append("Too few up times are complete to check how well the models fit them.")
    return " ".join(said)


def backtest(table: xr.Dataset) -> str:
    if not table:
        return str(table.attrs["verdict"])
    period = length(table.attrs["period"], table.attrs["time_unit"])
    best = table["forecaster"].values[table["score"].values.argmin()]
    return (
        f"In {count(table.sizes['forecast'], 'forecast')} of the record's own later periods, each "
        f"of {period}, '{best}' had the best score. {table.attrs['verdict']}"
    )
