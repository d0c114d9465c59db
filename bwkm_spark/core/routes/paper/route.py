"""Algorithm 5 of the paper: Boundary Weighted K-means."""

import numpy as np

from bwkm_spark.core import kmeans
from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.blocks import (
    Assessment,
    Blocks,
    Candidates,
    Measurement,
    Tree,
    assess,
    cutting,
)
from bwkm_spark.core.fitting import Data, Extent, History, StopRule, fit_of_blocks, ordered
from bwkm_spark.core.kmeans import Clustering, Context, lloyd
from bwkm_spark.core.passes import ByCluster, ByLeaf
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.paper.initial import block_limit, initial_partition
from bwkm_spark.core.rows import DensePoints
from bwkm_spark.core.settings import Settings

# A centre is moved only if that removes this share of the weighted error.
_RESCUE_SHARE = 0.1


def fit_paper(
    data: Data, settings: Settings, context: Context, history: History, ks: list[int]
) -> list[Fit]:
    """Run Algorithm 5, for the one k of the settings."""
    data.widen()
    sample, stop = data.sample.points, StopRule(settings, data.space, context)
    # The paper's n, estimated so that a weight counts as that many rows.
    rows = max(float(sample.weight.sum()), len(sample)) / data.sample.rate
    tree = initial_partition(sample, rows, settings, context).tree
    blocks = data.run(ByLeaf(tree))  # the induced partition, which takes no distance
    before, centers = None, _first_centers(blocks, sample, settings, context)
    while True:
        assessment = assess(blocks, centers, context)
        history.record(centers, assessment, None)
        room = block_limit(settings, data.space.features) - tree.leaves
        if reason := (
            stop.requested(Extent.of(blocks), assessment.error_bound, before, centers)
            or ("fixedPoint" if _is_fixed_point(blocks, assessment, centers, context) else None)
            or ("maxIter" if len(history.rounds) >= settings.max_iter else None)
            or ("maxBlocks" if room <= 0 else None)
        ):
            break
        chosen = kmeans.draw(
            assessment.misassignment, min(len(assessment.boundary), room), context.rng
        )
        cut = blocks[np.unique(chosen)]
        tree = cutting.halve(tree, cut, cutting.longest_side(cut))
        blocks = data.run(ByLeaf(tree))
        before, centers = centers, _weighted_lloyd(blocks, centers, settings, context).centers
    final = ordered(centers, settings)
    owners = assessment if np.array_equal(final, centers) else assess(blocks, final, context)
    measured = _measure(data, tree, blocks, owners, final, context.prune)
    return [fit_of_blocks("paper", data, history, measured, assessment, reason)]


def _first_centers(
    blocks: Blocks, sample: DensePoints, settings: Settings, context: Context
) -> Floats:
    """Run steps 1 and 2, weighted K-means++ and weighted Lloyd, and keep the best of n_init."""
    enough = np.count_nonzero(blocks.weight) >= settings.k
    points = blocks.representatives() if enough else sample
    if settings.initial_centers is not None:
        seeds = [kmeans.given_centers(sample, settings.initial_centers, context)]
    else:
        seeding = kmeans.forgy if settings.forgy else kmeans.kmeans_plus_plus
        seeds = [seeding(points, settings.k, context) for _ in range(settings.n_init)]
    if not settings.max_iter:
        return seeds[0]
    found = (_weighted_lloyd(blocks, centers, settings, context) for centers in seeds)
    return min(found, key=lambda clustering: clustering.cost).centers


def _weighted_lloyd(
    blocks: Blocks, centers: Floats, settings: Settings, context: Context
) -> Clustering:
    points = blocks.representatives()
    if settings.initial_centers is not None:
        return lloyd(points, centers, context)
    centers = kmeans.kmeans_plus_plus(points, settings.k, context, start=centers)
    found = lloyd(points, centers, context, relocate=len(points) >= len(centers))
    while not context.spent() and (better := _rescue(points, found, context)):
        found = better
    return found


def _rescue(points: DensePoints, found: Clustering, context: Context) -> Clustering | None:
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
    grown = np.concatenate([found.centers, context.as_centers(points.x[[worst]])])
    trial = kmeans.drop_centers(points, lloyd(points, grown, context, 0.01).centers, k, context)
    result = lloyd(points, trial, context)
    return result if result.cost < (1 - _RESCUE_SHARE) * found.cost else None


def _is_fixed_point(blocks: Blocks, found: Assessment, centers: Floats, context: Context) -> bool:
    """Whether Theorem 3 applies, its premise included: weighted Lloyd has converged."""
    if len(found.boundary):
        return False
    return Measurement.of(centers, blocks, found.label).lloyd_step(context)[1]


def _measure(
    data: Data, tree: Tree, blocks: Blocks, assessment: Assessment, centers: Floats, prune: bool
) -> Measurement:
    """The exact cost. Only rows in boundary blocks need distances (Theorem 1)."""
    if not len(assessment.boundary):
        return Measurement.of(centers, blocks, assessment.label)
    count, owner = np.zeros((2, len(tree)), np.int64)
    count[blocks.key], owner[blocks.key] = assessment.misassignment == 0, assessment.label
    lists = Candidates(count, owner[:, None], blocks.low.min(axis=0), blocks.high.max(axis=0))
    clusters = data.run(ByCluster(tree, centers=centers, candidates=lists if prune else None))
    return Measurement.of(centers, clusters, clusters.key)
