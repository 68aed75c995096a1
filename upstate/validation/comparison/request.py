"""What a comparison was asked for."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from upstate.data.cycles import Cycles
from upstate.data.named_periods import Named
from upstate.data.periods import default_period
from upstate.estimators.summary import Summary


@dataclass(frozen=True)
class Request:
    """The record and its arrays, and the arguments of `compare`, which documents them."""

    data: xr.Dataset
    record: Cycles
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

    @property
    def coming_period(self) -> float:
        """Its length."""
        if self.named:
            return self.named.end - self.named.start
        return self.period or default_period(self.data, self.record, self.target is not None)

    def is_comparable(self, summary: Summary) -> bool:
        """Models are of spells that run their length. Under much censoring the default is not."""
        if self.record.repairs is None:
            return False
        censored = sum(spells.censored.sum() for spells in self.record.sides.values())
        few = censored <= max(0.1 * self.record.up.end_seen.sum(), 1)
        return summary.intervals.attrs.get("law_weight", 1) == 1 or few
