"""What the checks of a record found, as a value, and the sentences that follow from it."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.phrases import series
from upstate.estimators.checks import SIZE, VERDICTS

NOTABLE = 0.4
"""A check has power if it would find a rank correlation of this size in `POWER` of records."""
POWER = 0.8
_NEEDED = float(special.ndtri(POWER) - special.ndtri(SIZE / 4))  # two tests, of two sides each
# The largest `se` at which a fleet's check has power: for rates whose logarithms have a standard
# deviation of 1 between systems, and for twenty systems that fail at once.
_MOST_SE = {"differences": 0.1, "common_outages": 1.5}

# What a negative and a positive statistic mean.
_WORDS = {
    "trend_up_robust": ("up times are getting shorter", "up times are getting longer"),
    "trend_down_robust": ("repairs are getting shorter", "repairs are getting longer"),
    "serial_up_rank": ("long and short up times alternate", "short up times come in runs"),
    "serial_down_rank": ("long and short repairs alternate", "long repairs come in runs"),
    "up_down_rank": ("short runs end in long repairs", "long runs end in long repairs"),
    "down_up_rank": (
        "long repairs are followed by short runs",
        "long repairs are followed by long runs",
    ),
    "trend_up_calendar": ("failures are becoming rarer", "failures are becoming more frequent"),
    "trend_down_calendar": ("repairs are getting shorter", "repairs are getting longer"),
    "differences_up": ("some fail more often than others",) * 2,
    "differences_down": ("some take longer to repair than others",) * 2,
    "start_together": ("start together",) * 2,
    "end_together": ("end together",) * 2,
}


@dataclass(frozen=True)
class Finding:
    """Holds what the checks showed on one topic, such as trend, and what they could miss."""

    status: Literal["found", "not_found", "undetermined"]
    """`"not_found"` only where the check had power, and `"undetermined"` where it had not."""
    directions: tuple[str, ...] = ()
    """What was found, in words."""
    detectable: float | None = None
    """The least rank correlation that the check would usually find, if it could find any.
    The checks of differences and of common outages have none."""


@dataclass(frozen=True)
class Findings:
    """Holds what the checks of one record showed, topic by topic."""

    trend: Finding
    dependence: Finding
    differences: Finding | None = None
    """Lasting differences between systems. None for one system, or if the checks lack it."""
    common_outages: Finding | None = None
    """Outages that start or end together on several systems. None likewise."""
    season: Finding | None = None
    """A season of the year or the week. None unless one was found."""

    @classmethod
    def of(cls, checks: xr.Dataset | None, cycles: int) -> "Findings":
        """Read the findings from one record's `check_assumptions`, which is None if it was not run.

        `cycles` is the record's number of complete up times.
        """
        if not checks:
            return cls(Finding("undetermined"), Finding("undetermined"))
        season = Finding("found", (checks.attrs["season"],)) if "season" in checks.attrs else None
        return cls(
            trend=_finding(checks, ("trend",), cycles),
            dependence=_finding(checks, ("serial_dependence", "up_down_dependence"), cycles),
            differences=_of_fleet(checks, "differences"),
            common_outages=_of_fleet(checks, "common_outages"),
            season=season,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as nested plain values, fit for JSON."""
        return asdict(self)

    def sentences(self, known: Collection[str] = ()) -> list[str]:
        """Return the findings as plain sentences.

        For a topic that is `known` from elsewhere, such as "trend", there is a sentence only if
        something was found.
        """
        sentences = []
        if self.trend.status == "found":
            sentences.append(
                f"The record shows a trend: {series(self.trend.directions)}. So limiting "
                "availability is in doubt. The figure describes the period on record, and need "
                "not hold for the next."
            )
        if self.dependence.status == "found":
            ways = "; ".join(self.dependence.directions)
            sentences.append(
                f"{'It also' if sentences else 'The record'} shows dependence: {ways}."
            )
        if self.season:
            sentences.append(f"Outages have a season: {self.season.directions[0]}.")
        absent, unknown = [], []
        for topic, verb, finding in (
            ("trend", "trends", self.trend),
            ("dependence", "has dependence", self.dependence),
        ):
            if topic in known:
                continue
            if finding.status == "not_found":
                absent.append(topic)
            elif finding.status == "undetermined":
                unknown.append(verb)
        if absent:
            sentences.append(f"The checks found no clear {' or '.join(absent)}.")
        if unknown:
            sentences.append(
                f"The record holds too little to show whether it {' or '.join(unknown)}."
            )
        return [*sentences, *self._of_systems(known)]

    def _of_systems(self, known: Collection[str]) -> list[str]:
        """Return the sentences on whether a fleet's systems differ, and whether they fail together.

        For a topic that is `known` from elsewhere, there is one only if something was found.
        """
        sentences = []
        if self.differences and ("differences" not in known or self.differences.directions):
            sentences.append(
                {
                    "found": f"The systems differ: {' and '.join(self.differences.directions)}. "
                    "So the fleet's figure need not hold for any one of them.",
                    "not_found": "The systems show no clear lasting differences.",
                    "undetermined": "The record holds too little to show whether systems differ.",
                }[self.differences.status]
            )
        if self.common_outages and (
            "common_outages" not in known or self.common_outages.directions
        ):
            ways = " and ".join(self.common_outages.directions)
            sentences.append(
                {
                    "found": f"Outages on different systems {ways} more than chance explains, as "
                    "from a common cause. So one system is a less sure standby for another.",
                    "not_found": "Outages on different systems do not clearly come together.",
                    "undetermined": "The record cannot show whether systems fail together.",
                }[self.common_outages.status]
            )
        return sentences


