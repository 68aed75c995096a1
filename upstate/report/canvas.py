"""Figures without pyplot, so that drawing changes no global state and needs no screen."""

import base64
import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from upstate import compat
from upstate.errors import DataError

INK, MUTED, RULE = "#1c2530", "#66717e", "#dde2e8"
CHOSEN, POSTERIOR, DOWN = "#0b5cad", "#b3590a", "#b42332"
BETTER = "#1f8a70"
SERIES = (CHOSEN, POSTERIOR, BETTER, "#7b4bb3", DOWN, MUTED, "#b08900", INK)
NARROW = 5
"""The width in inches up to which a plot is laid out for a phone, with fewer ticks and columns."""
MEDIUM = 6
"""The width in inches up to which a long title or legend is broken into more lines."""

Panel = Callable[[Any], None]
"""It draws one part of a plot, which can also stand alone, in the axes that it is given."""
_MOST_ACROSS, _PANEL_HEIGHT = 3, 2.4  # panels in a row, and inches

_STYLE: Any = {
    "font.size": 9.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "text.color": INK,
    "text.parse_math": False,  # a system called $x_1$ is not mathematics
    "text.usetex": False,
    "axes.edgecolor": RULE,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": RULE,
    "xtick.color": RULE,
    "ytick.color": RULE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "upstate",
}


class Plot(Figure):
    """This matplotlib Figure keeps its style when saved, and shows itself in a notebook."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save the figure as matplotlib does, with this package's style in force."""
        with compat.SETTINGS, mpl.rc_context(_STYLE):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


@contextmanager
def new(width: float, height: float) -> Iterator[Plot]:
    """Yield a new figure of this size in inches, with the style in force while it is drawn."""
    with compat.SETTINGS, mpl.rc_context(_STYLE):
        yield Plot(figsize=(width, height), layout="constrained")


@contextmanager
def into(
    ax: Any, count: int, across: int, size: tuple[float, float], **shared: Any
) -> Iterator[list[Any]]:
    """Yield a list of `count` axes: the user's own `ax`, or else those of a new figure.

    A new figure has this `size` in inches, and `across` panels in a row. `shared` goes to its
    `subplots`.
    """
    if ax is None:
        with new(*size) as plot:
            yield _grid(plot, count, across, **shared)
        return
    given = list(np.ravel(ax))
    if len(given) != count or not all(isinstance(axes, Axes) for axes in given):
        raise DataError(f"This plot has {count} panel(s), so give ax= as many axes; got {ax!r}.")
    with compat.SETTINGS, mpl.rc_context({"text.parse_math": False, "text.usetex": False}):
        yield given


def together(panels: Sequence[Panel], width: float, ax: Any = None) -> Plot:
    """Draw the panels in rows, or in one column if `width` is narrow, and return their figure.

    `ax` may give the user's own axes for them.
    """
    across = _MOST_ACROSS if width > NARROW else 1
    height = _PANEL_HEIGHT * math.ceil(len(panels) / across)
    with into(ax, len(panels), across, (width, height)) as grid:
        for panel, axes in zip(panels, grid, strict=True):
            panel(axes)
    return axes.figure


def alone(panel: Panel, count: int, width: float) -> Plot:
    """Draw one of `count` panels as a figure of its own, sized for rows that are so wide."""
    with new(width / min(max(count, 2), _MOST_ACROSS), _PANEL_HEIGHT) as plot:
        plot.set_layout_engine("tight", pad=0.6)  # which is quicker, and does for one axes
        panel(plot.subplots())
    return plot


def _grid(plot: Plot, count: int, across: int, **shared: Any) -> list[Any]:
    """Add `count` axes to the figure, in rows of at most `across`, and return them as a list."""
    rows = math.ceil(count / across)
    cells = plot.subplots(rows, min(count, across), squeeze=False, **shared).ravel()
    for spare in cells[count:]:
        spare.remove()
    return list(cells[:count])


def legend(axes: Any, ax: Any, **layout: Any) -> None:
    """Add a legend: to our own figure with this `layout`, or in `axes` if the user gave an `ax`."""
    if ax is None:
        axes.figure.legend(**layout)
    else:
        axes.legend()


def fan(axes: Any, at: Any, quantiles: Any, shares: Any) -> None:
    """Draw a forecast's nested bands and its median, at the horizontal positions `at`.

    `quantiles` is shaped (quantile, position), and `shares` are their probabilities, which rise and
    are symmetric about 0.5.
    """
    for k in range(len(quantiles) // 2):
        shade = {"color": POSTERIOR, "alpha": 0.16 * (k + 1), "lw": 0}
        label = f"{100 * (1 - 2 * shares[k]):.4g}%"
        axes.fill_between(at, quantiles[k], quantiles[-1 - k], label=label, **shade)
    axes.plot(at, quantiles[len(quantiles) // 2], color=POSTERIOR, lw=1.4, label="median")


def as_percent(axis: Any, most: int = 6) -> None:
    """Label an axis of shares as percentages, with at most `most` steps between round ticks."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(100 * share, 9):.10g}%"))


def as_numbers(axis: Any, most: int) -> None:
    """Label an axis with round numbers, in at most `most` steps. Large ones read as "200k"."""
    large = EngFormatter(sep="")
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda v, _: large(v) if abs(v) >= 1e5 else f"{v:,.6g}"))


def as_powers(axis: Any, most: int) -> None:
    """Label a log axis at about `most` powers of ten, as plain numbers unless they are large."""
    axis.set_major_locator(LogLocator(numticks=most))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda v, _: f"{v:,.6g}" if v < 1e5 else f"{v:.0e}"))


def as_dates(axis: Any, most: int) -> None:
    """Label an axis with concise dates, at about `most` ticks or fewer."""
    locator = AutoDateLocator(minticks=2, maxticks=most + 1)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator))


def _pin_empty_labels(plot: Plot) -> None:
    """Fix the place of each axis label that has no text, so that no time is spent on placing it."""
    for axes in plot.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)


def data_uri(plot: Plot) -> str:
    """Lay the figure out and return it as an SVG in a data URI, for a page to embed."""
    buffer = io.BytesIO()
    # The browser draws the text, and has the fonts for it.
    with compat.ignoring("Glyph .* missing from", "Matplotlib currently does not support"):
        # Laid out here, since `savefig` would draw it all once more to do so.
        FigureCanvasSVG(plot)
        plot.set_dpi(72)
        _pin_empty_labels(plot)
        with mpl.rc_context(
            _STYLE | {"figure.autolayout": False, "figure.constrained_layout.use": False}
        ):
            plot.get_layout_engine().execute(plot)  # type: ignore[union-attr]
            plot.set_layout_engine(None)
        plot.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format"))
        )
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
