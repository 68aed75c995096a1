"""Put a `Law` into the enclosing PyMC model, under a name."""

from typing import Any

import numpy as np

from upstate.errors import DataError
from upstate.models.graphs.flatten import flatten
from upstate.models.graphs.ops import Tensor, pm, value_of


class Named(pm.Distribution):  # type: ignore[name-defined]
    """A distribution whose `dist` returns a `variable.TimesRV`."""

    def __new__(cls, name: str, *args: Any, observed: Any = None, **options: Any) -> Tensor:
        times = None
        if observed is not None:
            times = value_of(observed)
            if (bad := ~((times >= 0) & (times < np.inf)) | np.ma.getmask(observed)).any():
                place = np.argwhere(bad)[0].tolist()
                raise DataError(
                    f"observed{place} of {name}: a time must be a finite number, zero or more; got "
                    f"{times[tuple(place)]}. Correct it or remove it."
                )
            observed = observed if hasattr(observed, "owner") else times
        rv = super().__new__(cls, name, *args, observed=observed, **options)
        if times is not None:
            op = rv.owner.op
            op.law.model.prepare(op.law.record(times))  # refuse it now, not while sampling
            flatten(op.law, op.dist_params(rv.owner), observed)
        return rv
