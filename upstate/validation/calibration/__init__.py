"""Coverage studies: how often an interval holds the truth."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.data.results import ENDS, tail_of
from upstate.data.results.by_method import by_method
from upstate.data.results.shown import shown_as
from upstate.data.saving.writing import PathLike
from upstate.errors import CalibrationWarning, DataError, check_count, choose, warn
from upstate.models import Fit, Model
from upstate.models.base.protocol import parameters_of
from upstate.models.candidates import as_model, named
from upstate.validation.calibration import tally
from upstate.validation.calibration.checkpoint import Progress
from upstate.validation.calibration.measures import Measure
from upstate.validation.calibration.methods import Question, resolve, takes_level
from upstate.validation.calibration.runner import Cell, Study
from upstate.validation.calibration.sources import FromGenerator, FromModel, Scheme

_OF_ONE_MODEL = ("marshall_olkin", "markov", "bear")  # estimators that are run only if named


@shown_as("study")
def calibrate(
    model: Model | Fit | str | Callable[..., Any],
    params: Mapping[str, Any] | None = None,
    n: int | Sequence[int] | None = None,
    methods: Iterable[Any] | Mapping[str, Any] | None = None,
    replicates: int = 2000,
    seed: int = 1,
    client: Any = None,
    *,
    measure: str | Callable[..., Any] = "limiting_availability",
    x: ArrayLike | None = None,
    t: ArrayLike | None = None,
    level: float | Sequence[float] = 0.95,
    truth: Any = None,
    censoring: float | tuple[float, float] | None = None,
    resolution: float | None = None,
    period: float | Sequence[float] | None = None,
    systems: int = 1,
    sampler: str = "importance",
    workers: int | None = None,
    checkpoint: PathLike | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Simulate records, apply every method to the same ones, and count how often each covers.

    Args:
        model: A model or its name; a `Fit`, for records like its own from its posterior; or your
            `generator(rng, n, replicates, **params)`, which returns up and down times shaped
            (replicates, n), or a dataset of that shape.
        params: The parameters. One that is given as a list becomes a dimension of the result.
        n: The numbers of cycles. The default is 100, or a fit's own.
        methods: Estimators by name, models, or your `function(data)` or `function(data, level)` of
            one record, which returns a result, (lower, upper) or (estimate, lower, upper). A
            mapping gives them labels. The default is the measure's first few estimators.
        replicates: The number of records in each cell.
        seed: The same seed gives the same result, whatever the workers.
        client: A Dask client to run on.
        measure: "limiting_availability", "interval_reliability", "point_availability",
            "average_availability", "reliability", "renewal_function", "mean_cumulative_failures",
            "mtbf", "mttr", the geometric "ratio", the "marshall_olkin" rates, or
            "variance_inflation", which needs `truth`. Your own is a function of the parameters that
            it names, which gives the truth and each posterior; or any other name, with `truth`.
        x: The lengths, for interval reliability.
        t: The times, for a measure that has them. With `x`, the measure is R(x, t).
        level: The confidence level. A list becomes a dimension.
        truth: With a generator or a measure that no model knows, the true value, or a function of
            the parameters that gives it.
        censoring: The mean of an exponential time at which up spells are stopped, or a pair of
            means for up spells and repairs.
        resolution: Round the times to this step.
        period: Watch each system for this long, in place of `n` cycles.
        systems: The number of systems in each record.
        sampler: How models among the methods are fitted.
        workers: The number of local cores. The default is all.
        checkpoint: A file that keeps the progress, from which the same call goes on.
        progressbar: Show progress in a terminal or a notebook.

    Returns:
        Along `method`, `n` or `period`, and any other dimension: `coverage` with its Monte Carlo
        error `coverage_se`; `miss_above` and `miss_below`, the shares of intervals wholly above and
        below the truth; mean `width`, `bias`, `rmse` and `interval_score`; `truth`; and `failed`,
        the replicates that gave no interval, which the other figures leave out. `sample` holds the
        first 200 intervals, less the truth.
    """
    choose("sampler", sampler, ("nuts", "importance"))
    wanted = Measure.of(measure, x, t, truth is not None)
    source = model if isinstance(model, Fit) or _is_generator(model) else as_model(model)
    if wanted.name == "ratio":
        wanted = replace(wanted, b=getattr(getattr(source, "model", source), "b", None))
    levels = tuple(np.ravel(level).tolist())
    for one_level in levels:
        tail_of(one_level)
    question = Question(wanted, levels, sampler)
    chosen = _methods(methods, question)
    seed = check_count("seed", seed, 0)
    if isinstance(model, Fit):
        if params or n or period or censoring or resolution or systems != 1 or truth is not None:
            raise DataError("A fit gives the parameters and the design itself. Leave them out.")
        scheme = Scheme.like(model.record)
        axes: dict[str, Any] = {"n": [model.record.size]}
        cells: list[Cell] = [(FromModel.of_fit(model, scheme, wanted, seed), scheme)]
    else:
        systems, stops = check_count("systems", systems), _stops(censoring)
        axes, cells = _grid(
            source,
            dict(params or {}),
            truth,
            question,
            seed,
            n=n,
            period=period,
            systems=systems,
            stops=stops,
            resolution=resolution,
        )
    study = Study(cells, chosen, question, check_count("replicates", replicates), seed)
    state = study.run(client, workers, checkpoint, progressbar)
    result = _labelled(state, study, axes, wanted.points, np.ndim(level) > 0)
    result.attrs["source"] = _source_name(source)
    _warn_of_failures(result, chosen, state.errors, replicates)
    return by_method(result)


