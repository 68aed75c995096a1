import numpy as np
import pytest
from scipy import integrate, stats

import upstate as us
from upstate.renewal import AlternatingLaw, BEARLaw, GeometricLaw, MarshallOlkinLaw

T = [2.5, 5, 7.5]


def test_gamma_reference_values():
    law = AlternatingLaw(stats.gamma(3, scale=2), stats.expon(scale=2))
    other = AlternatingLaw(stats.gamma(3, scale=2), stats.gamma(2))
    for found, expected in (
        (law.renewal_function(T), [0.038318, 0.246683, 0.554384]),
        (law.point_availability(T), [0.906466, 0.776247, 0.743417]),
        (law.average_availability(T), [0.969345, 0.901327, 0.852164]),
        (law.average_availability(T, method="paper"), [0.969345, 0.901327, 0.852164]),
        (other.average_availability(T), [0.965431, 0.888983, 0.839218]),
        (other.average_availability(T, method="paper"), [0.980021, 0.911642, 0.856745]),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("repair", [1.0, 1e-4])
@pytest.mark.parametrize("start", ["up", "down"])
def test_exponential_closed_form_even_with_tiny_repairs(repair, start):
    t, rate = np.array([1e-4, 0.3, 2.5, 40]), 1 + 1 / repair
    law, limit = AlternatingLaw(stats.expon(), stats.expon(scale=repair)), 1 / rate
    gap = (start == "down") - limit
    np.testing.assert_allclose(
        1 - law.point_availability(t, start), limit + gap * np.exp(-rate * t), 1e-4
    )
    average = limit - gap * np.expm1(-rate * t) / (rate * t)
    np.testing.assert_allclose(
        1 - law.average_availability(t, start), average, 1e-4 if start == "up" else 1e-3
    )


def test_tiny_repairs_after_gamma_runs():
    """To first order, the chance of being down is the repair's mean times the failure rate."""
    t = np.array(T)
    rate = (1 - 2 * np.exp(-3 * t / 4) * np.sin(np.sqrt(3) * t / 4 + np.pi / 6)) / 6
    law = AlternatingLaw(stats.gamma(3, scale=2), stats.lognorm(0.5, scale=6e-4 * np.exp(-0.125)))
    np.testing.assert_allclose(1 - law.point_availability(t), 6e-4 * rate, rtol=5e-4)


def test_marshall_olkin_reference_values():
    law = MarshallOlkinLaw(0.1, 0.4, 0.08)
    np.testing.assert_allclose(
        law.point_availability([1, 2, 5]), [0.891538, 0.827559, 0.752245], atol=1e-6
    )
    markov = law.point_availability([1, 2, 5], method="markov")
    np.testing.assert_allclose(markov, [0.8682, 0.8001, 0.7373], atol=1e-4)
    assert law.asymptotic_variance() == pytest.approx(0.06783, abs=1e-5)
    assert (
        law.reliability(2)[0]
        == pytest.approx(np.exp(-2 / law.mtbf()))
        == pytest.approx(np.exp(-0.36))
    )
    area = integrate.quad(lambda t: law.point_availability(t)[0], 0, 5)[0]
    assert law.average_availability(5)[0] == pytest.approx(area / 5)


@pytest.mark.parametrize("start", ["up", "down"])
def test_marshall_olkin_against_simulation(start):
    shocks = np.random.default_rng(0).exponential(1 / np.array([0.1, 0.4, 0.3]), (50_000, 25, 3))
    up, down = (
        np.minimum(shocks[..., 0], shocks[..., 2]),
        np.minimum(shocks[..., 1], shocks[..., 2]),
    )
    up[:, 0] *= start == "up"
    ends = np.cumsum(up + down, axis=1)
    simulated = 1 - np.any((ends - down <= 3) & (ends > 3), axis=1).mean()
    exact = MarshallOlkinLaw(0.1, 0.4, 0.3).point_availability(3, start)[0]
    assert exact == pytest.approx(simulated, abs=4 * 0.5 / np.sqrt(50_000))


def test_bear_reference_values():
    assert BEARLaw(1, 1, 0.5, 0.5, 0.25, 0.5).asymptotic_variance() == pytest.approx(0.3125)
    assert BEARLaw(1, 1, 0.5, 0.5, 0.25, 0.5).asymptotic_variance("time") == pytest.approx(0.625)
    betas = [(0.2, 0.2), (0.2, 0.5), (0.5, 0.5), (0.2, 0.9), (0.9, 0.9)]
    found = [BEARLaw(1, 1, *pair).variance_inflation() for pair in betas]
    assert found == pytest.approx([1.5, 2.25, 3, 10.25, 19])


WEARING = GeometricLaw(stats.gamma(2.5), 0.8, lambda n: np.log(n) ** 0.7)


@pytest.mark.slow
def test_geometric_reference_values():
    np.testing.assert_allclose(
        WEARING.mean_failures([5, 10, 20, 40]), [1.93, 4.56, 10.37, 23.07], atol=0.015
    )
    threshold, cost = WEARING.best_replacement(1, 0.5)
    assert threshold == pytest.approx(0.725, abs=0.005)
    assert cost == pytest.approx(0.29703, abs=1e-5)
    assert WEARING.replacement_cost(1.7, 1, 0.5)[0] == pytest.approx(0.32277, abs=1e-5)


def test_geometric_explosion_and_its_finite_part():
    law = GeometricLaw(stats.gamma(2.5), 0.8)
    with pytest.warns(us.TrendWarning, match="infinite"):
        assert law.mean_failures(10)[0] == np.inf
    gaps = np.random.default_rng(0).gamma(2.5, size=(50_000, 40)) * 0.8 ** np.arange(40)
    counts = np.sum(
        (np.cumsum(gaps, axis=1) <= 10) & np.cumprod(gaps >= 0.2, axis=1, dtype=bool), axis=1
    )
    assert law.mean_failures(10, 0.2)[0] == pytest.approx(counts.mean(), abs=4 * stats.sem(counts))
    assert GeometricLaw(stats.expon(), 1.0).mean_failures(7)[0] == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize(
    "make",
    [
        lambda: AlternatingLaw(stats.norm(), stats.expon()),
        lambda: AlternatingLaw(stats.expon(), stats.expon()).point_availability(-1),
        lambda: MarshallOlkinLaw(-1, 1, 1),
        lambda: BEARLaw(1, 1, 0.5, 0.5, p11=0.6),
        lambda: GeometricLaw(stats.expon(), 1.1).replacement_cost(1, 1, 1),
    ],
)
def test_impossible_laws_are_refused(make):
    with pytest.raises(us.DataError):
        make()
