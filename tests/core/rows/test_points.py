"""Each kernel against a slow, obvious version."""

import numpy as np
import pytest

from bwkm_spark.core.arrays import stable_order
from bwkm_spark.core.rows.points import Points, distinct

rng = np.random.default_rng


@pytest.mark.parametrize("low, high", [(0, 50), (-50, 50), (0, 2**62)])
def test_stable_order(low, high):
    key = rng(0).integers(low, high, 1000)
    np.testing.assert_array_equal(stable_order(key), np.argsort(key, kind="stable"))


def test_distinct_adds_up_equal_rows():
    x = np.array([[0.0, 1], [-0.0, 1], [2, 1], [0, 1]])
    merged = distinct(Points.of(x, np.array([1.0, 2, 4, 8])).hashed(3))
    found = sorted(zip(merged.x.tolist(), merged.weight, merged.count, strict=True))
    assert found == [([0, 1], 11, 3), ([2, 1], 4, 1)]
