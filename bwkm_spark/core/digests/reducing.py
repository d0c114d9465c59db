"""From rows to a digest's blocks: the sample plans them, and one pass measures them exactly."""

import math
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, as_float32_if_exact, ratio
from bwkm_spark.core.blocks import Blocks, Tree, grow, summarize
from bwkm_spark.core.digests.moments import Moments, factors_of
from bwkm_spark.core.digests.ward import ward_groups
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import Fill, Log, Weigh
from bwkm_spark.core.fitting import Data, precision_of, sample_moments, scale_of
from bwkm_spark.core.kmeans import Context, Probes
from bwkm_spark.core.limits import MAX_DIGEST_VALUES, MIN_EXTENT
from bwkm_spark.core.passes import ByCell, ByShell, Source, WithGaps, flagged
from bwkm_spark.core.rows import DensePoints
from bwkm_spark.core.settings import Settings

# So many blocks give up to some dozens of centres for nearly the cost that all rows would.
_BLOCKS = 4096
# From this many features on, twice as many are needed for that.
_WIDE = 16
# A larger k gets so many for each centre.
_BLOCKS_PER_CENTER = 64
# So many sampled rows for each block show where to cut.
_ROWS_PER_BLOCK = 8
# Boxes take this share of the blocks, and leave the others to shells.
_PLANNED = 0.75
# Boxes that leave more than this share of the sample's deviation inside them mix its clusters.
_MOST_IN_BOXES = 0.05
# Searching so many lists of cells finds one that is nearly as near as the nearest.
_PROBES = 4
# A block reaches this many times as far, in squared distance, as its sampled rows do on average.
_REACH = 8


@dataclass(frozen=True)
class Reduction:
    blocks: Moments  # they may be more than were asked for
    precision: Ints  # of the numbers, as `precision_of` gives it
    skipped: int  # rows
    imputed: int  # cells


def default_capacity(k: int, features: int) -> int:
    """Choose the most blocks that a digest keeps."""
    wanted = max(_BLOCKS * (2 if features >= _WIDE else 1), _BLOCKS_PER_CENTER * k)
    return min(wanted, MAX_DIGEST_VALUES // features)


def reduce_to_blocks(source: Source, settings: Settings, capacity: int) -> Reduction:
    """Reduce the rows to about so many blocks, in one scan for the sample and one pass."""
    space = source.space
    if not space.dense_features:
        raise InputError(
            f"A digest cannot hold sparse rows, such as these of {space.features:,} features, "
            "since the means of its blocks would be dense. Fit on the rows, or reduce them to "
            "dense embeddings first."
        )
    # A fit's own sample takes no more scans than a fit does, however many rows are equal.
    size = space.sample_size(settings.k, settings.sample_size, only_a_start=False)
    data = Data(source, size, settings.seed, Context(np.random.default_rng(0)))
    precision = precision_of(data.telling_points()[:, : space.steps.numbers])
    factors = _rough_factors(data, precision, settings.standardize)
    steps = space.steps.without(Weigh)
    steps = steps.with_step(Weigh(factors)) if (factors != 1).any() else steps
    data.set_steps(steps)
    rows = data.every_row
    plan = None if rows and len(rows) <= 2 * capacity else _plan(data.sample.points, capacity)
    # Under cosine, a filled value has changed its row's length, and cannot be taken out again.
    has_gaps = bool(data.imputed) and not space.cosine
    blocks = _measure(data, plan, has_gaps)
    moments = _unscaled(blocks, factors, steps.find(Fill) if has_gaps else None)
    return Reduction(moments, precision, data.snapshot.skipped, data.imputed)


def _rough_factors(data: Data, precision: Ints, standardize: bool) -> Floats:
    """Find the scale and the weights as powers of 2, by which a pass can multiply with no loss."""
    steps = data.space.steps
    factors = factors_of(steps)
    if standardize:
        moments = sample_moments(data.sample.points, data.space)
        mean, std = ((own / factors)[: steps.numbers] for own in moments)
        factors = factors_of(steps.with_step(scale_of(mean, std, precision)))
    return np.asarray(2.0 ** np.rint(np.log2(factors)))


def _plan(sample: DensePoints, capacity: int) -> ByShell:
    """Cut the sample into boxes or, where they say little, merge it into cells."""
    points = sample[: _ROWS_PER_BLOCK * capacity].widened()
    partition = grow(points, math.ceil(_PLANNED * capacity))
    blocks = partition.blocks
    whole = blocks.regroup(np.zeros(len(blocks), np.int64))
    if blocks.sse.sum() <= _MOST_IN_BOXES * whole.sse[0]:
        anchor_of = np.zeros(len(partition.tree), np.int64)
        anchor_of[blocks.key] = np.arange(len(blocks))
        reach = _reach(blocks, anchor_of[partition.leaf])
        return ByShell(partition.tree, anchor_of=anchor_of, anchors=blocks.mean, reach=reach)
    cell = ward_groups(points.x, points.weight, capacity)
    blocks = summarize(points, cell)
    is_float32 = as_float32_if_exact(points.x).dtype == np.float32
    anchors = blocks.mean.astype(np.float32) if is_float32 else blocks.mean  # which travel sooner
    return ByCell(
        Tree.root(),
        anchor_of=cell[:0],
        anchors=anchors,
        reach=_reach(blocks, cell),
        probes=_probes(blocks),
    )


def _probes(cells: Blocks) -> Probes:
    """Group the cells into lists, of which a row need only search a few."""
    list_ids = ward_groups(cells.mean, np.ones(len(cells)), math.isqrt(len(cells)))
    return Probes(_PROBES, cells.regroup(list_ids).mean, list_ids)


def _reach(blocks: Blocks, block_of: Ints) -> Floats:
    """Choose how far each block reaches. One with few sampled rows goes by all the others."""
    own = ratio(blocks.sse, blocks.weight)
    usual = np.average(own, weights=np.bincount(block_of))
    return np.asarray(np.maximum(_REACH * np.maximum(own, usual), MIN_EXTENT**2))


def _measure(data: Data, plan: ByShell | None, has_gaps: bool) -> Blocks:
    """Compute the blocks' statistics, with their shares of missing values if there are any.

    Without a plan, the sample has all rows, and each is a block.
    """
    steps = data.space.steps
    later = steps.without(Log)
    if has_gaps:
        data.set_steps(steps.without(*map(type, later.steps)))
    if plan:
        return data.run(WithGaps(plan, later) if has_gaps else plan)
    rows = (data.every_row or data.sample.points).widened()
    return summarize(flagged(rows, later) if has_gaps else rows, np.arange(len(rows)))


def _unscaled(blocks: Blocks, factors: Floats, fill: Fill | None) -> Moments:
    """Undo the factors, and take the values out again that were filled in."""
    features = len(factors)
    mean, scatter = blocks.mean[:, :features] / factors, blocks.scatter[:, :features] / factors**2
    missing = np.zeros_like(mean)
    if fill:
        own = slice(len(fill.means))
        missing[:, own] = share = np.minimum(blocks.mean[:, features:], 1)
        gap = ratio(mean[:, own] - fill.means, 1 - share)
        mean[:, own] += share * gap
        between = blocks.weight[:, None] * share * (1 - share) * gap**2
        scatter[:, own] = np.maximum(scatter[:, own] - between, 0)
    return Moments(blocks.count.astype(np.float64), blocks.weight, mean, scatter, missing)
