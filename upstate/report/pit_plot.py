"""A picture of a fit's forecasts one step ahead."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from upstate.errors import DataError
from upstate.models.fits.pit import SIDES, lagged_products
from upstate.report import canvas
from upstate.report.canvas import CHOSEN, INK, RULE, Plot
from upstate.report.names import capitalised
from upstate.report.text import visible

_LAGS = 10
_BAND = 0.95
_POINTS = 501


def plot_pit(pit: xr.DataArray, *, ax: Any = None, title: str | None = None) -> Plot:
    """Plot how each side's `fit.pit()` places depart from uniform, and their autocorrelation.

    Under a true model the whole curve stays within its band 95 times in 100, as does each bar.

    Args:
        pit: The result of `fit.pit()`.
        ax: Your own matplotlib axes to draw in, two for each side. Their figure is returned.
        title: One for the figure.
    """
    if not (isinstance(pit, xr.DataArray) and pit.dims == ("cycle", "spell")):
        raise DataError("plot_pit draws the whole result of fit.pit().")
    sides, shares = pit["spell"].values.tolist(), np.linspace(0, 1, _POINTS)
    with canvas.into(ax, 2 * len(sides), 2, (8, 2.5 * len(sides))) as grid:
        for side, law, memory in zip(sides, grid[::2], grid[1::2], strict=True):
            places = np.sort(pit.sel(spell=side).dropna("cycle").values)
            count, name = max(len(places), 1), capitalised(SIDES[side])
            reach = scipy.stats.kstwo.ppf(_BAND, count)
            law.axhspan(-reach, reach, color=RULE, lw=0)
            law.plot(
                shares, np.searchsorted(places, shares, "right") / count - shares, color=CHOSEN
            )
            law.set(title=f"{name}: are they uniform?", xlim=(0, 1))
            law.set(xlabel="Place in the forecast", ylabel="Share below, less uniform")

            lags = np.arange(1, _LAGS + 1)
            products = [lagged_products(pit, side, int(lag)) for lag in lags]
            pairs = np.maximum([len(at_lag) for at_lag in products], 1)
            reach = scipy.stats.norm.ppf(0.5 + _BAND / 2) / np.sqrt(pairs)
            memory.bar(lags, 2 * reach, 1, -reach, color=RULE)
            memory.bar(lags, [at_lag.sum() for at_lag in products] / pairs, 0.3, color=CHOSEN)
            memory.use_sticky_edges = False
            memory.set(title=f"{name}: are they independent?", xticks=lags)
            memory.set(xlabel="Cycles apart", ylabel="Correlation")
            for axes in (law, memory):
                axes.axhline(0, color=INK, lw=0.6)
        if title is not None:
            grid[0].figure.suptitle(visible(title))
        return grid[0].figure  # type: ignore[no-any-return]
