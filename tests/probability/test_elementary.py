"""The functions of compiled loops, against the C library's and SciPy's."""

import numpy as np
import pytest
from scipy import special

from upstate.probability import elementary
from upstate.probability.compiled import native


@pytest.mark.parametrize(
    ("ours", "theirs", "x", "error"),
    [
        (elementary.exp, np.exp, np.linspace(-700, 600, 3001), 1e-12),
        (elementary.log, np.log, np.geomspace(1e-290, 1e290, 3000), 1e-14),
        (elementary.scaled_bessel, special.i0e, np.geomspace(1e-9, 1e9, 500), 1e-4),
        (elementary.normal_tail, lambda z: special.ndtr(-z), np.linspace(-9, 37, 999), 1e-10),
    ],
)
def test_each_keeps_its_relative_precision_over_its_range(ours, theirs, x, error):
    np.testing.assert_allclose([*map(native(ours), x)], theirs(x), rtol=error)


def test_the_log_of_no_positive_number_is_no_number():
    assert np.isnan([*map(native(elementary.log), [0.0, -1.0, np.inf, np.nan])]).all()
