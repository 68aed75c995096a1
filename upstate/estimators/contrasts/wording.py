"""A contrast in plain words."""

import math

import xarray as xr

from upstate.data import phrases
from upstate.data.results import ENDS


def sentence(result: xr.Dataset, first: str, second: str, both: bool) -> str:
    """Return the finding for one pair of records, in sentences.

    Args:
        result: The contrast.
        first: Where the first record's figure was found, as in "before 2024-06-01".
        second: The same for the second.
        both: Whether further observation would lengthen both records.
    """
    value = {str(name): float(array) for name, array in result.data_vars.items()}
    level = result.attrs["level"]
    if not (value["outages_before"] or value["outages_after"]):
        return f"There was no outage {first} or {second}, so nothing shows a difference."
    shares = (_percent(value[f"unavailability_{side}"]) for side in ("before", "after"))
    words = "Unavailability was {} {first} and {} {second}".format(
        *shares, first=first, second=second
    )
    p = "p < 0.001" if value["p_value"] < 0.001 else f"p = {value['p_value']:.2g}"
    ratio, lower, upper = (phrases.number(value[name]) for name in ENDS)
    words += f": a ratio of {ratio} ({100 * level:g}% interval {lower} to {upper}; {p})."
    if value["p_value"] < 1 - level:
        verdict = f"It is clearly {'lower' if value['estimate'] < 1 else 'higher'} {second}."
        return " ".join([words, verdict, _parts(value, level)])
    unit = result.attrs["time_unit"]
    wait = _wait(value["observe_longer"], unit, first, both, value["outages_after"] == 0)
    return " ".join([words, "That may be chance.", _parts(value, level), wait])


def _percent(share: float) -> str:
    return f"{phrases.number(100 * share)}%"


def _parts(value: dict[str, float], level: float) -> str:
    """Return the sentence on how the failure rate and the repair time each changed."""
    if math.isnan(value["repair_ratio"]):
        return "With no outage on one side, repairs cannot be compared."
    clauses = []
    for name, what in (
        ("failure_ratio", "Failures came {} times as often"),
        ("repair_ratio", "repairs took {} times as long"),
    ):
        clear = value[f"{name}_p_value"] < 1 - level
        clauses.append(
            f"{what.format(phrases.number(value[name]))} ({'clear' if clear else 'unclear'})"
        )
    return f"{clauses[0]}, and {clauses[1]}."


def _wait(longer: float, unit: str, first: str, both: bool, quiet: bool) -> str:
    """Return the sentence on how much `longer` observation would make the difference clear."""
    if math.isfinite(longer):
        factor, name = phrases.handy_unit(longer, unit)
        rough = float(f"{longer * factor:.2g}")
        condition = "With no outage in them" if quiet else "If the ratio holds"
        return f"{condition}, about {rough:,.10g} more {name} of observation would make it clear."
    if both:
        return "No length of observation would make so small a difference clear."
    return (
        "No length of further observation would make a difference of this size clear, because the "
        f"figure {first} is itself too uncertain."
    )
