"""A scenario as a user states it, checked against the record."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from upstate.data import phrases
from upstate.data.calendar.periods import to_period
from upstate.data.record import Record
from upstate.errors import DataError, check_count
from upstate.forecasting.causes import Causes, require_causes
from upstate.forecasting.ledger import Changes

KEYS = ("failures", "repairs", "cap", "cause", "systems", "worst", "cost")
_TENTH_LESS = 0.9
_LARGEST_FACTOR = 10  # beyond it, the forecast's outages are too few to stand for the scenario's
_LISTED, _NAMED = 20, 3  # names in an error, and in a scenario's description


@dataclass(frozen=True)
class Scenario:
    """Hold one change: factors on failures and repairs, a cap on repairs, its scope and cost.

    `causes`, `systems` and `worst`, a number of systems, confine it. None means all.
    """

    failures: float = 1.0
    repairs: float = 1.0
    cap: float = math.inf
    causes: tuple[str, ...] | None = None
    systems: tuple[str, ...] | None = None
    worst: int | None = None
    cost: float | None = None

    @classmethod
    def of(cls, given: Any, record: Record, causes: Causes) -> "Scenario":
        """Return the scenario that a user's mapping states, checked against the record."""
        if not isinstance(given, Mapping):
            raise DataError(f"Give its keys and values, as in {{'repairs': 0.5}}; got {given!r}.")
        if unknown := [key for key in given if key not in KEYS]:
            raise DataError(f"There is no key {unknown[0]!r}. The keys are {phrases.series(KEYS)}.")
        given = {key: value for key, value in given.items() if value is not None}
        values: dict[str, Any] = {
            key: amount(key, given[key]) for key in ("failures", "repairs", "cost") if key in given
        }
        if (factor := values.get("failures", 1) * values.get("repairs", 1)) > _LARGEST_FACTOR:
            raise DataError(
                f"failures times repairs can be at most {_LARGEST_FACTOR}; got {factor:g}. They "
                "are factors, so 0.9 is a tenth less."
            )
        if "cap" in given:
            values["cap"] = _cap(given["cap"], record)
        if "cause" in given:
            require_causes(record)
            allowed = list(dict.fromkeys([*causes.groups, *causes.names.tolist()]))
            values["causes"] = _among("cause", given["cause"], allowed)
        systems = record.calendar.names.astype(str).tolist()
        if "systems" in given:
            values["systems"] = _among("system", given["systems"], systems)
        if "worst" in given:
            values["worst"] = check_count("worst", given["worst"], 0)
            if values["worst"] > (most := len(values.get("systems", systems))):
                raise DataError(
                    f"worst is a number of systems, from 0 to {most:,}; got {values['worst']:,}."
                )
        return cls(**values)

    def in_words(self, unit: str) -> str:
        """Return a description, as in "repairs × 0.5, for broken, on the worst 30"."""
        factors = {"failures": self.failures, "repairs": self.repairs}
        parts = [f"{name} × {factor:g}" for name, factor in factors.items() if factor != 1]
        if self.cap < math.inf:
            parts.append(f"no repair over {phrases.length(self.cap, unit)}")
        if not parts:
            parts.append("no change")
        if self.causes is not None:
            parts.append(f"for {phrases.some(self.causes, _NAMED)}")
        where = [] if self.worst is None else [f"the worst {self.worst:,}"]
        if self.systems is not None:
            where.append(phrases.some(self.systems, _NAMED))
        if where:
            parts.append(f"on {' of '.join(where)}")
        return ", ".join(parts)


def checked(scenarios: Any, record: Record, causes: Causes) -> dict[str, Scenario]:
    """Return the user's scenarios by name, checked. An error names the scenario."""
    if not (isinstance(scenarios, Mapping) and scenarios):
        raise DataError(
            f"Give scenarios by name, as in {{'faster': {{'repairs': 0.5}}}}; got {scenarios!r}."
        )
    by_name = {}
    for name, given in scenarios.items():
        try:
            by_name[str(name)] = Scenario.of(given, record, causes)
        except DataError as error:
            raise DataError(f"Scenario {name!r}: {error}") from None
    return by_name


def first_looks(causes: Causes) -> dict[str, Scenario]:
    """Return the default scenarios by name: a tenth fewer failures, and a tenth faster repairs.

    There is a pair for each main cause or, if none is known, one pair for all outages.
    """
    scenarios = {}
    for name in causes.actionable or [""]:
        prefix = f"{name}: " if name else ""
        scope = (name,) if name else None
        scenarios[f"{prefix}a tenth fewer failures"] = Scenario(failures=_TENTH_LESS, causes=scope)
        scenarios[f"{prefix}a tenth faster repairs"] = Scenario(repairs=_TENTH_LESS, causes=scope)
    return scenarios


def as_changes(scenarios: Sequence[Scenario], causes: Causes) -> Changes:
    """Return the scenarios as the ledger's arrays, with the causes that each applies to."""
    touches = np.ones((len(scenarios), len(causes.names)), bool)
    groups = np.array(causes.groups, object)[causes.group]
    for row, scenario in zip(touches, scenarios, strict=True):
        if scenario.causes is not None:
            row[:] = [
                name in scenario.causes or group in scenario.causes
                for name, group in zip(causes.names, groups, strict=True)
            ]
    failures, repairs, cap = np.array([[s.failures, s.repairs, s.cap] for s in scenarios]).T.copy()
    return Changes(failures, repairs, cap, touches)


def amount(name: str, value: Any) -> float:
    """Return a factor or a cost as a float. Raise unless it is finite and not negative."""
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 <= float(value) < math.inf:
        example = ", where 0.5 halves them and 1 changes nothing" if "cost" not in name else ""
        raise DataError(f"{name} must be a number, 0 or more{example}; got {value!r}.")
    return float(value)


def _cap(given: Any, record: Record) -> float:
    """Return a cap on repairs, given in words or as a number, in the record's unit."""
    try:
        return to_period(record.dates, given, "cap")
    except DataError:
        form = 'a length in words, such as "8 hours", or ' if record.unit else ""
        raise DataError(f"cap must be {form}a number above 0; got {given!r}.") from None


def _among(kind: str, given: Any, allowed: list[str]) -> tuple[str, ...]:
    """Return the one or more names `given`, without repeats. Raise unless all are `allowed`."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names = tuple(dict.fromkeys(map(str, np.ravel(list(given)) if several else [given])))
    listed = phrases.some([repr(name) for name in allowed], _LISTED)
    if not names:
        raise DataError(f"It names no {kind}. The record has {listed}.")
    for name in sorted(set(names) - set(allowed)):
        near = "".join(f" Did you mean {k!r}?" for k in get_close_matches(name, allowed, 1))
        raise DataError(f"The record has no {kind} {name!r}. It has {listed}.{near}")
    return names
