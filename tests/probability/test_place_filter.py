"""The EAR(1) filter against a particle filter, which shares no code with it."""

import numpy as np
import pytest

import upstate as us
from upstate.data.record import Record
from upstate.models import EAR1
from upstate.probability.arrays import columns


def particles(x, step, mean, rho, rng, size=200_000):
    """Each cell's probability, and the mean of the last true time."""
    chances, last = [], np.zeros(size)
    for i, value in enumerate(x):
        low, high, carry = max(value - step / 2, 0), value + step / 2, rho * (i > 0)
        base = carry * last
        near, far = (np.exp(-np.maximum(edge - base, 0) / mean) for edge in (low, high))
        stays, jumps = carry * ((base >= low) & (base < high)), (1 - carry) * (near - far)
        total = stays + jumps
        chances.append(total.mean())
        k = np.searchsorted(np.cumsum(total), total.sum() * (np.arange(size) + rng.random()) / size)
        landed = base[k] - mean * np.log(rng.uniform(far[k], near[k]))
        last = np.where(rng.random(size) * total[k] < stays[k], base[k], landed)
    return np.array(chances), last.mean()


@pytest.mark.parametrize(("step", "tolerance"), [(1e-4, 0.02), (0.05, 0.02), (0.5, 0.03)])
@pytest.mark.parametrize("rho", [0.3, 0.85])
def test_the_filter_matches_particles(step, tolerance, rho):
    params = {"mean_up": 1, "mean_down": 1, "rho_up": rho, "rho_down": rho}
    x = EAR1().simulate(params, 30, resolution=step)["up"].values
    data = us.from_cycles(x, x, resolution=step)
    chances, last = particles(x, step, 1, rho, np.random.default_rng(0))
    found = np.exp(EAR1().log_likelihood(params, data) / 2)
    np.testing.assert_allclose(found, chances, rtol=tolerance)
    state = EAR1().state(columns(params), Record.of(data).cycles)
    assert state["up"].item() == pytest.approx(last, abs=0.01 * step)


def test_a_run_rules_out_what_each_step_allows():
    # Halving allows 8 to 4 and 4 to 2. At 0.59 either step is possible, and the two are not.
    data = us.from_cycles([8, 4, 2], [1, 2, 3], resolution=1)
    params = {"mean_up": 5, "mean_down": 1, "rho_up": 0.59}
    assert np.isfinite(EAR1().log_likelihood(params, data.isel(cycle=[0, 1]))).all()
    assert np.isfinite(EAR1().log_likelihood(params, data.isel(cycle=[1, 2]))).all()
    assert EAR1().log_likelihood(params, data)[2] == -np.inf


def test_a_long_run_of_zeros_stays_finite():
    data = us.from_cycles(np.r_[3, np.zeros(3000), 2], np.ones(3002), resolution=1)
    for rho in (0, 1e-9, 0.1):
        scores = EAR1().log_likelihood({"mean_up": 0.2, "mean_down": 1, "rho_up": rho}, data)
        assert np.isfinite(scores).all() and (scores <= 0).all()
