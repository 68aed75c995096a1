"""What the user said about a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Conditions = str | Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, which documents them."""

    columns: dict[str, str]
    one_system: bool
    window: Sequence[Any] | None
    time_unit: str | None
    resolution: float | str | None
    units: Mapping[str, str]
    down_states: Sequence[str]
    where: Conditions | None
    planned: Conditions | None
    planned_as: str | None
    unmonitored: Sequence[Sequence[Any]]
    min_outage: float | str | None
    merge_gap: float | str | None
    missing_end: str | None
    keep: Sequence[str]
    roster: Any
    fleet_size: int | None
    timezone: str | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None


def flag(name: str) -> str:
    """An argument as both the library and the command spell it."""
    return f"{name}= (--{name.replace('_', '-')})"
