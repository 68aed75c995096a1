"""Figures from draws are stated to the digits that another seed would leave."""

import numpy as np
import pytest

from upstate.data import phrases, precision


@pytest.mark.parametrize("sigma", [0.02, 0.5, 1.2])
def test_the_errors_are_those_between_seeds(sigma):
    drawn = np.random.default_rng(0).lognormal(3, sigma, (400, 1000))
    figures = np.vstack([np.quantile(drawn, [0.5, 0.05, 0.95], axis=1), drawn.mean(axis=1)])
    errors = precision.errors(np.median(figures[:3], axis=1).tolist(), 1000)
    np.testing.assert_allclose(errors[:3], figures[:3].std(axis=1), rtol=0.2)
    assert 0.5 < errors[3] / figures[3].std() < 2


def test_a_figure_loses_the_digits_that_are_noise_and_no_others():
    assert phrases.drawn_length([32.74, 5.391, 185.2], "hours", 20_000) == "33 hours (5.4 to 190)"
    assert phrases.drawn_percents([0.98494, 0.91423, 0.99752]) == ["98.5%", "91%", "99.75%"]
    assert phrases.drawn_length([32.74] * 3, "hours", 1) == "32.7 hours (32.7 to 32.7)"
    assert phrases.number(1234.5, error=9000) == "1,000"


def test_a_median_in_a_gap_is_not_clear():
    rng = np.random.default_rng(0)
    assert precision.has_clear_median(rng.lognormal(0, 2, 1000))
    assert not precision.has_clear_median(rng.lognormal(0, 0.1, 4000) * rng.choice([25, 140], 4000))
