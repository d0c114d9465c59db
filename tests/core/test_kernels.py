"""Each kernel against a slow, obvious version."""

import numpy as np
import pytest

from bwkm_spark.core.arrays import stable_order
from bwkm_spark.core.blocks import merge, summarize
from bwkm_spark.core.boundary import assess
from bwkm_spark.core.cutting import grow, subdivide
from bwkm_spark.core.distance import nearest
from bwkm_spark.core.lloyd import lloyd
from bwkm_spark.core.points import Points, distinct
from bwkm_spark.core.pruning import find_candidates
from bwkm_spark.core.scan import Ledger, Plan, scan_points, scan_rows
from bwkm_spark.core.search import search, utilities
from bwkm_spark.core.seeding import forgy, kmeans_plus_plus
from bwkm_spark.core.space import Space
from bwkm_spark.core.tree import Tree
from tests.helpers import blobs, context, cost, labels, lloyd_step, mixture, squared_distances

rng = np.random.default_rng


@pytest.mark.parametrize("k", [1, 2, 27, 128, 300])
@pytest.mark.parametrize(
    "warp",
    [
        lambda x: x,
        lambda x: x + 1.7e12,
        lambda x: x * 1e-30,
        lambda x: x * 1e100,
        lambda x: x + 1e12 * (np.arange(len(x)) % 2)[:, None],
        np.round,
    ],
    ids=["plain", "shifted", "tiny", "huge", "two-scales", "ties"],
)
def test_nearest_equals_direct_differences(k, warp):
    x = warp(mixture(3000, 2))
    centers = x[:k]
    found = nearest(x, centers)
    distance = np.sqrt(squared_distances(x, centers))
    np.testing.assert_array_equal(found.label, labels(x, centers))
    assert (found.upper >= distance.min(axis=1) * (1 - 1e-15)).all()
    if k > 1:
        second = np.sort(distance, axis=1)[:, 1]
        assert (found.lower <= second * (1 + 1e-15)).all()
        assert (found.lower >= 0.985 * second).all()


@pytest.mark.parametrize("low, high", [(0, 50), (-50, 50), (0, 2**62)])
def test_stable_order(low, high):
    key = rng(0).integers(low, high, 1000)
    np.testing.assert_array_equal(stable_order(key), np.argsort(key, kind="stable"))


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


@pytest.mark.parametrize("keys", [1, 7, 500])
def test_block_statistics_and_their_merge(keys):
    x, weight = mixture(40_000, 5), rng(1).uniform(0.1, 3, 40_000)
    key, points = rng(2).integers(keys, size=len(x)), Points.of(x, weight)
    check_blocks(summarize(points, key), x, weight, key)
    pieces = [summarize(points[rows], key[rows]) for rows in np.array_split(np.arange(len(x)), 11)]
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


def test_distinct_adds_up_equal_rows():
    x = np.array([[0.0, 1], [-0.0, 1], [2, 1], [0, 1]])
    merged = distinct(Points.of(x, np.array([1.0, 2, 4, 8])), seed=3)
    found = sorted(zip(merged.x.tolist(), merged.weight, merged.count, strict=True))
    assert found == [([0, 1], 11, 3), ([2, 1], 4, 1)]


def test_seeds_are_drawn_by_weight_and_squared_distance():
    points = Points.of(np.array([[0.0], [1], [3], [9]]), np.array([1.0, 9, 2, 0]))
    shared, start = context(), np.zeros((1, 1))
    second = [kmeans_plus_plus(points, 2, shared, start=start)[1, 0] for _ in range(3000)]
    assert set(second) == {1, 3}
    assert np.mean(np.equal(second, 3)) == pytest.approx(18 / 27, abs=0.03)
    first = [forgy(points, 1, shared)[0, 0] for _ in range(3000)]
    assert set(first) == {0, 1, 3}
    assert np.mean(np.equal(first, 1)) == pytest.approx(9 / 12, abs=0.03)


