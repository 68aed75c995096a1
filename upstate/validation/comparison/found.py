"""The form of a comparison's findings: plain values, which are saved and printed as JSON."""

from typing import Literal, NotRequired, TypedDict

from upstate.data.record.planned_work import Forced, Planned


class Ends(TypedDict):
    estimate: float
    lower: float
    upper: float


class Check(TypedDict):
    """As `estimators.checks.findings.Finding` describes it."""

    status: Literal["found", "not_found", "undetermined"]
    directions: tuple[str, ...]
    detectable: float | None


Trust = Literal["sound", "too_narrow", "doubtful", "bound"]


class Record(Ends):
    """The default interval, and how far to trust it."""

    level: float
    outages: int
    standing: Trust
    coverage: float | None
    covers: bool


class Textbook(TypedDict):
    width_ratio: float
    coverage: float | None
    judgement: str


class Models(TypedDict):
    fitted: list[str]
    rejected: list[str]
    rejected_on_a_sample: list[str]
    put_off: NotRequired[list[str]]
    lean_on_priors: NotRequired[list[str]]
    ranked: list[str]
    recommended: str | None
    close: list[str]
    checked: bool
    up_times_checked: bool


class Change(TypedDict):
    """The last change of level. Its times are dates, or numbers on the record's clock."""

    time: str | float
    earliest: str | float
    latest: str | float
    before: float
    better: bool
    count: int


class Now(Ends):
    mean: NotRequired[float]
    warnings: list[str]
    change: Change | None


class Forecast(TypedDict, total=False):
    """It has a `period` and either the `reason` that there is no forecast, or the rest."""

    period: float
    reason: str
    level: float
    systems: int
    draws: int
    clear_median: bool
    """Whether the downtime's median is worth stating."""
    assumes: str
    start: str
    end: str
    down_now: str
    name: str
    """Of a named period."""
    downtime_so_far: float
    mean_availability: float
    safe_target: float
    downtime: Ends
    outages: Ends
    availability: Ends
    equivalent_availability: Ends
    weights: dict[str, float]
    warnings: list[str]


class Budget(TypedDict):
    """Of downtime, in the period that was named or else in this quarter."""

    name: str
    target: float
    budget: float
    systems: int
    used: float
    chance: float
    is_over: bool
    runs_out: str | float | None


class Target(TypedDict):
    target: float
    record: NotRequired[str]
    """Whether the record's interval shows it "met" or "missed", or leaves it "undecided"."""
    long_run: NotRequired[float | None]
    next_period: float | None


class ExpectedDowntime(TypedDict):
    system: str
    mean: float
    reason: NotRequired[str]


class WorstTenth(Ends):
    """The downtime to come of the systems of which most is expected."""

    systems: int


class BadActor(TypedDict):
    system: str
    times_median: float


class Effect(Ends):
    covariate: str
    against: str
    spell: str


class Fleet(TypedDict, total=False):
    """What follows `pooled` is there only if that is true."""

    systems: int
    at_failures: list[str]
    most_downtime: list[ExpectedDowntime]
    """The list of the worst."""
    worst_tenth: WorstTenth
    long_down: int
    pooled: bool
    pooled_by: str
    bad_actors: list[BadActor]
    retired_bad_actors: list[str]
    effects: list[Effect]
    warnings: list[str]


class Found(TypedDict, total=False):
    """A record of failures alone has the checks, `models` and `wear`."""

    trend: Check
    dependence: Check
    differences: Check | None
    common_outages: Check | None
    season: Check | None
    record: Record
    textbook: Textbook | None
    now: Now | None
    forecast: Forecast
    fleet: Fleet
    target: Target
    budget: Budget | None
    safe_targets: dict[str, float]
    """Over a month, a quarter and a year."""
    planned: Planned | None
    forced: Forced | None
    left_open: str
    """Words on any outage that the log leaves open, and that no figure allows for."""
    models: Models
    wear: dict[str, float] | None


def last_change(found: Found) -> Change | None:
    now = found.get("now")
    return now["change"] if now else None


def has_moved(found: Found) -> bool:
    return bool(last_change(found)) or found["trend"]["status"] == "found"
