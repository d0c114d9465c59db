"""Each kernel against a slow, obvious version."""

import numpy as np
import pytest

from bwkm_spark.core.blocks import cutting
from bwkm_spark.core.blocks.boundary import assess
from bwkm_spark.core.blocks.cutting import grow, subdivide
from bwkm_spark.core.blocks.statistics import merge, summarize
from bwkm_spark.core.blocks.tree import Tree
from bwkm_spark.core.rows.points import Points
from tests.helpers import context, mixture

rng = np.random.default_rng


def check_blocks(blocks, x, weight, key):
    np.testing.assert_array_equal(blocks.key, np.unique(key))
    for i, block in enumerate(blocks.key):
        rows, w = x[key == block], weight[key == block]
        mean = np.average(rows, axis=0, weights=w)
        assert blocks.count[i] == len(rows)
        np.testing.assert_allclose(blocks.weight[i], w.sum())
        np.testing.assert_array_equal([blocks.low[i], blocks.high[i]], [rows.min(0), rows.max(0)])
        np.testing.assert_allclose(blocks.mean[i], mean, atol=1e-12)
        np.testing.assert_allclose(blocks.scatter[i], w @ (rows - mean) ** 2, atol=1e-12)


@pytest.mark.parametrize("rows, features", [(40_000, 5), (4000, 70)])
@pytest.mark.parametrize("keys", [1, 7, 500])
def test_block_statistics_and_their_merge(keys, rows, features):
    x, weight = mixture(rows, features), rng(1).uniform(0.1, 3, rows)
    key, points = rng(2).integers(keys, size=len(x)), Points.of(x, weight)
    check_blocks(summarize(points, key), x, weight, key)
    pieces = [summarize(points[some], key[some]) for some in np.array_split(np.arange(len(x)), 11)]
    check_blocks(merge(pieces), x, weight, key)


def test_statistics_keep_their_precision_far_from_the_origin():
    x = np.round(mixture(5000, 2) * 64) / 64  # exact after the shift too
    key = np.arange(len(x)) % 9
    near, far = (
        summarize(Points.of(x + shift), key).regroup(key[:9] * 0) for shift in (0, 2.0**42)
    )
    np.testing.assert_allclose(far.scatter, near.scatter, rtol=1e-13)


def test_routing_equals_walking_the_tree():
    x = np.exp(mixture(2000, 3))  # skewed, so that the tree is uneven
    partition = grow(Points.of(x), 200)
    tree = partition.tree

    def walk(row):
        node = 0
        while tree.child[node] != node:
            node = tree.child[node] + (row[tree.axis[node]] > tree.cut[node])
        return node

    assert tree.leaves == 200
    assert tree.route(x).tolist() == partition.leaf.tolist() == [walk(row) for row in x]
    check_blocks(partition.blocks, x, np.ones(len(x)), partition.leaf)
    coarse = tree.pruned(20).route(x)
    assert len(set(coarse)) == 20
    assert len(set(zip(partition.leaf, coarse, strict=True))) == 200


def test_subdivide_makes_the_cuts_asked_for():
    x = rng(0).uniform(size=(4000, 2))
    tree = subdivide(Tree.root(), summarize(Points.of(x), np.zeros(len(x), int)), np.array([15]))
    counts = np.unique(tree.route(x), return_counts=True)[1]
    assert len(counts) == 16 and counts.min() > 190


def test_misassignment_by_hand():
    blocks = summarize(Points.of(np.array([[0.0, 0], [3, 4], [100, 2]])), np.array([0, 0, 1]))
    found = assess(blocks, np.array([[1.5, 3], [1.5, 9]]), context())
    # Diagonal 5; the representative (1.5, 2) is 1 and 7 from the centres.
    np.testing.assert_allclose(found.misassignment, [2 * 5 - (7 - 1), 0])
    assert found.boundary.tolist() == [0]
    assert found.error_bound == pytest.approx(2 * 2 * 4 * (2 * 5 + 1) + 12.5)


def test_a_long_tail_is_not_peeled_a_few_rows_at_a_time(monkeypatch):
    x = np.random.default_rng(0).lognormal(sigma=4, size=(20_000, 3))
    reread, real = [], cutting.summarize

    def counting(points, key, rows=None):
        reread.append(len(key))
        return real(points, key, rows)

    monkeypatch.setattr(cutting, "summarize", counting)
    assert cutting.grow(Points.of(x), 1024).tree.leaves == 1024
    assert sum(reread) < 15 * len(x)  # even cuts would read each row 11 times