def test_lloyd_equals_plain_lloyd_and_pruning_changes_only_the_work():
    x, weight = mixture(3000, 4), rng(1).uniform(0.1, 5, 3000)
    expected = x[:9]
    while not np.array_equal(expected, moved := lloyd_step(x, expected, weight)):
        expected = moved
    pruned, full = context(), context(prune=False)
    found, unpruned = (lloyd(Points.of(x, weight), x[:9], c) for c in (pruned, full))
    np.testing.assert_allclose(found.centers, expected, atol=1e-12)
    assert found.cost == pytest.approx(cost(x, expected, weight))
    np.testing.assert_array_equal(found.centers, unpruned.centers)
    assert pruned.distances < full.distances / 2


def test_overshooting_takes_fewer_steps_to_the_same_cost(monkeypatch):
    x = mixture(20_000, 4)
    quick = lloyd(Points.of(x), x[:200], context(), tol=1e-9)
    monkeypatch.setattr("bwkm_spark.core.lloyd._MANY_CENTERS", 200)
    plain = lloyd(Points.of(x), x[:200], context(), tol=1e-9)
    np.testing.assert_allclose(lloyd_step(x, quick.centers), quick.centers, atol=1e-12)
    assert quick.steps < plain.steps and quick.cost < 1.005 * plain.cost


def test_lloyd_refills_a_cluster_that_empties():
    x = np.array([[0.0], [1], [10], [11], [30]])
    found = lloyd(Points.of(x), np.array([[0.0], [1000], [2000]]), context())
    assert sorted(found.centers[:, 0]) == [0.5, 10.5, 30]


def test_utility_is_the_cost_of_dropping_a_centre():
    x = mixture(500, 3)
    expected = [cost(x, np.delete(x[:5], i, axis=0)) - cost(x, x[:5]) for i in range(5)]
    np.testing.assert_allclose(utilities(Points.of(x), x[:5], context()), expected, rtol=0.01)


def test_search_leaves_a_local_optimum_that_holds_lloyd():
    truth = np.array([[0.0], [20], [40], [60]])
    points, start = Points.of(blobs(truth, 100)[0]), np.array([[-1.0], [1], [20], [50]])
    found = search(points, start, context(), patience=3)
    assert lloyd(points, start, context()).cost > 10 * found.cost
    np.testing.assert_allclose(np.sort(found.centers, axis=0), truth, atol=0.4)


@pytest.mark.parametrize("k", [5, 400])
def test_candidate_lists_change_only_the_work(k):
    x = np.round(mixture(30_000, 2) * 20)
    seen, centers = x[:5000], np.unique(x[:k], axis=0)  # later rows fall outside the box too
    tree = grow(Points.of(seen), 2000).tree
    lists = find_candidates(tree, seen.min(axis=0), seen.max(axis=0), centers, 150.0, context())
    plain, pruned = (Plan(Space(2), tree, centers, c, reach=150.0).keys(x) for c in (None, lists))
    np.testing.assert_array_equal(pruned[0], plain[0])
    assert pruned[1] < plain[1] / 3


def test_a_pass_holds_a_bounded_number_of_blocks(monkeypatch):
    x = mixture(20_000, 2)
    plan = Plan(Space(2), grow(Points.of(x), 3000).tree, x[:4])
    whole = scan_points(plan, Points.of(x)).parts
    monkeypatch.setattr("bwkm_spark.core.limits.BLOCK_BYTES", 88 * 1000)
    monkeypatch.setattr("bwkm_spark.core.scan._CHUNK_ROWS", 200)
    pieces = list(scan_rows(plan, [Points.of(x)], Ledger()))
    assert len(pieces) > 10 and max(map(len, pieces)) < 1000
    np.testing.assert_array_equal(merge(pieces).count, whole.count)
    np.testing.assert_allclose(merge(pieces).scatter, whole.scatter, atol=1e-12)
