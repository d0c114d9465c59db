"""The fast strategy's decisions about the next pass: its tree, its pruning, what it fetches."""

from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, largest_per_group
from bwkm_spark.core.blocks import Blocks
from bwkm_spark.core.boundary import Assessment
from bwkm_spark.core.cutting import subdivide
from bwkm_spark.core.distance import nearest
from bwkm_spark.core.limits import MIN_EXTENT, block_capacity
from bwkm_spark.core.lloyd import Clustering
from bwkm_spark.core.pruning import find_candidates
from bwkm_spark.core.run import Run
from bwkm_spark.core.scan import Plan
from bwkm_spark.core.tree import Tree

_PASS_LEAVES = 1024
_MAX_UNRESOLVED = 32
_CUTS_PER_UNRESOLVED = 31
_PROBE_ROWS = 4096


def first_tree(run: Run, tree: Tree, label: Ints) -> Tree:
    """As much of the sample's tree as keeps the parts, (leaf, centre) pairs, few."""
    k = run.settings.k
    budget = max(k, min(block_capacity(run.space.features) // 4, max(8192, 32 * k)))
    tree = tree.pruned(min(max(_PASS_LEAVES, 8 * k), run.settings.max_blocks))
    while tree.leaves * k > budget:
        parts = len(np.unique(tree.route(run.sample.x) * k + label))
        if parts <= budget:
            break
        tree = tree.pruned(max(1, min(tree.leaves // 2, tree.leaves * budget // parts)))
    return tree


def plan_pass(run: Run, tree: Tree, proposal: Clustering) -> Plan:
    centers = run.ordered(proposal.centers)
    # By Markov's inequality, at most 1 row in 32 is out of reach, if the sample is fair.
    reach = max(float(np.sqrt(32 * np.median(_batch_means(proposal.squared)))), MIN_EXTENT)
    plan = Plan(run.space, tree, centers, reach=reach)
    if run.complete:
        return plan
    if run.settings.rel_tol == 0:
        return replace(plan, margin=_margin(run, centers))
    return with_pruning(run, plan, centers)


def _batch_means(values: Floats) -> Floats:
    """Means of a few slices; their median ignores a stray far row."""
    return np.array([piece.mean() for piece in np.array_split(values, min(5, len(values)))])


def with_pruning(run: Run, plan: Plan, centers: Floats) -> Plan:
    """Add candidate lists if they cover most rows; otherwise they cost more than they save."""
    x = run.sample.x
    # Until the tree has cut every axis, cells span the data and exclude next to nothing.
    if not run.context.prune or x.shape[1] > plan.tree.leaves.bit_length():
        return plan
    lists = find_candidates(
        plan.tree, x.min(axis=0), x.max(axis=0), centers, plan.reach, run.context
    )
    covered = (lists.count[plan.tree.route(x[:_PROBE_ROWS])] > 0).mean()
    return replace(plan, candidates=lists) if covered > 0.5 else plan


def _margin(run: Run, centers: Floats) -> float:
    """The widest band around the boundaries whose rows are expected to fit on the driver."""
    found = nearest(run.sample.x, centers, precise=True)
    run.context.distances += len(run.sample) * len(centers)
    gap = np.sort(found.lower - found.upper)
    affordable = int(0.75 * block_capacity(run.space.features) * run.sample_rate)
    # Far from a boundary no row will change cluster, and fetching it only costs time.
    margin = float(gap[min(affordable, len(gap) // 2)]) * (1 - 1e-6)
    return margin if affordable >= 8 and 0 < margin < np.inf else 0.0


def cut_blocks(
    run: Run, plan: Plan, parts: Blocks, blocks: Blocks, assessment: Assessment, unresolved: Ints
) -> Tree:
    """Cut the unresolved blocks, then share new leaves among the boundary by deviation."""
    tree = plan.tree
    room = run.settings.max_blocks - tree.leaves
    # An unresolved part is cut within its own box, which can be far smaller than its leaf's.
    worst = replace(parts, key=plan.leaves_of(parts))[unresolved]
    worst = worst[largest_per_group(worst.key, worst.deviation)]
    worst = worst[np.argsort(-worst.deviation, kind="stable")[:_MAX_UNRESOLVED]]
    cuts = np.clip(room - _CUTS_PER_UNRESOLVED * np.arange(len(worst)), 0, _CUTS_PER_UNRESOLVED)
    tree = subdivide(tree, worst, cuts)

    boundary = blocks[assessment.boundary]
    boundary = boundary[np.flatnonzero(tree.cut[boundary.key] == np.inf)]
    summarized = max(int((parts.key >= 0).sum()), 1)
    spare_parts = min(block_capacity(run.space.features) // 2, len(run.sample) // 2) - summarized
    budget = min(
        run.settings.max_blocks - tree.leaves,
        tree.leaves // 2,
        spare_parts * len(blocks) // summarized,
    )
    total = boundary.deviation.sum()
    if budget <= 0 or not total:
        return tree
    order = np.argsort(-boundary.deviation, kind="stable")
    shares = np.floor(np.cumsum(boundary.deviation[order]) / total * budget).astype(np.int64)
    return subdivide(tree, boundary[order], np.diff(shares, prepend=0))
