"""What the checks of a record found, as a value, and the sentences that follow from it."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy import special

from upstate.estimators.checks import SIZE, VERDICTS

NOTABLE = 0.4
"""A check has power if it would find a rank correlation of this size in `POWER` of records."""
POWER = 0.8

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
}


@dataclass(frozen=True)
class Finding:
    status: Literal["found", "not_found", "undetermined"]
    """`"not_found"` only where the check had power, and `"undetermined"` where it had not."""
    directions: tuple[str, ...] = ()
    """What was found, in words."""
    detectable: float | None = None
    """The least rank correlation that the check would usually find, if it could find any."""


@dataclass(frozen=True)
class Findings:
    trend: Finding
    dependence: Finding

    @classmethod
    def of(cls, checks: xr.Dataset | None, cycles: int) -> "Findings":
        """From `check_assumptions` of one record, and its number of complete up times."""
        if not checks:
            return cls(Finding("undetermined"), Finding("undetermined"))
        return cls(
            _finding(checks, ("trend",), cycles),
            _finding(checks, ("serial_dependence", "up_down_dependence"), cycles),
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        return asdict(self)

    def sentences(self) -> list[str]:
        said = []
        if self.trend.status == "found":
            said.append(
                f"The record shows a trend: {' and '.join(self.trend.directions)}. So limiting "
                "availability is in doubt. The figure describes the period on record, and need "
                "not hold for the next."
            )
        if self.dependence.status == "found":
            ways = "; ".join(self.dependence.directions)
            said.append(f"{'It also' if said else 'The record'} shows dependence: {ways}.")
        both = (("trend", "trends", self.trend), ("dependence", "has dependence", self.dependence))
        if absent := [noun for noun, _, found in both if found.status == "not_found"]:
            said.append(f"The checks found no clear {' or '.join(absent)}.")
        if unknown := [verb for _, verb, found in both if found.status == "undetermined"]:
            said.append(f"The record holds too little to show whether it {' or '.join(unknown)}.")
        return said


def _finding(checks: xr.Dataset, verdicts: tuple[str, ...], cycles: int) -> Finding:
    directions, errors = [], {}
    for verdict in verdicts:
        for name in VERDICTS[verdict]:
            if name not in checks["check"]:
                continue
            row = checks.sel(check=name)
            if checks[verdict] and row["p_value"] < SIZE:
                directions.append(_WORDS[name][int(row["statistic"] > 0)])
            if np.isfinite(row["p_value"]):
                # Checks that were saved without `se` get that of one independent series.
                errors[name] = float(row["se"]) if "se" in row else max(cycles - 1, 1) ** -0.5
    # Repairs that never vary hide nothing. Up times that could not be tested may.
    tested = VERDICTS[verdicts[0]][0] in errors
    needed = float(special.ndtri(POWER) - special.ndtri(SIZE / 4))  # two tests, of two sides each
    least = needed * max(errors.values()) if tested else np.inf
    detectable = least if least <= 1 else None
    if directions:
        return Finding("found", tuple(directions), detectable)
    return Finding("not_found" if least <= NOTABLE else "undetermined", (), detectable)
