"""Recognise a table's columns, and so its shape, from their names."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

import pandas as pd

from upstate.data.units import SPELLINGS
from upstate.errors import DataError, flag, offering

SHAPES = {
    "outages": ("start", "end"),
    "cycles": ("up", "down"),
    "outages with durations": ("start", "duration"),
    "events": ("time", "state"),
    "times between failures": ("up",),
    "failure times": ("failure_time",),
}
"""The roles that each shape of record needs, from the likeliest shape on."""
TIME_ROLES = {role for roles in SHAPES.values() for role in roles} - {"state"}

# For each role: whole names that mean it, then single words that suggest it within a longer name.
_VOCABULARY = {
    "up": (
        "up uptime uptimes upduration tbf ttf timebetweenfailures timebetweenfailure timetofailure "
        "operating operatingtime operationtime run runtime running runningtime lifetime "
        "interarrival interarrivaltime gap gaps",
        "uptime tbf ttf",
    ),
    "down": (
        "down downtime downtimes downduration ttr timetorepair timetorestore timetorecover repair "
        "repairtime repairduration outagetime outageduration downtimeduration recoverytime",
        "downtime ttr",
    ),
    "start": (
        "start from begin began failedat failed failure failuretime failuredate failuretimestamp "
        "downat downsince wentdown opened openedat datefailed timefailed dateoffailure "
        "timeoffailure occurred occurredat",
        "start started begin began onset failed",
    ),
    "end": (
        "end to until stop finish restoredat restored upat backup repairedat repaired resolved "
        "resolvedat closed closedat repairdate restoretime restoredate restorationtime "
        "returnedtoservice backinservice",
        "end ended finish finished restored resolved recovered repaired cleared",
    ),
    "duration": ("duration length elapsed", "duration"),
    "time": ("time timestamp datetime date eventtime eventdate when at ts t", "timestamp"),
    "state": (
        "state status event eventtype newstate transition isup isdown available",
        "state",
    ),
    "failure_time": (
        "cumulative cumulativetime cumtime age ageatfailure odometer systemage failureage",
        "cumulative",
    ),
    "up_censored": ("upcensored censored censor censoredup iscensored suspended", "censored"),
    "down_censored": ("downcensored censoreddown repaircensored", ""),
    "system": (
        " ".join(
            noun + suffix
            for noun in (
                *("system", "machine", "asset", "equipment", "unit", "server", "node", "host"),
                *("device", "aircraft", "service", "vehicle", "turbine", "pump", "component"),
                *("engine", "truck", "generator", "serial", "wtg", "inverter", "feeder", "monitor"),
                *("anlage", "maschine", "functionallocation", "configurationitem"),
            )
            for suffix in ("", "id", "name", "no", "num", "number", "tag", "code")
        ),
        "",
    ),
}
_NAMES = {role: frozenset(names.split()) for role, (names, _) in _VOCABULARY.items()}
_HINTS = {role: frozenset(hints.split()) for role, (_, hints) in _VOCABULARY.items()}
# A name with one of these words is about some other thing: "total downtime", "resolved by".
_NOT_A_TIME = frozenset(("by", "id", "reason", "cause", "code", "type", "total", "mean", "user"))
_NAMED_BY_USER = 10  # what a column that the user named counts in a header, against 1 for a guess


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Split a name into its words, in lower case: "startTime (UTC)" has start, time and utc."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def unit_in(name: str) -> str | None:
    """Return the time unit that a header states, as "TTR (min)" or "uptime_hours" do, or None."""
    parts = words(name)
    for place, word in enumerate(parts):
        is_suffix = place > 0 and place == len(parts) - 1  # one letter counts only there
        if word in SPELLINGS and (len(word) > 1 or is_suffix):
            return SPELLINGS[word]
    return None


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Return a header without case, spacing, unit or format: "Up Time (min)" gives "uptime"."""
    filler = ("in", "utc", "hh", "mm", "ss", "yyyy", "dd")
    return "".join(word for word in words(name) if word not in SPELLINGS and word not in filler)


def candidates(role: str, names: Iterable[str]) -> list[str]:
    """Return the columns that could play a role, such as "start", by their names alone.

    Only the strongest evidence counts: a whole name that means the role; else a word that suggests
    it; else, for a duration, a name that is just a unit.
    """
    names = list(names)
    by_whole_name = [name for name in names if key(name) in _NAMES[role]]
    if by_whole_name:
        return by_whole_name
    by_word = [
        name
        for name in names
        if _HINTS[role].intersection(words(name))
        and not _NOT_A_TIME.intersection(words(name))
        and not _means_another(role, name)
    ]
    if by_word or role != "duration":
        return by_word
    return [name for name in names if not key(name) and unit_in(name)]


