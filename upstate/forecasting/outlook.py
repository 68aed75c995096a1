"""What every forecast from one record has in common."""

from dataclasses import dataclass
from functools import cached_property

from upstate.data.record import Record, RecordLike
from upstate.forecasting.history import History
from upstate.forecasting.pooling import Pool


@dataclass(frozen=True)
class Outlook:
    """A record with its forecaster, which is fitted when first needed and serves any period."""

    record: Record

    @classmethod
    def of(cls, data: "RecordLike | Outlook") -> "Outlook":
        return data if isinstance(data, Outlook) else cls(Record.of(data, by_time=True))

    @cached_property
    def history(self) -> History:
        return History.of(self.record)

    @cached_property
    def pool(self) -> Pool:
        return Pool.fit(self.history)
