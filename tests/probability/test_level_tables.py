"""Many draws are scored from tables, and must get what each gets alone."""

import numpy as np
import pytest

import upstate as us
from upstate.data.record import Record

PARAMS = {"mean_up": 60, "mean_down": 2, "swing_up": 0.8, "spread_down": 0.4, "link_down": 0.2}
PARAMS |= {"tail_share_up": 0.2, "tail_share_down": 0.1, "tail_shift_down": 1.5}


@pytest.mark.parametrize("resolution", [None, 0.01, 1.0])
def test_tables_give_each_cycle_its_exact_score(resolution):
    model, rng = us.models.Regimes(), np.random.default_rng(1)
    times = model.simulate(PARAMS, 800, resolution=resolution)
    data = us.from_cycles(
        times["up"], times["down"], up_censored=rng.random(800) < 0.1, resolution=resolution
    )
    record = model.prepare(Record.of(data).cycles)
    draws = {k: v * rng.uniform(0.6, 1.4, (12, 1)) for k, v in (model.defaults | PARAMS).items()}
    draws["swing_up"][:, 0] = np.geomspace(1e-3, 3, 12)  # gaps between levels, beside the step
    draws["link_down"][0] = 1.2  # which no table takes
    together = model.logp(draws, record)
    alone = [model.logp({k: v[[n]] for k, v in draws.items()}, record)[0] for n in range(12)]
    errors = together - alone
    assert 0 < errors.std() < 2e-4 and np.abs(errors).max() < 5e-3
    assert np.abs(errors.sum(axis=1)).max() < 0.02
