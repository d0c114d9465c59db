"""Sparse rows against the same values in arrays."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bwkm_spark.core.kmeans import SparseIndex
from bwkm_spark.core.matrix import Sparse, shifts
from bwkm_spark.core.passes import NonZerosPass, column_moments
from bwkm_spark.core.rows import Points, distinct
from tests.helpers import documents, spread_out, squared_distances

matrices = arrays(float, (6, 5), elements=st.sampled_from([0, 0, 0, -0.0, 1, -1, 2.5]))


@given(matrices, matrices, st.lists(st.integers(0, 5)))
@settings(deadline=None)
def test_operations_equal_those_of_arrays(a, b, rows):
    x, y, rows = Sparse.of(a), Sparse.of(b), np.array(rows, int)
    pairs = [(x - y, a - b), (x + y[2:3], a + b[2]), (x[rows], a[rows]), (x[2:9], a[2:9])]
    for found, expected in [*pairs, (Sparse.concat([x, y[:0], y]), np.r_[a, b])]:
        np.testing.assert_array_equal(found.dense(), expected)
        assert found.values.all()
    np.testing.assert_array_equal(x.dense(np.array([1, 4])), a[:, [1, 4]])
    np.testing.assert_array_equal(x.peaks(), np.abs(a).max(axis=1))
    np.testing.assert_allclose(shifts(x, y), np.linalg.norm(a - b, axis=1))
    assert len(distinct(Points.of(x))) == len(np.unique(a + 0.0, axis=0))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_product_needs_no_scipy(monkeypatch, dtype):
    x = np.r_[documents(50)[0], np.zeros((1, 280))] / 7
    table = np.random.default_rng(0).normal(size=(280, 9)).astype(dtype)
    with_scipy = Sparse.of(x).times(table)
    monkeypatch.setitem(sys.modules, "scipy.sparse", None)
    for product in (with_scipy, Sparse.of(x).times(table)):
        assert product.dtype == dtype
        np.testing.assert_allclose(product, x @ table, atol=30 * np.finfo(dtype).eps)


@pytest.mark.parametrize("offset", [0, 1.7e12])
def test_distances_count_every_column_at_full_precision(offset):
    x = np.c_[documents(300)[0], np.full(300, offset)]
    centers = x[:12] * np.r_[np.zeros(20), np.full(260, 0.3), 1]  # they lack some of the columns
    index, rows = SparseIndex(spread_out(centers, 1 << 24)[0]), spread_out(x, 1 << 24)[0]
    expected = squared_distances(x, centers)
    squared = index.squared_to(rows, index.search(rows).label)
    np.testing.assert_allclose(squared, expected.min(axis=1), rtol=1e-7 if offset else 1e-14)


def test_column_moments_count_the_zeros():
    x = np.c_[documents(200)[0], 1.7e12 + np.arange(200), np.full(200, 7.3)]
    weight = np.random.default_rng(0).uniform(size=200)
    rows = Points.of(Sparse.of(x), weight)
    halves = [NonZerosPass().reduce(rows[part])[0] for part in (slice(70), slice(70, None))]
    stats = NonZerosPass.merge(halves)
    mean, deviation = column_moments(stats, 282).dense()
    filled = np.bincount(stats.key, stats.weight)[1:] / stats.weight[0]
    np.testing.assert_allclose(mean, np.average(x, axis=0, weights=weight))
    spread = np.sqrt(np.diag(np.cov((x - x[0]).T, aweights=weight, bias=True)))
    np.testing.assert_allclose(deviation, spread, rtol=1e-9)
    np.testing.assert_allclose(filled, np.average(x != 0, axis=0, weights=weight))
