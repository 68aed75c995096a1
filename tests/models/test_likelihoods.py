"""Cell probabilities against plain simulators, which share no code with the models."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import upstate as us
from upstate.models import BEAR1, EAR1, CopulaAR, Geometric, MarshallOlkin, Renewal

PATHS = 400_000
MEANS = {"mean_up": 2.0, "mean_down": 1.0}
WEIBULL = stats.weibull_min(1.5, scale=2 / stats.weibull_min(1.5).mean())
LOGNORMAL = stats.lognorm(0.5, scale=np.exp(-0.125))
SHAPES = MEANS | {"shape_up": 1.5, "shape_down": 0.5}


def renewal(rng, x, y):
    return rng.gamma(0.7, 2 / 0.7, PATHS), LOGNORMAL.rvs(PATHS, rng)


def heavy(rng, x, y):
    law = stats.fisk(7, scale=1 / stats.fisk(7).mean())
    return 2 * law.rvs(PATHS, rng), law.rvs(PATHS, rng)


def geometric(rng, x, y):
    return 0.7 * WEIBULL.rvs(PATHS, rng), 1.2 * LOGNORMAL.rvs(PATHS, rng)


def shocks(rng, x, y):
    one, two, both = rng.exponential(1 / np.array([[0.2], [0.7], [0.3]]), (3, PATHS))
    return np.minimum(one, both), np.minimum(two, both)


def ear(rng, x, y):
    def step(last, mean, rho):
        return rho * last + (rng.random(PATHS) > rho) * rng.exponential(mean, PATHS)

    return step(x, 2, 0.45), step(y, 1, 0.27)


def bear(rng, x, y):
    part = rng.choice(4, PATHS, p=[0.4, 0.1, 0.2, 0.3])
    shocks = rng.geometric(1 - 0.5, PATHS)  # Downton's own construction
    one, two = rng.gamma(shocks, 1 - 0.5), rng.gamma(shocks, 1 - 0.5)
    return (part >= 2) * x + 0.5 * 2 * one, (part % 2) * y + 0.6 * 1 * two


def copula(rng, x, y):
    noise = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], PATHS).T
    return [
        law.ppf(stats.norm.cdf(phi * stats.norm.ppf(law.cdf(last)) + np.sqrt(1 - phi**2) * e))
        for law, last, phi, e in zip((WEIBULL, LOGNORMAL), (x, y), (0.6, -0.4), noise, strict=True)
    ]


CASES = {
    "Renewal": (Renewal(up="gamma"), SHAPES | {"shape_up": 0.7}, renewal),
    "heavy": (
        Renewal(up="loglogistic", down="loglogistic"),
        MEANS | {"shape_up": 7, "shape_down": 7},
        heavy,
    ),
    "Geometric": (Geometric(), SHAPES | {"ratio_up": 0.7, "ratio_down": 1.2}, geometric),
    "MarshallOlkin": (MarshallOlkin(), {"lambda1": 0.2, "lambda2": 0.7, "lambda3": 0.3}, shocks),
    "EAR1": (EAR1(), MEANS | {"rho_up": 0.45, "rho_down": 0.27}, ear),
    "BEAR1": (BEAR1(), MEANS | {"beta_up": 0.5, "beta_down": 0.4, "p11": 0.3, "rho": 0.5}, bear),
    "CopulaAR": (CopulaAR(), SHAPES | {"phi_up": 0.6, "phi_down": -0.4, "rho": 0.5}, copula),
}


def second_cycles(model, params, up, down, step, **flags):
    """The probability of each (up, down) after a cycle of (2, 1): a fleet of two-cycle systems."""

    def after(first, second):
        return np.column_stack([np.full(len(up), first), second]).ravel()

    flags = {name: after(False, values) for name, values in flags.items()}
    system = np.arange(len(up)).repeat(2)
    data = us.from_cycles(after(2, up), after(1, down), system=system, resolution=step, **flags)
    return np.exp(model.log_likelihood(params, data).values[1::2])


@pytest.mark.filterwarnings("ignore::upstate.RecordWarning")
@pytest.mark.parametrize("step", [0.1, 1.0])
@pytest.mark.parametrize("name", CASES)
def test_cells_sum_to_one_and_match_frequencies(name, step):
    model, params, simulator = CASES[name]
    rng = np.random.default_rng(0)
    shape = (round(30 / step), round(14 / step))
    up, down = (step * index.ravel() for index in np.indices(shape))
    chances = second_cycles(model, params, up, down, step)
    assert chances.sum() == pytest.approx(1, abs=1e-3)

    last = np.array([[2], [1]]) + step * rng.uniform(-0.5, 0.5, (2, PATHS))
    own = {"CopulaAR": (WEIBULL, LOGNORMAL), "EAR1": (stats.expon(0, 2), stats.expon(0, 1))}
    if name in own:  # within its cell, the last time follows its own law
        last = [
            law.ppf(rng.uniform(*law.cdf([at - step / 2, at + step / 2]), PATHS))
            for law, at in zip(own[name], (2, 1), strict=True)
        ]
    cells = [np.rint(times / step).astype(int) for times in simulator(rng, *last)]
    counts = np.bincount(np.ravel_multi_index(cells, shape, mode="clip"), minlength=len(chances))
    expected = PATHS * chances
    tested = expected > 20
    assert counts[chances == 0].sum() == 0
    statistic = np.sum((counts - expected)[tested] ** 2 / expected[tested])
    assert statistic < stats.chi2(tested.sum()).isf(1e-4)


@pytest.mark.filterwarnings("ignore::upstate.RecordWarning")
@pytest.mark.parametrize("name", CASES)
def test_a_censored_last_spell_is_the_sum_of_the_cells_beyond_it(name):
    model, params, _ = CASES[name]
    down = 0.02 * np.arange(41, 900)
    cells = second_cycles(model, params, 2.6 + 0 * down, down, 0.02)
    tail = second_cycles(model, params, [2.6] * 2, [0.81] * 2, 0.02, down_censored=[True] * 2)
    assert tail[0] == pytest.approx(cells.sum(), rel=5e-3)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("weibull", WEIBULL),
        ("lognormal", stats.lognorm(1.5, scale=2 * np.exp(-1.125))),
        ("loglogistic", stats.fisk(1.5, scale=2 / stats.fisk(1.5).mean())),
        ("gamma", stats.gamma(1.5, scale=2 / 1.5)),
    ],
)
def test_cut_spells_follow_the_equilibrium_law(name, law):
    log = pd.DataFrame({"start": [1.5], "end": [2.5], "system": "a"})
    data = us.read(log, window=(0, 4), fleet_size=2, resolution=0.001)
    params = {"mean_up": 2, "shape_up": 1.5, "mean_down": 1}
    found = Renewal(up=name, down="exponential").log_likelihood(params, data)
    expected = [
        law.sf(1.5) / 2 * np.exp(-1) * 1e-6,
        law.sf(1.5),
        integrate.quad(law.sf, 4, np.inf)[0] / 2,
    ]
    np.testing.assert_allclose(np.exp(found), expected, rtol=1e-5)


@pytest.mark.parametrize("resolution", [1e-9, 0.25])
def test_without_dependence_all_models_agree_on_a_windowed_fleet(resolution):
    rng = np.random.default_rng(1)
    start = rng.integers(-8, 120, 30) / 4
    log = pd.DataFrame(
        {"start": start, "end": start + rng.integers(1, 9, 30) / 4, "system": rng.choice(5, 30)}
    )
    data = us.read(log, window=(0, 25), fleet_size=6, resolution=resolution, unmonitored=[(10, 12)])
    plain = {"up": "exponential", "down": "exponential"}
    expected = Renewal(**plain).log_likelihood(MEANS, data)
    for model, more in (
        (MarshallOlkin(), {}),
        (EAR1(), {}),
        (BEAR1(), {"beta_up": 0, "beta_down": 0}),
        (CopulaAR(**plain), {}),
        (Geometric(**plain), {"ratio_up": 1}),
    ):
        np.testing.assert_allclose(model.log_likelihood(MEANS | more, data), expected, atol=3e-3)


@pytest.mark.parametrize("model", [EAR1(), BEAR1(), CopulaAR()])
def test_censoring_within_a_dependent_series_is_refused_by_name(model):
    with pytest.raises(us.DataError, match=f"{model.name} has no exact likelihood.*cycle 2"):
        model.fit(us.from_cycles([3, 1, 2], [1, 2, 1], [0, 1, 0]), "importance")