def _source_name(source: Any) -> str:
    """Return in words where a study's records come from: a fit, a model or a generator."""
    if isinstance(source, Fit):
        return f"the posterior of {source.model.name}"
    if isinstance(source, Model):
        return repr(source)
    return getattr(source, "__name__", "a generator")


def _warn_of_failures(
    result: xr.Dataset, methods: Iterable[str], errors: Mapping[str, str], replicates: int
) -> None:
    """Warn of each method that gave no interval on some replicates, with its first error."""
    for name in methods:
        failed = int(result["failed"].sel({"method": name}).max())
        if failed:
            reason = errors.get(name, "it gave NaN, or ends in the wrong order")
            warn(
                CalibrationWarning(
                    f"{name} gave no interval on up to {failed:,} of {replicates:,} replicates in "
                    f"a cell, and its figures are for the rest. The first reason: {reason}"
                )
            )


def _is_generator(source: Any) -> bool:
    """Tell whether the source is a user's function, and not a model's class or name."""
    return callable(source) and not isinstance(source, type)


def _methods(methods: Any, question: Question) -> dict[str, Any]:
    """Return the methods to study, by label: estimators' names, models or functions.

    None stands for the measure's usual estimators. It raises if there is no method, or if a
    function takes no level and several are asked for.
    """
    if methods is None:
        methods = [name for name in question.measure.methods if name not in _OF_ONE_MODEL]
    if not isinstance(methods, Iterable) or isinstance(methods, str):
        methods = [methods]
    chosen = {name: resolve(method, question.measure) for name, method in named(methods).items()}
    if not chosen:
        raise DataError("Give at least one method, as methods=[...].")
    for name, method in chosen.items():
        if callable(method) and len(question.levels) > 1 and not takes_level(method):
            raise DataError(f"With several levels, {name} needs an argument called level.")
    return chosen


def _stops(censoring: Any) -> tuple[float, float]:
    """Return the mean times at which up spells and repairs are stopped. Infinity means never."""
    given: Any = [] if censoring is None else np.ravel(censoring).tolist()
    if len(given) > 2 or not all(mean > 0 for mean in given):
        raise DataError(
            f"censoring must be a positive mean time, or a pair of them; got {censoring!r}."
        )
    means = np.append(given, [np.inf, np.inf])
    return float(means[0]), float(means[1])


def _grid(
    source: Any,
    params: dict[str, Any],
    truth: Any,
    question: Question,
    seed: int,
    *,
    n: Any,
    period: Any,
    systems: int,
    stops: tuple[float, float],
    resolution: float | None,
) -> tuple[dict[str, Any], list[Cell]]:
    """Return the study's axes by name, and a (source, scheme) cell for each point of their grid.

    The axes are `n` or `period`, and every parameter that was given as a list.
    """
    if n is not None and period is not None:
        raise DataError("Give n or period, not both.")
    if resolution is not None and not 0 < resolution < np.inf:
        raise DataError(f"resolution must be a positive number; got {resolution!r}.")
    if period is None:
        sizes = {"n": [check_count("n", size, 2) for size in np.ravel(100 if n is None else n)]}
    else:
        sizes = {"period": check_times(period, "period").tolist()}
    varied = {name: list(values) for name, values in params.items() if np.ndim(values)}
    axes, cells = sizes | varied, []
    if not all(axes.values()):
        raise DataError("A list of sizes or of parameters is empty.")
    for size, *values in product(*axes.values()):
        cell_params = params | dict(zip(varied, values, strict=True))
        count = size
        if period is not None:
            p = parameters_of(source, cell_params) if isinstance(source, Model) else {}
            count = int(size / (p["mean_up"] + p["mean_down"])) + 1 if "mean_down" in p else 50
        scheme = Scheme(
            np.full(systems, count), None if period is None else np.array(size), stops, resolution
        )
        cell_source: FromModel | FromGenerator
        if isinstance(source, Model):
            cell_source = FromModel.of(source, cell_params, scheme, question.measure, truth, seed)
        else:
            cell_source = FromGenerator.of(source, cell_params, truth, question.measure)
        cells.append((cell_source, scheme))
    return axes, cells


def _labelled(
    state: Progress, study: Study, axes: dict[str, Any], points: dict[str, Array], along_level: bool
) -> xr.Dataset:
    """Return a finished study's figures and its sample of intervals, as a labelled Dataset.

    The dimensions are `method`, the study's `axes`, `level` if `along_level`, and the measure's
    `points`.
    """
    coords = {"method": list(study.methods), **axes}
    attrs: dict[str, Any] = {
        "measure": study.question.measure.name,
        "replicates": study.replicates,
        "seed": study.seed,
    }
    if along_level:
        coords["level"] = list(study.question.levels)
    else:
        attrs["level"] = study.question.levels[0]
    coords |= points
    shape = [len(values) for values in coords.values()]
    figures = {
        name: (tuple(coords), v.reshape(shape)) for name, v in tally.figures(state.totals).items()
    }
    sample = np.moveaxis(state.kept, 2, -2)
    return xr.Dataset(
        {
            **figures,
            "sample": ((*coords, "replicate", "end"), sample.reshape(*shape, *sample.shape[-2:])),
        },
        {**coords, "end": list(ENDS)},
        attrs,
    )
