"""What a comparison was asked for."""

from dataclasses import dataclass
from typing import Any

from upstate.data.calendar.named_periods import Named
from upstate.data.calendar.periods import default_period
from upstate.data.record import Record
from upstate.data.record.cycles import Cycles
from upstate.estimators.summary import Summary
from upstate.forecasting.outlook import Outlook

_FEW_CENSORED = 0.1  # censored spells for each failure, up to which they are ignored


@dataclass(frozen=True)
class Request:
    """Hold the record and its cycles, with the arguments of `compare`, which documents them."""

    outlook: Outlook
    cycles: Cycles
    """The record's cycles, as the models take them."""
    level: float
    seed: int
    x: float | None
    t: float | None
    target: float | None
    period: Any
    """A length in the record's unit, or as it was given if it is `named`."""
    named: Named | None
    replicates: int
    progressbar: bool
    backtest: bool

    @property
    def record(self) -> Record:
        """Return the record that is compared."""
        return self.outlook.record

    @property
    def coming_period(self) -> float:
        """Return the length of the period to forecast: the one given, or else one that suits."""
        if self.named:
            return self.named.end - self.named.start
        return self.period or default_period(
            self.record.dates, self.cycles.spans, self.target is not None
        )

    def is_comparable(self, summary: Summary) -> bool:
        """Tell whether the models and the default interval estimate the same availability.

        Models are of spells that run their length. Under much censoring the default is not.
        """
        if self.cycles.repairs is None:
            return False
        censored = sum(spells.censored.sum() for spells in self.cycles.sides.values())
        few = censored <= max(_FEW_CENSORED * self.cycles.up.end_seen.sum(), 1)
        return summary.intervals.attrs.get("law_weight", 1) == 1 or few
