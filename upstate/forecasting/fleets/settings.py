"""The constants of the fleets' forecaster that were chosen by backtests."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    persistence: float = 0.8
    """The share of its distance from the mean, in logs, that a level keeps when it next moves."""
    surprise: float = 0.35
    """The standard deviation, in logs, of a change of level of a kind that the record lacks."""
    unseen_repairs: float = 3.5
    """The tail beyond the longest repairs counts for as much as this many outages."""
    trust: float = 0.7
    """The power to which a level's likelihood is raised, since no record follows the model."""
