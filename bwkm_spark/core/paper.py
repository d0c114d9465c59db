"""Algorithm 5 of the paper: Boundary Weighted K-means."""

from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.blocks import Blocks
from bwkm_spark.core.boundary import Assessment, Measurement, assess
from bwkm_spark.core.context import Context
from bwkm_spark.core.cutting import halve, longest_side
from bwkm_spark.core.initial import block_limit, initial_partition
from bwkm_spark.core.lloyd import Clustering, lloyd
from bwkm_spark.core.points import Points
from bwkm_spark.core.pruning import Candidates
from bwkm_spark.core.result import Fit
from bwkm_spark.core.run import Run
from bwkm_spark.core.scan import Plan, label_of
from bwkm_spark.core.search import drop_centers
from bwkm_spark.core.seeding import as_centers, draw, forgy, kmeans_plus_plus
from bwkm_spark.core.solve import given_centers
from bwkm_spark.core.tree import Tree

# A centre is moved only if that removes this share of the weighted error.
_RESCUE_SHARE = 0.1


def fit_paper(run: Run) -> Fit:
    settings, context = run.settings, run.context
    # The paper's n, estimated so that a weight counts as that many rows.
    rows = max(float(run.sample.weight.sum()), len(run.sample)) / run.sample_rate
    tree = initial_partition(run.sample, rows, settings, context).tree
    blocks = induced_partition(run, tree)
    before, centers = None, _first_centers(run, blocks)
    while True:
        assessment = assess(blocks, centers, context)
        run.record(centers, assessment, None)
        room = block_limit(settings, run.space.features) - tree.leaves
        if reason := _stop_reason(run, blocks, assessment, before, centers, room):
            break
        chosen = draw(assessment.misassignment, min(len(assessment.boundary), room), context.rng)
        cut = blocks[np.unique(chosen)]
        tree = halve(tree, cut, longest_side(cut))
        blocks = induced_partition(run, tree)
        before, centers = centers, _weighted_lloyd(run, blocks, centers).centers
    return run.finish(_measure(run, tree, blocks, assessment, centers), assessment, reason)


def induced_partition(run: Run, tree: Tree) -> Blocks:
    """One pass, with no distances: the statistics and tight box of each non-empty block."""
    plan = Plan(run.space, tree)
    parts = run.scan(plan).parts
    return replace(parts, key=plan.leaves_of(parts))


def _first_centers(run: Run, blocks: Blocks) -> Floats:
    """Steps 1 and 2: weighted K-means++ and weighted Lloyd, the best of n_init."""
    settings, context = run.settings, run.context
    enough = np.count_nonzero(blocks.weight) >= settings.k
    points = blocks.representatives() if enough else run.sample
    if settings.initial_centers is not None:
        seeds = [given_centers(run.sample, run.space.map(settings.initial_centers), context)]
    else:
        seeding = forgy if settings.forgy else kmeans_plus_plus
        seeds = [seeding(points, settings.k, context) for _ in range(settings.n_init)]
    if not settings.max_iter:
        return seeds[0]
    found = (_weighted_lloyd(run, blocks, centers) for centers in seeds)
    return min(found, key=lambda clustering: clustering.cost).centers


def _weighted_lloyd(run: Run, blocks: Blocks, centers: Floats) -> Clustering:
    points, context = blocks.representatives(), run.context
    if run.settings.initial_centers is not None:
        # A given centre may own rows in a block that is still too coarse to show it.
        fine = not len(assess(blocks, centers, context).boundary)
        return lloyd(points, centers, context, relocate=fine)
    centers = kmeans_plus_plus(points, run.settings.k, context, start=centers)
    found = lloyd(points, centers, context, relocate=len(points) >= len(centers))
    while not context.spent() and (better := _rescue(points, found, context)):
        found = better
    return found


def _rescue(points: Points, found: Clustering, context: Context) -> Clustering | None:
    """Move the least useful centre to a group that one centre serves badly.

    This is not in the paper, whose centres stay in the basin chosen on the first few blocks
    even when later cuts uncover a far group of rows.
    """
    cost = points.weight * found.squared
    by_cluster = np.bincount(found.label, cost)
    k = len(found.centers)
    if k == 1 or by_cluster.max() <= max(_RESCUE_SHARE, 1.5 / k) * found.cost:
        return None
    worst = int(np.where(found.label == by_cluster.argmax(), cost, 0).argmax())
    grown = np.concatenate([found.centers, as_centers(points.x[[worst]], context)])
    trial = drop_centers(points, lloyd(points, grown, context, 0.01).centers, k, context)
    result = lloyd(points, trial, context)
    return result if result.cost < (1 - _RESCUE_SHARE) * found.cost else None


def _stop_reason(
    run: Run,
    blocks: Blocks,
    assessment: Assessment,
    before: Floats | None,
    centers: Floats,
    room: int,
) -> str | None:
    if requested := run.requested_stop(blocks, assessment, before, centers):
        return requested
    if not len(assessment.boundary):
        # Theorem 3, with its premise checked: weighted Lloyd has indeed converged.
        measured = Measurement.of(centers, blocks, assessment.label)
        if measured.lloyd_step(run.context)[1]:
            return "fixedPoint"
    if len(run.history) >= run.settings.max_iter:
        return "maxIter"
    return "maxBlocks" if room <= 0 else None


def _measure(
    run: Run, tree: Tree, blocks: Blocks, assessment: Assessment, centers: Floats
) -> Measurement:
    """The exact cost. Only rows in boundary blocks need distances (Theorem 1)."""
    ordered = run.ordered(centers)
    if not np.array_equal(ordered, centers):
        assessment = assess(blocks, ordered, run.context)
    if not len(assessment.boundary):
        return Measurement.of(ordered, blocks, assessment.label)
    count, owner = np.zeros((2, len(tree)), np.int64)
    count[blocks.key], owner[blocks.key] = assessment.misassignment == 0, assessment.label
    lists = Candidates(count, owner[:, None], blocks.low.min(axis=0), blocks.high.max(axis=0))
    plan = Plan(run.space, tree, ordered, lists if run.context.prune else None, by_leaf=False)
    parts = run.scan(plan).parts
    return Measurement.of(ordered, parts, label_of(parts.key))
