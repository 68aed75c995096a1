"""What a comparison found, and how it is saved."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases, precision
from upstate.data.record import Record
from upstate.data.results import ENDS
from upstate.data.results.by_method import by_method
from upstate.data.saving import archive
from upstate.data.saving.writing import PathLike, replacing
from upstate.errors import DataError, UpstateWarning
from upstate.models import Fit
from upstate.models.fits import loading, storage
from upstate.models.intensity.fit import IntensityFit
from upstate.validation.comparison import screening
from upstate.validation.comparison.found import Found


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Hold the posteriors and the confidence intervals for one record, side by side.

    A table that could not be made is an empty Dataset.

    Attributes:
        data: The record.
        verdict: The findings in plain words, a paragraph for each topic.
        recommended: The method whose interval to quote.
        intervals: `estimate`, `lower`, `upper`, `se` and a `note` for limiting availability along
            `method`: the estimators, the models, and their `model_average`. Choose a row with
            `intervals.sel(method="auto")`.
        ranking: Along `model`, best first: the leave-future-out score `elpd` with its `se`, the
            difference from the best `elpd_diff` with its `dse`, whether it is `rejected`,
            the stacking `weight` of those that are not, and a `note`.
        agreement: `overlap`, `width_ratio` and `mass_inside` along `measure`, `model` and `method`.
        average: Draws of availability from the models, mixed by their weights.
        means: MTBF and MTTR.
        checks: The tests of trend and dependence.
        predictive: Posterior predictive checks along `model` and `statistic`.
        reliability: R(x), by the default estimator and the best stationary model.
        transient: Along `measure`: A(t), average availability, R(t) and M(t), by the default
            estimator and the best model.
        calibration: Each estimator's coverage on records simulated from the best model.
        systems: For a fleet, each system's availability over its own record. From `intensity`
            come its present availability, as `pooled_estimate`, `pooled_lower` and `pooled_upper`;
            `times_median`, `chance_double` and `chance_worst`, which set that against the others';
            and its downtime to come, as `forecast_mean` and so on. Its `rank` is by that downtime,
            and goes with a `reason`, any `main_cause`, `down_for` and `out_for`.
        fits: Each model's `Fit`.
        settings: The level, the seed, any target with its chances, and the versions in use.
        warnings: Reasons to doubt the recommended interval.
        findings: The plain values from which the verdict is written.
        forecast: The period to come, as `upstate.forecast` gives it.
        path: For one system, availability at each cycle's level, by `Intensity`.
        changes: The clear changes of that level.
        effects: For a fleet with covariates, their effects as ratios.
        periods: A `breakdown` by a period that suits the record's length.
        causes: A `breakdown` by cause, if the record has causes.
        equivalent: The equivalent availability, if the record has partial outages.
        budget: With a target, the forecast of the named period, or else of this quarter.
        safe_targets: With a target, the `safe_target` at 90% over a month, a quarter and a year.
        plan: With a target, the `plan_test` that tells it from half of its downtime.
        backtest: If it was asked for, the `backtest` of the models that are not rejected.
        intensity: The fit that gave `path`, `changes`, each system's level and every forecast.
        what_if: If the record has causes, the first three of `upstate.what_if` with no scenario.
    """

    data: xr.Dataset
    verdict: dict[str, str]
    recommended: str
    intervals: xr.Dataset
    ranking: xr.Dataset
    agreement: xr.Dataset
    average: xr.Dataset
    means: xr.Dataset
    checks: xr.Dataset
    predictive: xr.Dataset
    reliability: xr.Dataset
    transient: xr.Dataset
    calibration: xr.Dataset
    systems: xr.Dataset
    fits: dict[str, Fit]
    settings: dict[str, Any]
    warnings: tuple[UpstateWarning, ...]
    findings: Found = field(default_factory=lambda: Found())
    forecast: xr.Dataset = field(default_factory=xr.Dataset)
    path: xr.Dataset = field(default_factory=xr.Dataset)
    changes: xr.Dataset = field(default_factory=xr.Dataset)
    effects: xr.Dataset = field(default_factory=xr.Dataset)
    periods: xr.Dataset = field(default_factory=xr.Dataset)
    causes: xr.Dataset = field(default_factory=xr.Dataset)
    equivalent: xr.Dataset = field(default_factory=xr.Dataset)
    budget: xr.Dataset = field(default_factory=xr.Dataset)
    safe_targets: xr.Dataset = field(default_factory=xr.Dataset)
    plan: xr.Dataset = field(default_factory=xr.Dataset)
    backtest: xr.Dataset = field(default_factory=xr.Dataset)
    intensity: IntensityFit | None = None
    what_if: xr.Dataset = field(default_factory=xr.Dataset)

    def __post_init__(self) -> None:
        """Keep the full record, let each table be chosen from by method, and wrap the `fits`.

        The wrapper fits a model that was put off, or rejected on a sample, when it is asked for.
        """
        self.full_record: Record
        object.__setattr__(self, "full_record", Record.of(self.data, by_time=True))
        object.__setattr__(self, "data", self.full_record.data)
        for name in TABLES:
            object.__setattr__(self, name, by_method(getattr(self, name)))
        models = self.findings.get("models")
        if not models:
            return
        spared = models.get("rejected_on_a_sample", []) + models.get("put_off", [])
        if spared:
            fits = screening.Fits(self.fits, spared, self.full_record, self.settings["seed"])
            object.__setattr__(self, "fits", fits)

    def __repr__(self) -> str:
        draws, ends = precision.effective_draws(self.fits), list(ENDS)
        table = self.intervals[ends].to_pandas().dropna()
        cells = []
        for name, row in zip(table.index, table[ends].to_numpy(), strict=True):
            if name in draws:
                cells.append(phrases.drawn_shares([*row], draws[name]))
            else:
                cells.append([f"{figure:.6f}" for figure in row])
        table[ends] = np.reshape(cells, (-1, 3))
        return "\n\n".join([*self.verdict.values(), *([table.to_string()] if len(table) else [])])

    def to_html(self, path: PathLike | None = None, *, brief: bool = False) -> str | None:
        """Write the report as one self-contained page or, with no path, return it.

        With `brief`, it is one printed page in plain words, for a manager.
        """
        page = _pages().brief_page(self) if brief else _pages().page(self)
        if path is None:
            return page
        with replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8")
        return None

    def _repr_html_(self) -> str:
        return _pages().fragment(self)

    def save(self, path: PathLike) -> None:
        """Write everything to one netCDF file, which `upstate.load` opens."""
        values = {attribute.name: getattr(self, attribute.name) for attribute in fields(self)}
        groups = {name: value for name, value in values.items() if isinstance(value, xr.Dataset)}
        plain = {name: value for name, value in values.items() if name not in groups}
        plain |= {"fits": {}, "warnings": storage.pack_warnings(self.warnings)}
        for k, (name, fit) in enumerate(self.fits.items()):
            plain["fits"][name], tables = storage.pack(fit)
            groups |= {f"fit{k}_{group}": table for group, table in tables.items()}
        if self.intensity is not None:
            plain["intensity"], tables = self.intensity.pack()
            groups |= {f"intensity_{group}": table for group, table in tables.items()}
        archive.write(path, "comparison", plain, groups)