def _means_another(role: str, name: str) -> bool:
    """Tell whether a column's name points more strongly to some other role than to `role`."""
    if any(key(name) in names for other, names in _NAMES.items() if other != role):
        return True
    # "downtime_start" is a start, and "uptime_censored" a flag.
    stronger = {"start", "end", "up_censored", "failure_time"} - {role}
    return role in ("up", "down", "duration", "time") and any(
        _HINTS[other].intersection(words(name)) for other in stronger
    )


def find(wanted: str, names: Sequence[str]) -> str | None:
    """Return the column that `wanted` means, whatever its case and spacing.

    It is None if no column matches, or if several do and none of them exactly.
    """
    if wanted in names:
        return wanted
    letters = "".join(words(wanted))
    matches = [name for name in names if letters and "".join(words(name)) == letters]
    return matches[0] if len(matches) == 1 else None


def listing(names: Sequence[str]) -> str:
    """Return up to 20 names in quotes, with a count of any more, for use in a message."""
    shown = ", ".join(repr(name[:40]) for name in names[:20])
    return shown + (f" and {len(names) - 20} more" if len(names) > 20 else "")


def require(wanted: str, names: Sequence[str], argument: str) -> str:
    """Return the column that `wanted` means, or raise an error that names `argument`."""
    column = find(str(wanted), names)
    if column is None:
        raise DataError(
            f"There is no column {wanted!r}, which {flag(argument)} names. "
            f"The columns are {listing(names)}."
        )
    return column


def recognised(names: Sequence[str], given: Iterable[str]) -> int:
    """Return a score for how much a row of cells, `names`, looks like the header.

    Each role that some cell could play adds to it, and each `given` column that is there adds more.
    """
    given_columns = sum(find(name, names) is not None for name in given)
    known_roles = sum(bool(candidates(role, names)) for role in _NAMES)
    return _NAMED_BY_USER * given_columns + known_roles


class Roles:
    """Assign a table's columns to roles, such as "start" or "system".

    `given` maps roles to the columns that the user named. `taken` has those and the guesses that
    have been made among the other columns.
    """

    def __init__(
        self, names: Sequence[str], given: dict[str, str], keep: Iterable[str] = ()
    ) -> None:
        """Start from the table's `names`, the user's column for some roles, and those to keep."""
        self.kept = {find(name, names) for name in keep}
        self.names = list(names)
        self.given = {role: require(name, names, role) for role, name in given.items()}
        if len(set(self.given.values())) < len(self.given):
            raise DataError("One column was named for two roles. Name a different column for each.")
        self.taken = dict(self.given)
        self.hinted: dict[str, list[str]] = {}
        """Columns that their content suggests for a role that no name does."""
        self.barred: set[str] = set()
        """Columns whose content belies their names, and those that a recipe does not know."""
        self.overnight = False
        """Whether start and end share one date, so that an earlier end is on the next day."""
        self.shape, self.size = "", 0
        """The table's shape, and how many rows it had before any filter."""
        self.planned = ""
        """A condition that seems to mark planned work, where the user gave none."""
        self.rows: pd.DataFrame | None = None
        """What a log's rows were read as: each one's `start`, and its `end` or its `state`."""

    def options(self, role: str) -> list[str]:
        """Return the columns that could play a role, without taking any.

        That is the one already taken for it; else the free ones whose names fit; else those whose
        content does.
        """
        if role in self.taken:
            return [self.taken[role]]
        free = [name for name in self.unused if name not in self.barred]
        by_name = candidates(role, free)
        return by_name or [name for name in self.hinted.get(role, ()) if name in free]

    def take(self, role: str) -> str | None:
        """Assign a role its column and return that, or None. Raise if several could play it."""
        columns = self.options(role)
        if len(columns) > 1:
            error = DataError(
                f"More than one column could be the {role.replace('_', ' ')}: {listing(columns)}. "
                f"Choose with {flag(role)}."
            )
            raise offering(error, *({role: name} for name in columns))
        if columns:
            self.taken[role] = columns[0]
        return self.taken.get(role)

    def need(self, role: str) -> str:
        """Assign a role its column and return that. Raise if none or several could play it."""
        column = self.take(role)
        if column is None:
            raise DataError(
                f"No column gives the {role.replace('_', ' ')}. The columns are "
                f"{listing(self.names)}. Name it with {flag(role)}."
            )
        return column

    @property
    def unused(self) -> list[str]:
        """Return the columns that have no role yet."""
        return [name for name in self.names if name not in self.taken.values()]

    @property
    def unexplained(self) -> list[str]:
        """Return the unused columns that are neither to be kept nor part of a system's name."""
        parts = self.given.get("system", "").split(" + ")
        return [name for name in self.unused if name not in self.kept and name not in parts]
