"""Planning the next pass over blocks: its tree, its pruning, and the rows that it fetches."""

from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, largest_per_group
from bwkm_spark.core.blocks import Blocks, Tree, find_candidates, subdivide
from bwkm_spark.core.fitting import ordered
from bwkm_spark.core.kmeans import Clustering, Context, DenseIndex
from bwkm_spark.core.limits import MIN_EXTENT, block_capacity
from bwkm_spark.core.passes import ByPart, ByPartOrRow, Sample
from bwkm_spark.core.routes.blocks.decisions import BlocksRound
from bwkm_spark.core.rows import DensePoints
from bwkm_spark.core.settings import Settings

# The first pass starts from so many blocks, which calibrate a few clusters well.
_LEAVES = 1024
# With many centres, it starts from so many for each.
_LEAVES_PER_CENTER = 8
# The tree is pruned until its parts' statistics are this small: a tenth of a small task's rows.
_STATISTIC_BYTES = 1 << 19
# Each centre keeps so many parts all the same.
_PARTS_PER_CENTER = 32
# Proofs and error bounds need small blocks, and a complete sample sends nothing.
_DETAILED_PARTS = 8192
# By Markov's inequality, at most 1 row in this many is out of reach, if the sample is fair.
_REACH = 32
# The median of this many slices' means ignores a far row or two.
_SLICES = 5
# Candidate lists cost more than they save unless they cover this share of the rows.
_COVERED = 0.5
# So many sampled rows show that share.
_PROBE_ROWS = 4096
# So many sampled rows show most of the parts.
_COUNTED_ROWS = 1 << 14
# Exact mode's band may fill this share of the driver's blocks, as parts need room too.
_BAND_SHARE = 0.75
# With fewer sampled rows than this in it, its width would be a guess.
_BAND_SAMPLE = 8
# However small the sample is, a pass may bring so many parts' means.
_MEANS = 2048
# A round cuts so many of the worst unresolved parts.
_MAX_UNRESOLVED = 32
# It cuts each five levels deep, to find a hidden cluster in one more pass.
_CUTS_PER_UNRESOLVED = 31


def first_tree(tree: Tree, drawn: Sample, label: Ints, settings: Settings) -> Tree:
    """Prune the sample's tree until its parts, the (leaf, centre) pairs, are few."""
    k, sample, features = settings.k, drawn.points, drawn.points.x.shape[1]
    room = block_capacity(features) // 4  # later rounds need the rest
    needs_detail = drawn.complete or not settings.rel_tol or settings.max_error_bound is not None
    wanted = _DETAILED_PARTS if needs_detail else block_capacity(features, _STATISTIC_BYTES)
    budget = max(k, min(room, max(wanted, _PARTS_PER_CENTER * k)))
    tree = tree.pruned(min(max(_LEAVES, _LEAVES_PER_CENTER * k), settings.max_blocks))
    while tree.leaves * k > budget:
        parts = _parts(tree, sample, label)
        if parts <= budget:
            break
        tree = tree.pruned(max(1, min(tree.leaves // 2, tree.leaves * budget // parts)))
    return tree


def _parts(tree: Tree, sample: DensePoints, label: Ints) -> int:
    return len(np.unique(tree.route(sample.x) * (int(label.max()) + 1) + label))


def plan_pass(
    tree: Tree, proposal: Clustering, sample: Sample, settings: Settings, context: Context
) -> ByPart:
    centers = ordered(proposal.centers, settings)
    slices = np.array_split(proposal.squared, min(_SLICES, len(proposal.squared)))
    reach = max(float(np.sqrt(_REACH * np.median([part.mean() for part in slices]))), MIN_EXTENT)
    plan = ByPart(tree, centers=centers, reach=reach)
    if sample.complete:
        return plan
    if settings.rel_tol > 0:
        some = sample.points[:_COUNTED_ROWS]
        label = DenseIndex(centers).search(some.x, context).label
        plan = replace(plan, expected_parts=_parts(tree, some, label))
        return _with_pruning(plan, sample.points.x, context)
    margin = _margin(sample, centers, context)
    return ByPartOrRow(tree, centers=centers, reach=reach, margin=margin) if margin else plan


def _with_pruning(plan: ByPart, x: Floats, context: Context) -> ByPart:
    # Until the tree has cut every axis, cells span the data and exclude next to nothing.
    if not context.prune or x.shape[1] > plan.tree.leaves.bit_length():
        return plan
    box = x.min(axis=0), x.max(axis=0)
    lists = find_candidates(plan.tree, *box, plan.centers, plan.reach, context)
    covered = (lists.count[plan.tree.route(x[:_PROBE_ROWS])] > 0).mean()
    return replace(plan, candidates=lists) if covered > _COVERED else plan


def _margin(sample: Sample, centers: Floats, context: Context) -> float:
    """The widest band around the boundaries whose rows are expected to fit on the driver."""
    found = DenseIndex(centers).search(sample.points.x, context, "precise")
    gap = np.sort(found.lower - found.upper)
    affordable = int(_BAND_SHARE * block_capacity(centers.shape[1]) * sample.rate)
    # Far from a boundary no row will change cluster, and fetching it only costs time. The band
    # ends just short of a sampled gap, which on a grid many rows would share.
    margin = float(gap[min(affordable, len(gap) // 2)]) * (1 - 1e-6)
    return margin if affordable >= _BAND_SAMPLE and 0 < margin < np.inf else 0.0


def cut_blocks(
    latest: BlocksRound, parts: Blocks, unresolved: Ints, sampled: int, settings: Settings
) -> Tree:
    """Cut the unresolved blocks, then share new leaves among the boundary by deviation."""
    plan = latest.plan
    tree, blocks = plan.tree, parts.regroup(plan.leaves_of(parts))
    room = settings.max_blocks - tree.leaves
    # An unresolved part is cut within its own box, which can be far smaller than its leaf's.
    worst = replace(parts, key=plan.leaves_of(parts))[unresolved]
    worst = worst[largest_per_group(worst.key, worst.sse)]
    worst = worst[np.argsort(-worst.sse, kind="stable")[:_MAX_UNRESOLVED]]
    cuts = np.clip(room - _CUTS_PER_UNRESOLVED * np.arange(len(worst)), 0, _CUTS_PER_UNRESOLVED)
    tree = subdivide(tree, worst, cuts)

    boundary = blocks[latest.assessment.boundary]
    boundary = boundary.where(tree.cut[boundary.key] == np.inf)
    summarized = max(int((parts.key >= 0).sum()), 1)
    # Calibration needs two sampled rows to a part, but a tiny sample does better with more means.
    spare = min(block_capacity(parts.low.shape[1]) // 2, max(sampled // 2, _MEANS)) - summarized
    room = settings.max_blocks - tree.leaves
    budget = min(
        room, max(tree.leaves // 2, _LEAVES - tree.leaves), spare * len(blocks) // summarized
    )
    total = boundary.sse.sum()
    if budget <= 0 or not total:
        return tree
    order = np.argsort(-boundary.sse, kind="stable")
    shares = np.floor(np.cumsum(boundary.sse[order]) / total * budget).astype(np.int64)
    return subdivide(tree, boundary[order], np.diff(shares, prepend=0))
