"""A study or a comparison, set out as a journal would print it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import phrases, precision
from upstate.data.results import ENDS
from upstate.errors import DataError
from upstate.report.names import capitalised, in_words, of_method

if TYPE_CHECKING:
    from upstate.validation import Comparison

_NONE = "--"  # which LaTeX sets as a dash
_USUAL_PLACES = 3
_WIDTHS_VARY = 0.5  # from record to record, about, as a share of their mean


def table(result: "xr.Dataset | Comparison") -> pd.DataFrame:
    """Return a study from `calibrate`, or a `Comparison`, as a table for print.

    Its cells are text, and a study's has a caption in `attrs`. Write it with `to_latex()`, or
    with `reset_index().to_markdown(index=False, disable_numparse=True)`. If your own labels hold
    characters that LaTeX reserves, give it `escape=True`.

    Returns:
        For a study, a row for each design and method: the coverage and the bias, each with its
        Monte Carlo error in brackets; the mean width; and any records on which the method failed.
        For a comparison, a row for each method: its estimate of availability and its interval; an
        estimator's coverage on records like this one; and how well a model predicts the record.
    """
    if isinstance(result, xr.Dataset) and "coverage" in result and "rmse" in result:
        return _of_study(result)
    if hasattr(result, "ranking") and hasattr(result, "fits"):
        return _of_comparison(result)
    raise DataError("table takes the whole result of calibrate or of compare.")


def _of_study(study: xr.Dataset) -> pd.DataFrame:
    """Return a study's table for print, with a row for each design and method."""
    study = study if "method" in study.dims else study.expand_dims("method")
    dims = [*(str(dim) for dim in study["coverage"].dims if dim != "method"), "method"]
    cells = study[["coverage", "coverage_se", "bias", "rmse", "width", "failed"]].to_dataframe(dims)
    given = study.attrs["replicates"] - cells["failed"]
    bias_se = np.sqrt((cells["rmse"] ** 2 - cells["bias"] ** 2).clip(lower=0) / given)
    # Where every interval covered, the error is that of one miss, and not 0.
    coverage_se = cells["coverage_se"].where(cells["coverage_se"] != 0, 1 / given)
    width_places = _places(cells["width"] * _WIDTHS_VARY / np.sqrt(given))
    frame = pd.DataFrame(
        {
            "Coverage": _with_errors(cells["coverage"], coverage_se, _USUAL_PLACES),
            "Bias": _with_errors(cells["bias"], bias_se),
            "Width": [_fixed(width, width_places) for width in cells["width"]],
        },
        cells.index,
    )
    if cells["failed"].any():
        frame["Failed"] = cells["failed"].astype(str)
    frame = frame.reset_index()
    for dim in dims:
        labels = frame[dim].map(_label)
        frame[dim] = labels if labels.nunique() == frame[dim].nunique() else frame[dim].astype(str)
    frame = frame.set_index(dims).rename_axis([capitalised(in_words(dim)) for dim in dims])
    frame.attrs["caption"] = _caption(study)
    return frame


def _caption(study: xr.Dataset) -> str:
    """Return a study's caption, which says all that holds for the whole table."""
    fixed = {name: coord.item() for name, coord in study.coords.items() if not coord.ndim}
    fixed |= {"level": study.attrs["level"]} if "level" in study.attrs else {}
    design = "".join(f"; {in_words(name)} {_label(value)}" for name, value in fixed.items())
    return (
        f"Intervals for {in_words(study.attrs['measure'])}, on {study.attrs['replicates']:,} "
        f"simulated records in each design{design}. Monte Carlo errors are in brackets."
    )


def _of_comparison(result: Any) -> pd.DataFrame:
    """Return a comparison's table for print, with a row for each method."""
    rows = result.intervals.to_dataframe()[list(ENDS)].dropna()
    if not len(rows):
        raise DataError("The record has no down times, so there are no intervals to set out.")
    draws, places = precision.effective_draws(result.fits), phrases.decimals(rows.iloc[0, 0])
    cells = []
    for name, ends in zip(rows.index, rows.to_numpy().tolist(), strict=True):
        shown, width = [_fixed(end, places) for end in ends], _fixed(ends[2] - ends[1], places)
        if name in draws:
            error = max(precision.errors_of_shares(ends, draws[name]))
            shown = phrases.drawn_shares(ends, draws[name])
            width = _fixed(ends[2] - ends[1], precision.places(error, places))
        cells.append([*shown, width])
    frame = pd.DataFrame(cells, rows.index, ["Estimate", "Lower", "Upper", "Width"])
    if result.calibration:
        study = result.calibration[["coverage", "coverage_se"]].to_pandas().reindex(rows.index)
        frame["Coverage"] = _with_errors(study["coverage"], study["coverage_se"], _USUAL_PLACES)
    if result.fits:
        ranking = result.ranking[["elpd_diff", "dse", "rejected"]].to_pandas().reindex(rows.index)
        frame["Score less the best"] = _with_errors(ranking["elpd_diff"], ranking["dse"], 1)
        frame["Rejected"] = ranking["rejected"].map({True: "yes", False: "no"}).fillna(_NONE)
    return frame.rename(index=of_method).rename_axis("Method")


def _with_errors(values: pd.Series, errors: pd.Series, places: int | None = None) -> list[str]:
    """Return each value with its error, as in "0.948 (0.005)", to the same places throughout."""
    if places is None:
        places = _places(errors)
    return [
        _NONE if np.isnan(value) else f"{_fixed(value, places)} ({_fixed(error, places)})"
        for value, error in zip(values, errors, strict=True)
    ]


def _places(errors: pd.Series) -> int:
    """Return the decimal place of the typical error's first digit."""
    typical = errors[errors > 0].median()
    return int(-np.floor(np.log10(typical))) if 0 < typical < np.inf else _USUAL_PLACES


def _fixed(value: float, places: int) -> str:
    """Return a number rounded to so many `places`, which may be negative, or a dash for NaN."""
    return _NONE if np.isnan(value) else f"{round(value, places):z.{max(places, 0)}f}"


def _label(value: Any) -> str:
    """Return a value along one of a study's dimensions as text."""
    return f"{value:g}" if isinstance(value, float) else of_method(value)
