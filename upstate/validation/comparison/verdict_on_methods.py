"""The verdict's paragraphs for the statistician: which interval to quote, and which model fits."""

from upstate.data.phrases import series
from upstate.validation.comparison.found import Found, Models, Textbook, has_moved


def choice(found: Found) -> str:
    """Return a paragraph on which interval to quote for the record, and how far to trust it."""
    past, best = found["record"], found["models"]["recommended"]
    if past["standing"] == "bound":
        return "Quote the bound, and say what it assumes. No model can add to it."
    scope = " for the period on record" if has_moved(found) else ""
    allows = "differences between systems" if found.get("fleet") else "dependence between cycles"
    quote = f"Quote the default interval (auto){scope}"
    text = {
        "sound": f"{quote}. It assumes no model, and allows for {allows} and for skewed times.",
        "too_narrow": "The default interval (auto) describes the period on record.",
        "doubtful": f"The default interval (auto) is in doubt{scope}. Give its warnings with it.",
    }[past["standing"]]
    if not past["covers"]:
        return f"{text} {too_narrow(found)}"
    if past["coverage"] is not None:
        held = f"{past['coverage']:.0%} of the time"
        text += f" On records simulated from {best} it held the truth {held}."
    return text


def too_narrow(found: Found) -> str:
    """Return the sentence that the record's interval covered too seldom in simulations."""
    return (
        "As a guide to the long run, the record's interval is too narrow: on records simulated "
        f"from {found['models']['recommended']} it held the long-run availability only "
        f"about {found['record']['coverage']:.0%} of the time."
    )


def textbook(judged: Textbook, best: str | None) -> str:
    """Return a paragraph on the textbook interval's width, and its coverage under model `best`."""
    ratio = judged["width_ratio"]
    if abs(ratio - 1.025) <= 0.225:  # from 0.8 to 1.25
        width = "about as wide"
    elif ratio < 0.8:
        width = f"{ratio:.0%} as wide"
    else:
        width = f"{ratio:.1f} times as wide"
    text = f"The textbook interval, for independent exponential times, is {width} as the default. "
    if judged["judgement"] == "unmeasured":
        return text + "How often it would cover on a record like this was not measured."
    ending = {
        "too_narrow": "so it claims more certainty than the record gives",
        "adequate": "which is near its claim",
        "too_wide": "so it understates what the record shows",
    }[judged["judgement"]]
    return text + f"Under {best} it covers {judged['coverage']:.0%} of the time, {ending}."


def models(found: Found) -> str:
    """Return a paragraph on which models predict best, are rejected, or were put off as slow."""
    slow = found["models"].get("put_off")
    put_off = f"{series(slow)} would be slow here, and is fitted only if named." if slow else ""
    return " ".join(filter(None, [_fitted(found["models"]), put_off]))


def _fitted(names: Models) -> str:
    """Return sentences on which fitted model predicts best, and on which the record rejects."""
    if not names["fitted"]:
        return "No model was fitted."
    sampled = names.get("rejected_on_a_sample")
    if len(names["rejected"]) == len(names["fitted"]):
        which = " that was tried" if names.get("put_off") else ""
        text = f"The record rejects every model{which} ({series(names['rejected'])})"
        if sampled == names["rejected"]:
            return f"{text}. A sample of it showed that, so none was fitted to the whole."
        return f"{text}, so do not quote their intervals."
    sentences = [] if names["ranked"] else ["The record is too short to rank the models."]
    best = names["recommended"]
    if best and len(names["ranked"]) > 1:
        among = "Of the models that are not rejected, " if best != names["ranked"][0] else ""
        close = (
            f", though not clearly better than {series(names['close'])}" if names["close"] else ""
        )
        sentences.append(f"{among}{best} predicts the record best{close}.")
    if names["rejected"]:
        sentences.append(
            f"The record rejects {series(names['rejected'])}; do not quote those intervals."
        )
    elif names["checked"]:
        sentences.append("The checks reject no model.")
    if leaning := names.get("lean_on_priors"):
        sentences.append(
            f"Under {series(leaning)}, the interval for the long run depends on the priors as well "
            "as on the record."
        )
    if not names["up_times_checked"]:
        sentences.append("Too few up times are complete to check how well the models fit them.")
    return " ".join(sentences)
