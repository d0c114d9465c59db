"""A region's steps and moves, against slow, obvious versions."""

import numpy as np
import pytest

from bwkm_spark.core.regions import RefineEffort, Region, allot, grow, refine
from bwkm_spark.core.regions.candidates import CandidateCenters
from bwkm_spark.core.regions.moves import drop
from bwkm_spark.core.routes.regions.refiner import QuantizedRows
from bwkm_spark.core.rows import Points
from tests.helpers import blobs, context, labels, mixture, same_grouping, squared_distances

X = mixture(600, 5)
WEIGHT = np.arange(600) % 3 + 1.0


def region_of(x, label, weight=None):
    weight, k, d = np.ones(len(x)) if weight is None else weight, label.max() + 1, x.shape[1]
    region = Region(x, weight, label.copy(), np.zeros(d), np.zeros((k, d)), context())
    region.settle()
    return region


def step(region, hartigan):
    return region.step(CandidateCenters.of(region).ids, np.arange(len(region.x)), hartigan)


def assert_keeps_its_means(region):
    for j in np.unique(region.label):
        own = region.label == j
        expected = np.average(region.x[own], axis=0, weights=region.weight[own])
        np.testing.assert_allclose(region.means()[j], expected, atol=1e-12)


def test_a_plain_step_is_lloyds():
    region = region_of(X, np.arange(600) % 7, WEIGHT)
    before, squared = region.label.copy(), squared_distances(X, region.centers)
    assert step(region, hartigan=False) == (squared.argmin(axis=1) != before).sum() > 0
    np.testing.assert_array_equal(region.label, squared.argmin(axis=1))
    np.testing.assert_allclose(region.squared, squared.min(axis=1))
    assert_keeps_its_means(region)


@pytest.mark.parametrize("apart, is_compact", [(0, True), (1e3, False)])
def test_a_step_on_wide_floats_is_lloyds_wherever_the_clusters_lie(apart, is_compact):
    x = (mixture(600, 64) + apart * (np.arange(600) % 2 * 2 - 1)[:, None]).astype(np.float32)
    region = region_of(x, np.arange(600) % 14, WEIGHT)
    squared = squared_distances(x.astype(float), region.centers)
    assert region.is_compact() == is_compact and step(region, hartigan=False) > 0
    np.testing.assert_array_equal(region.label, squared.argmin(axis=1))
    np.testing.assert_allclose(region.squared, squared.min(axis=1), rtol=1e-4)


def test_hartigans_rule_makes_a_move_that_lloyds_misses():
    """Row 1 is nearer to its own mean, but the cost falls from 2 to 1.125 if it leaves."""
    x, label = np.array([[0.0], [2], [3.5]]), np.array([0, 0, 1])
    assert step(region_of(x, label), hartigan=False) == 0
    region = region_of(x, label)
    assert step(region, hartigan=True) == 1 and region.settle() == 1.125


@pytest.mark.parametrize("features, dtype", [(2, float), (40, float), (64, np.float32)])
def test_candidates_hold_the_next_best_centre_of_nearly_every_row(features, dtype):
    x = mixture(6000, features, groups=30).astype(dtype)
    region = region_of(x, labels(x, x[:200]))
    ids, squared = CandidateCenters.of(region).ids, squared_distances(x, region.centers)
    squared[np.arange(len(x)), region.label] = np.inf
    assert ids.shape == (200, 48) and not (ids == np.arange(200)[:, None]).any()
    assert (ids[region.label] == squared.argmin(axis=1)[:, None]).any(axis=1).mean() > 0.99


def test_centres_are_allotted_by_cost_within_the_room():
    room = np.array([99, 99, 2, 99])
    assert allot(np.array([30.0, 10, 50, 0]), room, 40, 10**6).tolist() == [29, 9, 2, 0]
    assert allot(np.array([1.0, 1, 1, 0]), room, 999, 2).tolist() == [99, 99, 2, 0]


def test_growing_splits_the_cluster_that_holds_several_groups():
    x, truth = blobs([[0, 0], [50, 0], [0, 50], [500, 500]], 40)
    region = region_of(x, (truth == 3).astype(int))
    assert grow(region, 2).tolist() == [0, 1, 0, 0]
    assert same_grouping(region.label, truth)
    assert_keeps_its_means(region)


def test_dropping_takes_the_centres_that_share_a_group_and_spares_their_heirs():
    x, truth = blobs([[0, 0], [50, 0], [0, 50]], 40)
    region = region_of(x, truth + 3 * ((truth < 2) & (x[:, 1] > 0)))
    step(region, hartigan=True)
    while len(region) > 3:
        drop(region, len(region) - 3)
        region.settle()
        step(region, hartigan=True)
    assert same_grouping(region.label, truth)
    assert_keeps_its_means(region)


def test_a_breath_leaves_an_optimum_that_holds_the_steps():
    x, truth = blobs([[0], [20], [40], [60]], 100)
    label = labels(x, np.array([[-1.0], [1], [20], [50]]))
    for breaths in (0, 1):
        region = region_of(x, label)
        refine(region, RefineEffort(breaths, 1e-4, 20, exchanges=False))
        assert same_grouping(region.label, truth) == bool(breaths)


@pytest.mark.parametrize("dtype, error", [("int8", 1 / 254), ("float32", 1e-7), ("float64", 0)])
def test_a_row_travels_with_an_error_that_follows_its_distance(dtype, error):
    x, label = np.r_[X, X[:9]] + 1e9, np.r_[np.arange(600), np.arange(9)] % 4
    packed = QuantizedRows.of(Points.of(x), label, np.ones(609), x[4:8], dtype)
    offsets = x - x[4:8][label]
    lost = np.abs(packed.scale[:, None] * packed.codes - offsets).max(axis=1)
    assert (lost <= 1.001 * error * np.abs(offsets).max(axis=1)).all()
    assert np.bincount(packed.distinct().weight.astype(int)).tolist() == [0, 591, 9]
