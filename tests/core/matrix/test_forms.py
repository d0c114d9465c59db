"""Each operation, on rows of both forms, against plain NumPy."""

import inspect

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bwkm_spark.core.matrix import Sparse, rows_of, stacked
from bwkm_spark.core.matrix.dense import Dense
from bwkm_spark.core.rows import Points

matrices = arrays(float, (6, 5), elements=st.sampled_from([0, 0, 0, 1, -1, 2.5]))
forms = pytest.mark.parametrize("form", [np.asarray, Sparse.of], ids=["dense", "sparse"])


def test_sparse_rows_have_every_operation_of_dense_ones():
    own = [name for name in vars(Dense) if not name.startswith("_")]
    assert len(own) > 10 and all(hasattr(Sparse, name) for name in own)
    for name, method in vars(Dense).items():
        if name in own and inspect.isfunction(method):
            inspect.signature(getattr(Sparse, name)).bind(**inspect.signature(method).parameters)


@forms
@given(matrices, matrices)
@settings(deadline=None, max_examples=50)
def test_operations(form, a, b):
    rows, length = rows_of(form(a)), np.linalg.norm(a, axis=1, keepdims=True)
    by, group, weight = np.arange(6.0), np.array([2, 0, 2, 5, 0, 2]), np.arange(1.0, 7)
    sums = [weight[group == j] @ (a[group == j] - b[j]) for j in range(6)]
    for found, expected in [
        (rows.unit(), np.where(length, a, np.eye(1, 5)) / np.where(length, length, 1)),
        (rows.divided(by), np.r_[0 * a[:1], a[1:] / by[1:, None]]),
        (rows.mapped(np.square), a**2),
        (rows.sums_by(group, weight, form(b)), sums),
        (rows.same_form(Sparse.of(b)), b),
        (rows.same_form(b), b),
        (stacked([form(a), form(b)]), np.r_[a, b]),
    ]:
        assert type(found) is type(form(a))
        np.testing.assert_allclose(rows_of(found).dense(), expected, atol=1e-12)
    np.testing.assert_allclose(rows.norms, length[:, 0] ** 2)
    assert rows.differs(form(b)).tolist() == (a != b).any(axis=1).tolist()
    assert a[rows.order()].tolist() == sorted(a.tolist())
    assert rows.diameter() >= np.linalg.norm(a[:, None] - a, axis=2).max() * (1 - 1e-12)


@forms
def test_values_at_the_ends_of_the_range(form):
    x = np.array([[0, 0], [np.nan, 1], [1, -np.inf], [1e300, 1e300]])
    assert rows_of(form(x)).are_finite().tolist() == [True, False, False, True]
    assert 1e-200 <= rows_of(form(np.array([[0, 0], [1e-200, 0]]))).diameter() <= 2e-200


@forms
def test_records_keep_their_fields_together(form):
    x = np.arange(8.0).reshape(4, 2)
    points = Points.of(form(x), np.arange(4.0)).hashed(1)
    chosen = Points.concat([points[np.array([3])], points[:1], points.where(points.weight == 2)])
    assert rows_of(chosen.x).dense().tolist() == x[[3, 0, 2]].tolist()
    assert chosen.weight.tolist() == [3, 0, 2]
    assert chosen.hashes.tolist() == points.hashes[[3, 0, 2]].tolist()
    assert Points.concat([points, Points.of(form(x))]).known_hashes is None
