"""The paper's results, as properties of the code that relies on them."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from benchmarks.experiment.baselines import grid_blocks
from bwkm_spark.core.blocks.boundary import assess, displacement_threshold
from bwkm_spark.core.blocks.cutting import BlockPartition, grow, longest_side
from bwkm_spark.core.kmeans.lloyd import lloyd
from bwkm_spark.core.rows.points import Points
from tests.helpers import context, cost, fit_array, labels, lloyd_step

quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@st.composite
def problems(draw):
    """Weighted rows, a partition of them, and centres."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows, features = draw(st.integers(8, 120)), draw(st.integers(1, 3))
    x = rng.normal(size=(rows, features)) + draw(st.sampled_from([0, 5])) * rng.integers(
        3, size=(rows, 1)
    )
    x = np.round(x) if draw(st.booleans()) else x
    weight = rng.uniform(0.01, 20, rows) if draw(st.booleans()) else np.ones(rows)
    centers = x[: draw(st.integers(2, 5))] + rng.normal(size=features) / 3
    return x, weight, grow(Points.of(x, weight), draw(st.integers(1, 40))), centers


def refined(partition, *center_sets):
    """Cut until every block is well assigned for all the sets of centres."""
    while True:
        found = [assess(partition.blocks, centers, context()).boundary for centers in center_sets]
        chosen = np.unique(np.concatenate(found))
        if not len(chosen):
            return partition
        partition = partition.split(chosen, longest_side(partition.blocks[chosen]))


@quick
@given(problems())
def test_zero_misassignment_means_well_assigned(problem):
    x, _, partition, centers = problem
    found = assess(partition.blocks, centers, context())
    block = np.searchsorted(partition.blocks.key, partition.leaf)
    settled = found.misassignment[block] == 0
    np.testing.assert_array_equal(labels(x, centers)[settled], found.label[block][settled])


@quick
@given(problems())
def test_the_error_bound_holds(problem):
    x, weight, partition, centers = problem
    found = assess(partition.blocks, centers, context())
    assert abs(cost(x, centers, weight) - found.weighted_error) <= found.error_bound + 1e-8


def test_the_error_bound_needs_its_misassignment_term():
    """Far centres on either side: the error is off by much more than the deviation."""
    x, centers = np.array([[-1.0], [1.0]]), np.array([[-50.0], [50.0]])
    found = assess(BlockPartition.whole(Points.of(x)).blocks, centers, context())
    assert 2 < abs(cost(x, centers) - found.weighted_error) <= found.error_bound


@quick
@given(problems())
def test_over_well_assigned_blocks_differences_are_exact_and_descent_is_monotone(problem):
    x, weight, partition, before = problem
    for _ in range(20):
        partition = refined(partition, before)
        after = lloyd(partition.blocks.representatives(), before, context(max_distances=1)).centers
        finer = refined(partition, after)
        if finer is partition:
            break
        partition = finer
    assume(finer is partition)
    old, new = (assess(partition.blocks, c, context()).weighted_error for c in (before, after))
    true_gain = cost(x, before, weight) - cost(x, after, weight)
    assert true_gain == pytest.approx(old - new, abs=1e-8)
    assert true_gain >= -1e-8


@settings(quick, max_examples=40)
@given(problems())
def test_an_empty_boundary_gives_a_fixed_point_of_plain_lloyd(problem):
    x, weight, _, centers = problem
    result = fit_array(x, weight, k=len(centers), strategy="paper", max_iter=500, sample_size=20)
    assert result.history[-1].boundary_blocks == 0
    assert result.stop_reason == "fixedPoint" and result.is_fixed_point
    np.testing.assert_allclose(lloyd_step(x, result.centers, weight), result.centers, atol=1e-9)


@quick
@given(problems(), st.floats(1e-6, 1e6))
def test_the_displacement_threshold_keeps_its_promise(problem, error):
    x, weight, _, _ = problem
    # The worst case: one centre in a corner of the box, moving straight away from the rows.
    center = x.min(axis=0, keepdims=True)
    diagonal = np.linalg.norm(np.ptp(x, axis=0))
    assume(diagonal > 0)
    step = displacement_threshold(error, weight.sum(), diagonal)
    away = center - np.average(x, axis=0, weights=weight)
    moved = center + step * away / np.linalg.norm(away)
    assert cost(x, moved, weight) - cost(x, center, weight) <= error * (1 + 1e-9) + 1e-9
    assert weight.sum() * (step**2 + 2 * diagonal * step) == pytest.approx(error)


@quick
@given(problems(), st.integers(1, 12))
def test_the_grid_is_a_coreset(problem, level):
    """Theorem A.1, with OPT cancelled: the gap is at most epsilon OPT, and OPT <= cost."""
    x, _, _, centers = problem
    n, diagonal = len(x), np.linalg.norm(np.ptp(x, axis=0))
    centers = np.clip(centers, x.min(axis=0), x.max(axis=0))  # the proof assumes this
    grid = grid_blocks(x, level)
    assert grid.diagonal.max() <= diagonal / 2**level + 1e-12
    bound = (1 + (n - 1) / n / 2 ** (level + 2)) * n * diagonal**2 / 2 ** (level - 1)
    assert abs(cost(x, centers) - cost(grid.mean, centers, grid.weight)) <= bound + 1e-9
