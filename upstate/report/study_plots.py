"""Pictures of calibration studies."""

from collections.abc import Iterator
from itertools import cycle, product
from typing import Any

import numpy as np
import scipy
import xarray as xr

from upstate.errors import DataError
from upstate.report import canvas
from upstate.report.canvas import CHOSEN, DOWN, INK, MUTED, RULE, SERIES, Plot
from upstate.report.text import visible

_MOST_PANELS = 24


def _panels(
    study: xr.Dataset, variable: str, within: tuple[str, ...]
) -> list[tuple[str, xr.Dataset]]:
    """A titled slice for each combination of the dimensions that a panel does not show."""
    dims = [dim for dim in study[variable].dims if dim not in within]
    slices = []
    for index in product(*(range(study.sizes[dim]) for dim in dims)):
        part = study.isel(dict(zip(dims, index, strict=True)))
        named = [(f"{dim} = " if dim != "method" else "") + str(part[dim].item()) for dim in dims]
        slices.append((visible(", ".join(named)), part))
    if len(slices) > _MOST_PANELS:
        raise DataError(f"That would be {len(slices)} panels. Choose some with study.sel(...).")
    return slices


def _grid(plot: Plot, count: int, **shared: Any) -> Iterator[Any]:
    cells = plot.subplots(-(-count // 3), min(count, 3), squeeze=False, **shared).ravel()
    for spare in cells[count:]:
        spare.remove()
    yield from cells[:count]


def _size(count: int, height: float = 2.9) -> tuple[float, float]:
    return max(3.1 * min(count, 3), 5.5), height * -(-count // 3) + 0.4


def _level(part: xr.Dataset) -> float:
    return float(part["level"]) if "level" in part.coords else float(part.attrs["level"])


def _by_method(study: xr.Dataset, along: str, label: str) -> Plot:
    study = study if "method" in study.dims else study.expand_dims("method")
    panels = _panels(study, "coverage", ("method", along))
    with canvas.new(*_size(len(panels))) as plot:
        for axes, (title, part) in zip(_grid(plot, len(panels), sharey=True), panels, strict=True):
            part = part.sortby(along)
            at = part[along].values
            if along == "level":
                axes.plot(at, at, color=INK, lw=0.8, ls="--")
                canvas.as_percent(axes.xaxis, 5)
            else:
                axes.axhline(_level(part), color=INK, lw=0.8, ls="--")
                axes.set_xscale("log")
                axes.set_xticks(at, [f"{value:g}" for value in at])
                axes.minorticks_off()
            for method, colour, marker in zip(part["method"].values, cycle(SERIES), cycle("os^Dv")):
                row = part.sel({"method": method})
                style = {"color": colour, "marker": marker, "ms": 4, "lw": 1.4}
                axes.errorbar(
                    at, row["coverage"], 2 * row["coverage_se"], label=visible(method), **style
                )
            axes.set(title=title, xlabel=label)
            canvas.as_percent(axes.yaxis)
            axes.grid(axis="y")
        plot.supylabel("Coverage", color=MUTED, fontsize="medium")
        plot.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return plot


def plot_coverage(study: xr.Dataset) -> Plot:
    """Coverage against the size of the record, with two Monte Carlo errors each way."""
    along = next((dim for dim in ("n", "period") if dim in study.dims), None)
    if along is None:
        raise DataError("The study has no dimension n or period to draw along.")
    return _by_method(study, along, "Cycles" if along == "n" else "Period")


def plot_levels(study: xr.Dataset) -> Plot:
    """Actual against nominal level, for a study that was given a list of levels."""
    if "level" not in study.dims:
        raise DataError("Give calibrate several levels, as in level=[0.5, 0.8, 0.9, 0.95].")
    return _by_method(study, "level", "Nominal level")


def plot_zip(study: xr.Dataset) -> Plot:
    """The first intervals of each cell, ranked by how nearly they miss (Morris and others, 2019).

    If a method is calibrated, its misses begin at the dashed line.
    """
    panels = _panels(study, "coverage", ())
    with canvas.new(*_size(len(panels))) as plot:
        for axes, (title, part) in zip(
            _grid(plot, len(panels), sharex=True, sharey=True), panels, strict=True
        ):
            _, lower, upper = part["sample"].transpose("end", "replicate").values
            given = lower <= upper
            lower, upper = lower[given], upper[given]
            with np.errstate(divide="ignore", invalid="ignore"):
                order = np.argsort(np.nan_to_num(np.abs(upper + lower) / (upper - lower)))
            lower, upper = lower[order], upper[order]
            colours = np.where((lower > 0) | (upper < 0), DOWN, CHOSEN)
            axes.hlines(
                (np.arange(len(order)) + 0.5) / max(len(order), 1), lower, upper, colours, lw=0.7
            )
            axes.axhline(_level(part), color=INK, lw=0.8, ls="--")
            axes.axvline(0, color=RULE, lw=1)
            axes.set(title=title, ylim=(0, 1))
            canvas.as_percent(axes.yaxis)
            canvas.as_numbers(axes.xaxis, 4)
        plot.supxlabel("Interval less the truth", color=MUTED, fontsize="medium")
    return plot


def plot_ranks(study: xr.Dataset) -> Plot:
    """Rank histograms from `simulation_based_calibration`, with a 99% band for uniform ranks."""
    names = study["parameter"].values
    with canvas.new(*_size(len(names), 1.9)) as plot:
        for axes, name in zip(_grid(plot, len(names), sharey=True), names, strict=True):
            ranks = study["rank"].sel(parameter=name).dropna("dataset").values
            axes.axhspan(*scipy.stats.binom.interval(0.99, len(ranks), 0.1), color=RULE, lw=0)
            axes.stairs(*np.histogram(ranks, np.arange(0, 101, 10)), color=CHOSEN, lw=1.6)
            axes.set_title(f"{name} (p = {float(study['p_value'].sel(parameter=name)):.2g})")
        plot.supxlabel("Rank of the truth among the draws", color=MUTED, fontsize="medium")
    return plot
