"""Results that print their conclusion and a small table, and are Datasets in every other way."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import xarray as xr

from upstate.data.results.by_method import ByMethod

_Arguments = ParamSpec("_Arguments")


class Result(ByMethod):
    """Act as a Dataset that prints its conclusion and a small table, as its `kind` says.

    What xarray makes of one has no `kind`, and prints as usual: its conclusion may not hold.
    """

    __slots__ = ("kind",)

    def __repr__(self) -> str:
        return self._shown("as_text") or super().__repr__()

    def _repr_html_(self) -> str:
        """Return the result as HTML for a notebook, or else xarray's usual display."""
        return self._shown("as_html") or super()._repr_html_()

    def _shown(self, form: str) -> str:
        """Return the result as the function `form` of `report.displays` renders it, or else ""."""
        # An import against the order of the layers: a result renders itself on request.
        from upstate.report import displays

        try:
            return getattr(displays, form)(object.__getattribute__(self, "kind"), self)
        except (AttributeError, KeyError):  # it was derived from a result, or edited in place
            return ""


def shown_as(
    kind: str,
) -> Callable[[Callable[_Arguments, xr.Dataset]], Callable[_Arguments, xr.Dataset]]:
    """Return a decorator that makes a function's Dataset print as this kind of result.

    `upstate.report.displays` has the kinds.
    """

    def decorate(function: Callable[_Arguments, xr.Dataset]) -> Callable[_Arguments, xr.Dataset]:
        """Wrap a function so that it returns its Dataset as a `Result` of this kind."""

        @wraps(function)
        def with_display(*arguments: Any, **options: Any) -> xr.Dataset:
            """Call the function, and return its Dataset as a `Result` of this kind."""
            table = function(*arguments, **options)
            variables = {name: array.variable for name, array in table.items()}
            result = Result(variables, table.coords, table.attrs)
            object.__setattr__(result, "kind", kind)
            return result

        return with_display

    return decorate
