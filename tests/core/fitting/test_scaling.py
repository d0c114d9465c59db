"""What standardize makes of a column that hardly varies."""

import numpy as np
import pytest

from bwkm_spark.core.features import Scale
from tests.helpers import blobs, fit_array, same_grouping

X, GROUP = blobs([[0], [10], [20]], 300, spread=0.3)
COUNTS = np.random.default_rng(1).integers(1, 50, (len(X), 5))
SHARES = COUNTS / COUNTS.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "noise",
    [
        SHARES.sum(axis=1),
        SHARES.astype(np.float32).sum(axis=1),
        SHARES.sum(axis=1) - 1,
        1e18 * SHARES.sum(axis=1),
    ],
    ids=["sum of shares", "in float32", "less one", "huge"],
)
def test_a_column_that_varies_only_by_rounding_changes_nothing(noise):
    assert np.ptp(noise) > 0
    x = np.column_stack([X, noise])
    result = fit_array(x, k=3, standardize=True)
    assert same_grouping(result.index.search(result.space.steps.apply(x)).label, GROUP)


@pytest.mark.parametrize("x", [1.7e12 + X.round(), 1e-15 * X], ids=["milliseconds", "tiny"])
def test_a_column_that_varies_little_is_still_scaled(x):
    scale = fit_array(x, k=3, standardize=True).space.steps.find(Scale)
    np.testing.assert_allclose(scale.divisors, x.std(), rtol=1e-6)
