"""NUTS through nutpie, on the same NumPy density that importance sampling uses.

One call of the density scores a point and a small step along each axis, which gives the gradient.
A costly loop runs only at the point, and its exact gradient serves for the steps. NUTS is exact
under any force, so the error of the differences cannot bias a draw. No graph is built and nothing
is shared, so fits may run in several threads. The sampler moves in a linear change of variables
that roughly whitens the posterior.
"""

import sys
from collections.abc import Callable

import numpy as np
import xarray as xr

from upstate import compat
from upstate.data.arrays import Array
from upstate.inference.posterior import Posterior
from upstate.probability.transforms import Flattening

_STEP = 1e-5  # of a posterior standard deviation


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
    """u, shaped (parameters, chains·draws), and the sampler's statistics.

    The chains start about as far apart as the priors are wide, and not at the `centre`, so that
    R-hat can see them settle in different modes.
    """
    size, plausible = len(centre), posterior.start()
    flattened = np.flatnonzero([isinstance(t, Flattening) for t in posterior.transforms.values()])
    steps = _STEP * np.linalg.norm(root, axis=1)
    stencil = np.column_stack([np.zeros(size), np.diag(steps)])

    def with_gradient(whitened: Array) -> tuple[float, Array]:
        u = centre + root @ whitened
        values = posterior.log_density_nearby(u[:, None] + stencil)
        if not np.isfinite(values).all():
            return -np.inf, np.zeros(size)
        slopes = (values[1:] - values[0]) / steps
        # A flattening squeezes deep valleys into slivers of enormous slope and no weight, so there
        # the force is kept near a normal's.
        for k in flattened:
            slopes[k] = min(max(slopes[k] + u[k], -1.5), 1.5) - u[k]
        return float(values[0]), slopes @ root

    u, stats = run(
        with_gradient,
        lambda whitened: centre + root @ whitened,
        lambda own: np.linalg.solve(root, plausible + own.uniform(-1, 1, size) - centre),
        rng,
        draws,
        chains,
        tune,
        progressbar,
    )
    return u.T, stats


def run(
    density: Callable[[Array], tuple[float, Array]],
    expand: Callable[[Array], Array],
    start: Callable[[np.random.Generator], Array],
    rng: np.random.Generator,
    draws: int,
    chains: int,
    tune: int,
    progressbar: bool,
) -> tuple[Array, xr.Dataset]:
    """What `expand` makes of each draw, chain after chain; and the sampler's statistics.

    `density` gives the log density and its gradient, and `start` draws a chain's first point.
    """
    raised: list[BaseException] = []

    def watched(point: Array) -> tuple[float, Array]:
        try:
            return density(point)
        except BaseException as error:  # nutpie would hand it back as a RuntimeError
            raised.append(error)
            raise

    example = start(np.random.default_rng(0))
    size = len(expand(example))
    model = compat.load("nutpie.compiled_pyfunc").from_pyfunc(
        len(example),
        lambda: watched,
        lambda *seeds: lambda point: {"u": expand(point)},
        [np.dtype(float)],
        [(size,)],
        ["u"],
        make_initial_point_fn=lambda seed: start(np.random.default_rng(seed)),
    )
    # A blocking call would swallow Ctrl-C, and return the unfinished chains padded with NaN.
    running = compat.load("nutpie").sample(
        model,
        draws=draws,
        tune=tune,
        chains=chains,
        seed=int(rng.integers(2**62)),
        save_warmup=False,
        progress_bar=progressbar and (sys.stderr.isatty() or "ipykernel" in sys.modules),
        blocking=False,
        cores=1,  # the density holds the interpreter's lock
        target_accept=0.9,
    )
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    except RuntimeError:
        if raised:
            raise raised[0] from None
        raise
    stats = compat.group_of(trace, "sample_stats")
    kept = [n for n in ("diverging", "energy", "depth", "n_steps", "step_size") if n in stats]
    return compat.group_of(trace, "posterior")["u"].values.reshape(-1, size), stats[
        kept
    ].drop_attrs()