TABLES = [each.name for each in fields(Comparison) if each.type is xr.Dataset][1:]


def _pages() -> Any:
    """Return the module that renders a comparison as HTML, importing it only now."""
    # The one import against the order of the layers: a result renders itself on request.
    from upstate.report import html

    return html


def load(path: PathLike) -> Fit | IntensityFit | Comparison:
    """Open a saved fit or `Comparison`, made under either PyMC line. Nothing in it is run."""
    kind, plain, groups = archive.read(path)
    if kind == "fit":
        unpack = loading.unpack_intensity if "designs" in plain else loading.unpack
        return unpack(plain, groups, groups["data"])
    if kind != "comparison":
        raise DataError(
            f"{path} holds a {kind}. Pass it to calibrate as checkpoint= to go on with it."
        )
    fits, record = {}, Record.of(groups.pop("data"))

    def taken(prefix: str) -> dict[str, xr.Dataset]:
        names = [name for name in groups if name.startswith(prefix)]
        return {name.removeprefix(prefix): groups.pop(name) for name in names}

    for k, (name, described) in enumerate(plain.pop("fits").items()):
        fits[name] = loading.unpack(described, taken(f"fit{k}_"), record)
    if plain.get("intensity"):
        plain["intensity"] = loading.unpack_intensity(
            plain["intensity"], taken("intensity_"), record
        )
    doubts = loading.unpack_warnings(plain.pop("warnings"))
    return Comparison(record, **plain, **groups, fits=fits, warnings=doubts)  # type: ignore[arg-type]
