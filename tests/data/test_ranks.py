import numpy as np
import pytest
from scipy import stats

from upstate.data.ranks import ranks


@pytest.mark.parametrize(("ties", "method"), [(0, "min"), (0.5, "average"), (1, "max")])
@pytest.mark.parametrize("shape", [(1,), (40,), (3, 4, 25)])
def test_ranks_are_scipys(ties, method, shape):
    values = np.random.default_rng(1).choice([0, 0.5, 1, 2, 7, np.inf], shape)
    np.testing.assert_array_equal(ranks(values, ties), stats.rankdata(values, method, axis=-1))
