"""NUTS through nutpie, on the PyTensor graph that `to_pymc` is also built from.

The record and the priors' arguments are inputs of the compiled function. So one compilation serves
every record with the same kinds of spell, and PyTensor's disk cache carries it over to later
processes. The sampler moves in a linear change of variables that roughly whitens the posterior.
"""

import sys
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.cycles import Array
from upstate.models.engine import compat
from upstate.models.engine.maps import Flattening
from upstate.models.engine.posterior import Posterior, features_of

_compiled: dict[Hashable, tuple[list[str], Any]] = {}


def _compile(posterior: Posterior, inputs: dict[str, Array]) -> Any:
    from upstate.models.engine.symbolic import SYMBOLS, pt

    held = {
        name: pt.tensor(dtype=v.dtype.name, shape=(None,) * v.ndim) for name, v in inputs.items()
    }
    u = [pt.dscalar() for _ in posterior.priors]
    p, jacobian = posterior.constrain(u, SYMBOLS, held)
    scores = posterior.model._score(SYMBOLS, p, held)
    density = posterior.log_prior(p, SYMBOLS, held) + jacobian + scores.sum()
    return compat.load("pytensor").function(
        [*u, *held.values()],
        pt.stack([density, *pt.grad(density, u)]),
        mode="NUMBA",
        on_unused_input="ignore",
        trust_input=True,
    )


def _is_watched() -> bool:
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def _density(posterior: Posterior, progressbar: bool) -> Callable[[Array], Array]:
    """A function of u that gives the log-density and then its gradient."""
    model = posterior.model
    every = features_of(model, posterior.cycles, keep_empty=True) | posterior.tables
    forms = [
        (name, p.distribution, type(posterior.maps[name])) for name, p in posterior.priors.items()
    ]
    key = (type(model), repr(model.settings), *forms)
    names, function = _compiled.get(key, ([], None))
    if any(values.size and name not in names for name, values in every.items()):
        if progressbar and _is_watched():
            print(
                f"Compiling {model.name}. The first time can take a minute or two.", file=sys.stderr
            )
        # Kinds of spell that earlier records had stay in, so that no record is compiled for twice.
        names = [name for name, values in every.items() if values.size or name in names]
        function = _compile(posterior, {name: every[name] for name in names})
        _compiled[key] = names, function
    data = [np.array(every[name], order="C") for name in names]
    return lambda u: function(*map(np.array, u), *data)


def sample(
    posterior: Posterior,
    centre: Array,
    root: Array,
    rng: np.random.Generator,
    draws: int,
    chains: int,
    tune: int,
    progressbar: bool,
) -> tuple[Array, xr.Dataset]:
    """u, shaped (parameters, chains·draws), and the sampler's statistics."""
    nutpie, size = compat.load("nutpie"), len(centre)
    flattened = np.array(
        [isinstance(posterior.maps[name], Flattening) for name in posterior.priors]
    )
    with compat.quiet():
        density = _density(posterior, progressbar)
        density(centre)  # compile here, where an interruption works, and not in nutpie's thread

        def with_gradient(whitened: Array) -> tuple[float, Array]:
            u = centre + root @ whitened
            try:
                values = density(u)
            except ZeroDivisionError:  # compiled code raises this where NumPy would give infinity
                return -np.inf, np.zeros(size)
            slopes = values[1:].copy()
            # A flattening map squeezes deep valleys into slivers of enormous slope and no weight.
            # NUTS is exact under any force, so there the force is kept near a normal's.
            slopes[flattened] = np.clip(slopes + u, -1.5, 1.5)[flattened] - u[flattened]
            return float(values[0]), slopes @ root

        model = compat.load("nutpie.compiled_pyfunc").from_pyfunc(
            size,
            lambda: with_gradient,
            lambda *seeds: lambda whitened: {"u": centre + root @ whitened},
            [np.dtype(float)],
            [(size,)],
            ["u"],
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
        )
        trace = nutpie.sample(
            model,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=1,  # the function holds the interpreter's lock, and its buffers are shared
            seed=int(rng.integers(2**62)),
            target_accept=0.9,
            save_warmup=False,
            progress_bar=progressbar and _is_watched(),
        )
    stats = compat.group_of(trace, "sample_stats")
    kept = [n for n in ("diverging", "energy", "depth", "n_steps", "step_size") if n in stats]
    u = compat.group_of(trace, "posterior")["u"].values.reshape(-1, size).T
    return u, stats[kept].drop_attrs()
