"""What every forecast from one record has in common."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from upstate.data.record import Record, RecordLike
from upstate.data.record.history import History
from upstate.errors import DataError, SparseDataWarning, collect_warnings, warn
from upstate.forecasting.forecasters.calendar import on_the_calendar
from upstate.forecasting.forecasters.cycles import CycleByCycle
from upstate.forecasting.forecasters.protocol import Explained, Forecaster, Reader
from upstate.models import Fit, Intensity
from upstate.models.candidates import as_any_model
from upstate.models.intensity.fit import IntensityFit
from upstate.models.intensity.stream import FULL, PARTIAL


@dataclass(frozen=True)
class Outlook:
    """Hold a record with its model, which is fitted when first needed and serves any period."""

    record: Record
    model: Any = None
    """A model, its name or a fit. The default is `Intensity`."""
    seed: int = 1
    reader: Reader | None = None

    @classmethod
    def of(cls, data: "RecordLike | Outlook", model: Any = None, seed: int = 1) -> "Outlook":
        """Return the outlook of a record, or `data` itself if it is an outlook already.

        `model` is a model, its name, or a fit, which must be of this record.
        """
        if isinstance(data, Outlook):
            return data
        record = Record.of(data, by_time=True)
        if isinstance(model, Fit | IntensityFit):
            _check_same(record, model.full_record)
        elif model is not None:
            model = as_any_model(model)
        return cls(record, model, seed)

    @cached_property
    def history(self) -> History:
        """Return the record's outages and time up, as the forecasters take them."""
        return History.of(self.record)

    @cached_property
    def fit(self) -> Fit | IntensityFit:
        """Return the fit that was given, or else fit the model by importance sampling."""
        if isinstance(self.model, Fit | IntensityFit):
            return self.model
        model = Intensity() if self.model is None else as_any_model(self.model)
        with collect_warnings() as raised:
            fit = model.fit(self.record, "importance", self.seed, progressbar=False)  # type: ignore[arg-type]
        for doubt in raised:
            if not isinstance(doubt, SparseDataWarning):  # a forecast says that itself
                warn(doubt)
        return fit

    def read_by(self, reader: Reader) -> "Outlook":
        """Return a copy that shows the `reader` each outage that it draws. It needs `Intensity`."""
        if not isinstance(self.fit, IntensityFit):
            raise DataError(
                f"Causes and scenarios need Intensity, and not {self.fit.model.name}, a model of "
                "cycles. Leave out model= (--model)."
            )
        return replace(self, model=self.fit, reader=reader)

    @cached_property
    def forecaster(self) -> Explained:
        """Return the forecaster of full outages that suits the kind of fit."""
        if isinstance(self.fit, IntensityFit):
            return on_the_calendar(self.fit.simulators[FULL], self.reader)
        return CycleByCycle(self.fit, self.history)

    @cached_property
    def of_partial_losses(self) -> Forecaster:
        """Return the forecaster of losses while up. Models of cycles leave them to the default."""
        if isinstance(self.fit, IntensityFit):
            return on_the_calendar(self.fit.simulators[PARTIAL])
        return Outlook(self.record, None, self.seed).of_partial_losses


def _check_same(record: Record, fitted: Record) -> None:
    """Raise unless the `fitted` record has the same cycles, unit and origin as the `record`."""
    sides = zip(record.cycles.sides.values(), fitted.cycles.sides.values(), strict=False)
    same = record.cycles.size == fitted.cycles.size and record.unit == fitted.unit
    same = same and record.dates.origin == fitted.dates.origin
    if not (same and all(np.allclose(one.length, other.length) for one, other in sides)):
        raise DataError(
            "That fit is of another record, and a forecast goes on from the end of its own. Give "
            "its record, fit.data; or give its model, fit.model, to be fitted to this one."
        )
