"""Pictures of calibration studies."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
import scipy
import xarray as xr

from upstate.data.arrays import Array
from upstate.errors import DataError
from upstate.report import canvas
from upstate.report.canvas import CHOSEN, DOWN, INK, MUTED, RULE, SERIES, Plot
from upstate.report.names import capitalised, in_words, of_method
from upstate.report.text import visible

_MOST_PANELS, _ACROSS = 24, 3
_APART = 0.09  # how far methods stand from each other, as a share of the least gap along the axis

Panels = list[tuple[str, xr.Dataset]]


def _panels(study: xr.Dataset, within: tuple[str, ...]) -> Panels:
    """Return a title and a slice for each combination of the dimensions not `within` a panel."""
    dims = [dim for dim in study["coverage"].dims if dim not in within]
    slices = []
    for index in product(*(range(study.sizes[dim]) for dim in dims)):
        part = study.isel(dict(zip(dims, index, strict=True)))
        named = [_in_words(dim, part[dim].item()) for dim in dims]
        slices.append((capitalised(",\n".join(named)), part))
    if len(slices) > _MOST_PANELS:
        raise DataError(f"That would be {len(slices)} panels. Choose some with study.sel(...).")
    return slices


def _in_words(dim: Any, value: Any) -> str:
    """Return words for one value of a study's dimension, as in "50 cycles"."""
    if dim == "method":
        return of_method(value)
    shown = f"{value:g}" if isinstance(value, float) else visible(value)
    return f"{shown} cycles" if dim == "n" else f"{visible(in_words(dim))}: {shown}"


