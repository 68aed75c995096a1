"""The form of a comparison's findings: plain values, which are saved and printed as JSON."""

from typing import Literal, NotRequired, TypedDict

from upstate.data.record.planned_work import Forced, Planned


class Ends(TypedDict):
    """Hold an estimate with the limits of its interval."""

    estimate: float
    lower: float
    upper: float


class Check(TypedDict):
    """Hold the outcome of one check, as `estimators.checks.findings.Finding` describes it."""

    status: Literal["found", "not_found", "undetermined"]
    directions: tuple[str, ...]
    detectable: float | None


Trust = Literal["sound", "too_narrow", "doubtful", "bound"]


class Record(Ends):
    """Hold the default interval for the record's availability, and how far to trust it."""

    level: float
    outages: int
    standing: Trust
    coverage: float | None
    covers: bool


class Textbook(TypedDict):
    """Hold the textbook interval's width over the default's, its coverage, and a judgement."""

    width_ratio: float
    coverage: float | None
    judgement: str


class Models(TypedDict):
    """Hold the names of the models by what became of them, and whether they were checked."""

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
    """Hold the last change of level, with the availability `before` it and the `count` of all.

    Its times are dates, or numbers on the record's clock.
    """

    time: str | float
    earliest: str | float
    latest: str | float
    before: float
    better: bool
    count: int


class Now(Ends):
    """Hold the availability at the present level, its fit's warnings, and the last change."""

    mean: NotRequired[float]
    warnings: list[str]
    change: Change | None


class Forecast(TypedDict, total=False):
    """Hold a forecast's figures, or else only its `period` and the `reason` that there is none."""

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
    """The period's name, if it has one."""
    downtime_so_far: float
    mean_availability: float
    safe_target: float
    downtime: Ends
    outages: Ends
    availability: Ends
    equivalent_availability: Ends
    weights: dict[str, float]
    """The chance of each account of the record. It is empty if the period is over."""
    warnings: list[str]


class Budget(TypedDict):
    """Hold the downtime that a target allows in the named period, or else in this quarter.

    With it go the amount `used`, the `chance` of keeping to it, and when it `runs_out`.
    """

    name: str
    target: float
    budget: float
    systems: int
    used: float
    chance: float
    is_over: bool
    runs_out: str | float | None


class Target(TypedDict):
    """Hold a target availability, and the chances of meeting it in the long run and next period."""

    target: float
    record: NotRequired[str]
    """Whether the record's interval shows it "met" or "missed", or leaves it "undecided"."""
    long_run: NotRequired[float | None]
    next_period: float | None


class ExpectedDowntime(TypedDict):
    """Hold one system's mean downtime to come, and why it is among the worst."""

    system: str
    mean: float
    reason: NotRequired[str]


class WorstTenth(Ends):
    """Hold the downtime to come of the tenth of the systems of which most is expected."""

    systems: int


class BadActor(TypedDict):
    """Hold a system that is clearly worse, with its share of time down over the median system's."""

    system: str
    times_median: float


class Effect(Ends):
    """Hold the factor by which a covariate multiplies the mean up time or repair time."""

    covariate: str
    against: str
    spell: str


class Fleet(TypedDict, total=False):
    """Hold what was found of a fleet's systems. What follows `pooled` needs that to be true."""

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
    """Hold a comparison's findings by topic.

    A record of failures alone has only the checks, `models` and `wear`.
    """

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
    """Return the last clear change of level in the findings, or None."""
    now = found.get("now")
    return now["change"] if now else None


def has_moved(found: Found) -> bool:
    """Tell whether the findings have a change of level or a trend."""
    return bool(last_change(found)) or found["trend"]["status"] == "found"
