"""A fit as plain text, and as HTML for a notebook."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np
import xarray as xr

from upstate.data.phrases import drawn_numbers, drawn_shares
from upstate.errors import UpstateWarning
from upstate.probability.priors import Priors

_HEADER = ("median", "2.5%", "97.5%")
_MOST_DIGITS = 9


def _rows(posterior: xr.Dataset, draws: float) -> Iterator[tuple[str, list[str]]]:
    """Each figure has the digits that so many effective draws support."""
    for name, values in posterior.items():
        ends = np.quantile(values, [0.5, 0.025, 0.975]).tolist()
        if name == "availability":
            yield "availability", drawn_shares(ends, draws)
        else:
            yield str(name), drawn_numbers(ends, draws, _MOST_DIGITS)


def _doubts(warnings: Iterable[UpstateWarning]) -> list[str]:
    return [f"{type(warning).__name__}: {warning}" for warning in warnings]


def text(
    title: str, posterior: xr.Dataset, draws: float, warnings: Iterable[UpstateWarning]
) -> str:
    width = max(14, *(len(str(name)) + 1 for name in posterior))
    rows: list[tuple[str, Sequence[str]]] = [("", _HEADER), *_rows(posterior, draws)]
    lines = [f"{name:{width}}" + "".join(f" {cell:>10}" for cell in cells) for name, cells in rows]
    return "\n".join([title, *lines, *_doubts(warnings)])


def html(
    title: str,
    posterior: xr.Dataset,
    draws: float,
    priors: Priors,
    warnings: Iterable[UpstateWarning],
) -> str:
    def row(tag: str, *cells: str) -> str:
        aligned = zip(cells, ("left", "right", "right", "right", "left"), strict=True)
        inside = (f'<{tag} style="text-align:{to}">{escape(cell)}</{tag}>' for cell, to in aligned)
        return f"<tr>{''.join(inside)}</tr>"

    body = (
        row("td", name, *cells, str(priors.get(name, "")))
        for name, cells in _rows(posterior, draws)
    )
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(title)}</strong></p>'
        f"<table><thead>{row('th', '', *_HEADER, 'prior')}</thead>"
        f"<tbody>{''.join(body)}</tbody></table>"
        f"{''.join(f'<p>{escape(doubt)}</p>' for doubt in _doubts(warnings))}</div>"
    )