def _size(count: int, height: float = 2.9) -> tuple[float, float]:
    """Return the width and the height in inches of a figure with so many panels."""
    return max(3.1 * min(count, _ACROSS), 5.5), height * -(-count // _ACROSS) + 0.4


def _level(part: xr.Dataset) -> float:
    """Return the nominal level, or NaN, which draws no line, if a selection has dropped it."""
    return float(part.coords.get("level", part.attrs.get("level", np.nan)))


def _check(study: Any) -> None:
    """Raise unless this is a result of `calibrate`, or a selection from one."""
    if not (isinstance(study, xr.Dataset) and {"coverage", "failed", "sample"} <= set(study)):
        raise DataError("This draws the result of calibrate, or a selection from it with sel.")


def _error_bars(row: xr.Dataset) -> Array:
    """Return the distances from the coverage down and up to Wilson's limits.

    They are two errors each way or, near 100%, lopsided.
    """
    share, count = row["coverage"].values, row.attrs["replicates"] - row["failed"].values
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = (share * count + 2) / (count + 4)
        reach = 2 * np.sqrt(count * share * (1 - share) + 1) / (count + 4)
    return np.asarray(np.maximum([share - centre + reach, centre + reach - share], 0))


def _titled(grid: list[Any], panels: Panels, title: str | Sequence[str] | None) -> Plot:
    """Give the figure its title, or each panel its own, and return the figure."""
    titles = [text for text, _ in panels]
    if isinstance(title, Sequence) and not isinstance(title, str):
        titles = [*map(visible, title)]
    elif title is not None and len(grid) == 1:
        titles = [visible(title)]
    elif title is not None and isinstance(grid[0].figure, Plot):
        grid[0].figure.suptitle(visible(title))
    elif title is not None:  # the user's figure may have a title of its own
        titles[0] = f"{visible(title)}\n{titles[0]}"
    if len(titles) != len(grid):
        raise DataError(f"Give one title, or one for each of the {len(grid)} panels.")
    for axes, text in zip(grid, titles, strict=True):
        axes.set_title(text)
    return grid[0].figure  # type: ignore[no-any-return]


def _side_by_side(at: Array, place: float, on_logs: bool) -> Array:
    """Return the positions `at`, moved by a method's `place` so that error bars do not meet."""
    scale = np.log(at) if on_logs else at
    moved = scale + place * _APART * (np.diff(scale).min() if len(at) > 1 else 1)
    return np.asarray(np.exp(moved) if on_logs else moved)


def _by_method(study: xr.Dataset, along: str, ax: Any, title: Any) -> Plot:
    """Plot each method's coverage `along` a dimension of a study, and return the figure."""
    study = study if "method" in study.dims else study.expand_dims("method")
    study, methods = study.sortby(along), study["method"].values
    panels, at = _panels(study, ("method", along)), study[along].values
    places = np.arange(len(methods)) - (len(methods) - 1) / 2
    with canvas.into(ax, len(panels), _ACROSS, _size(len(panels)), sharey=True) as grid:
        for axes, (_, part) in zip(grid, panels, strict=True):
            if along == "level":
                axes.plot(at, at, color=INK, lw=0.8, ls="--")
                canvas.as_percent(axes.xaxis, 5)
            else:
                axes.axhline(_level(part), color=INK, lw=0.8, ls="--")
                axes.set_xscale("log")
                axes.set_xticks(at, [f"{value:g}" for value in at])
                axes.minorticks_off()
            for method, place, colour, marker in zip(
                methods, places, cycle(SERIES), cycle("os^Dv")
            ):
                row = part.sel({"method": method})
                moved = _side_by_side(at, place, on_logs=along != "level")
                style = {"color": colour, "marker": marker, "ms": 4, "lw": 1.4}
                errors = _error_bars(row)
                axes.errorbar(moved, row["coverage"], errors, label=of_method(method), **style)
            axes.set_xlabel(capitalised(in_words(along)))
            canvas.as_percent(axes.yaxis)
            axes.grid(axis="y")
        for axes in grid[:: _ACROSS if ax is None else len(grid)]:
            axes.set_ylabel("Coverage")
        if ax is None:
            handles = grid[0].get_legend_handles_labels()
            grid[0].figure.legend(*handles, loc="outside lower center", ncols=4)
        else:
            grid[0].legend()
            limits = np.array([axes.get_ylim() for axes in grid])
            for axes in grid:
                axes.set_ylim(limits.min(), limits.max())
        return _titled(grid, panels, title)


def plot_coverage(
    study: xr.Dataset, *, ax: Any = None, title: str | Sequence[str] | None = None
) -> Plot:
    """Plot coverage against the size of the record, with two Monte Carlo errors each way.

    Args:
        study: A result of `calibrate`. It gets a panel for each value of its other dimensions.
        ax: Your own matplotlib axes to draw in, one for each panel. Their figure is returned.
        title: One for the whole plot, or a list with one for each panel.
    """
    _check(study)
    along = next((dim for dim in ("n", "period") if dim in study.dims), None)
    if along is None:
        raise DataError("The study has no dimension n or period to draw along.")
    return _by_method(study, along, ax, title)


def plot_levels(
    study: xr.Dataset, *, ax: Any = None, title: str | Sequence[str] | None = None
) -> Plot:
    """Plot actual against nominal level, for a study of several. See `plot_coverage` for more."""
    _check(study)
    if "level" not in study.dims:
        raise DataError("Give calibrate several levels, as in level=[0.5, 0.8, 0.9, 0.95].")
    return _by_method(study, "level", ax, title)


def plot_zip(
    study: xr.Dataset, *, ax: Any = None, title: str | Sequence[str] | None = None
) -> Plot:
    """Plot each cell's first intervals, ranked by how nearly they miss (Morris and others, 2019).

    If a method is calibrated, its misses begin at the dashed line. `ax` and `title` are as for
    `plot_coverage`.
    """
    _check(study)
    panels = _panels(study, ())
    size = _size(len(panels), 3.2)
    with canvas.into(ax, len(panels), _ACROSS, size, sharex=True, sharey=True) as grid:
        for axes, (_, part) in zip(grid, panels, strict=True):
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
            axes.set_ylim(0, 1)
            canvas.as_percent(axes.yaxis)
            canvas.as_numbers(axes.xaxis, 4)
        for axes in grid[-_ACROSS:]:
            axes.set_xlabel("Interval less the truth")
        return _titled(grid, panels, title)


def plot_ranks(study: xr.Dataset, *, ax: Any = None) -> Plot:
    """Plot rank histograms from `simulation_based_calibration`, with a 99% uniform band."""
    names = study["parameter"].values
    with canvas.into(ax, len(names), _ACROSS, _size(len(names), 1.9), sharey=True) as grid:
        for axes, name in zip(grid, names, strict=True):
            ranks = study["rank"].sel(parameter=name).dropna("dataset").values
            axes.axhspan(*scipy.stats.binom.interval(0.99, len(ranks), 0.1), color=RULE, lw=0)
            axes.stairs(*np.histogram(ranks, np.arange(0, 101, 10)), color=CHOSEN, lw=1.6)
            axes.set_title(f"{name} (p = {float(study['p_value'].sel(parameter=name)):.2g})")
        if ax is None:
            label = "Rank of the truth among the draws"
            axes.figure.supxlabel(label, color=MUTED, fontsize="medium")
    return axes.figure
