"""Plots as the pictures that a page embeds, which read well both at a desk and on a phone."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from upstate.errors import DataError, collect_warnings
from upstate.inference import cores, pools
from upstate.report import canvas

_DESK, _PHONE = 8.0, 3.7  # inches


class AtTwoWidths(partial[canvas.Plot]):
    """Hold a plot's function with its arguments, to be drawn for a desk and again for a phone.

    One drawing would be unreadable when shrunk. The function must take a `width` in inches.
    """

    def parts(self) -> list[Callable[[], canvas.Plot]]:
        """Return a function for each picture: the desk's, and then the phone's."""
        return [partial(self, width=width) for width in (_DESK, _PHONE)]


class InPanels(partial[list[canvas.Panel]]):
    """Hold a function that makes a plot's panels, with its arguments.

    Each panel is drawn once as a picture of its own, and the page sets them in rows or a column.
    """

    def parts(self) -> list[Callable[[], canvas.Plot]]:
        """Return a function for each panel's picture."""
        panels = self()
        return [partial(canvas.alone, panel, len(panels), _DESK) for panel in panels]


Wanted = dict[str, AtTwoWidths | InPanels]


def draw(wanted: Wanted) -> dict[str, list[str]]:
    """Return each plot's pictures as data URIs, by name. One that cannot be drawn is left out."""
    parts = []
    for name, plot in wanted.items():
        # A wearing fleet's simulations may never fill the window.
        with suppress(DataError), collect_warnings():  # the page has the record's warnings
            parts += [(name, part) for part in plot.parts()]
    # Drawing holds the interpreter's lock, so threads would gain nothing.
    pool = pools.forks_or(pools.HERE)
    uris = list(cores.run(_embedded, [part for _, part in parts], pool, quiet=True))
    pictures: dict[str, list[str]] = {}
    for (name, _), uri in zip(parts, uris, strict=True):
        pictures.setdefault(name, []).append(uri)
    return {name: of_plot for name, of_plot in pictures.items() if all(of_plot)}


def _embedded(part: Callable[[], canvas.Plot]) -> str:
    """Draw a picture and return its data URI, or "" if the record does not allow it."""
    with suppress(DataError):
        return canvas.data_uri(part())
    return ""