def _directions(checks: xr.Dataset, verdict: str) -> list[str]:
    """Return a phrase for each thing that a verdict's tests found, or none if it is false.

    An example is "repairs are getting longer".
    """
    rows = {name: checks.sel(check=name) for name in VERDICTS[verdict] if name in checks["check"]}
    phrases = []
    for name, row in rows.items():
        if checks[verdict] and row["p_value"] < SIZE:
            if_negative, if_positive = _WORDS[name]
            phrases.append(if_positive if row["statistic"] > 0 else if_negative)
    return list(dict.fromkeys(phrases))


def _of_fleet(checks: xr.Dataset, verdict: str) -> Finding | None:
    """Return the finding on "differences" or "common_outages", or None if it was not checked.

    It is "not_found" only if the verdict's first test had power, and else "undetermined".
    """
    if verdict not in checks:
        return None
    if directions := _directions(checks, verdict):
        return Finding("found", tuple(directions))
    name = VERDICTS[verdict][0]
    if name in checks["check"] and "se" in checks:
        row = checks.sel(check=name)
        if np.isfinite(row["p_value"]) and row["se"] <= _MOST_SE[verdict]:
            return Finding("not_found")
    return Finding("undetermined")


def _finding(checks: xr.Dataset, verdicts: tuple[str, ...], cycles: int) -> Finding:
    """Return one finding from these verdicts: found, not found, or undetermined.

    It has the least correlation that the tests would usually detect. `cycles` is the number of
    complete up times, for checks that lack a standard error.
    """
    directions: list[str] = []
    standard_errors: dict[str, float] = {}
    for verdict in verdicts:
        directions += _directions(checks, verdict)
        for name in VERDICTS[verdict]:
            if name not in checks["check"]:
                continue
            row = checks.sel(check=name)
            if np.isfinite(row["p_value"]):
                # Checks that were saved without `se` get that of one independent series.
                se = float(row["se"]) if "se" in row else max(cycles - 1, 1) ** -0.5
                # Of two tests for one trend, the keener counts.
                subject = name.replace("_calendar", "_robust")
                standard_errors[subject] = min(se, standard_errors.get(subject, np.inf))
    # Repairs that never vary hide nothing. Up times that could not be tested may.
    tested = VERDICTS[verdicts[0]][0] in standard_errors
    least_found = _NEEDED * max(standard_errors.values()) if tested else np.inf
    detectable = least_found if least_found <= 1 else None
    if directions:
        return Finding("found", tuple(directions), detectable)
    return Finding("not_found" if least_found <= NOTABLE else "undetermined", (), detectable)
