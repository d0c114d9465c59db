"""Mergeable statistics of blocks of rows."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, row_norms, run_starts, stable_order, tiles
from bwkm_spark.core.pass_result import FLOAT, INT, SUM_BITS, Layout, PassResult, rounded
from bwkm_spark.core.rows import DensePoints, Points

# From this width on, whole rows can be reduced sooner than one feature after another.
_WIDE = 64
# That takes some calls for each run of rows, so the runs must have about so many values.
_RUN_VALUES = 2048


@dataclass(frozen=True)
class Blocks(PassResult):
    """The count, weight, bounding box, mean and scatter of each block.

    A mean is held as an offset from the block's lowest corner. The corner is exact, so the
    mean keeps its precision relative to the block's size however far the block is from 0.
    """

    count: Ints  # (m,) rows
    weight: Floats  # (m,)
    low: Floats  # (m, d) the tight bounding box
    high: Floats  # (m, d)
    offset: Floats  # (m, d) mean - low
    scatter: Floats  # (m, d) weighted squared deviations from the mean, per axis

    @classmethod
    def layout(cls, features: int) -> "Layout[Blocks]":
        row = FLOAT, (features,)
        layout = Layout.of(cls, count=INT, weight=FLOAT, low=row, high=row, offset=row, scatter=row)
        return layout.in_java("Blocks", features=features)

    @classmethod
    def allocate(cls, blocks: int, features: int) -> "Blocks":
        key, count = np.empty((2, blocks), np.int64)
        return cls(key, count, np.empty(blocks), *np.empty((4, blocks, features)))

    @property
    def mean(self) -> Floats:
        return self.low + self.offset

    @property
    def sse(self) -> Floats:
        """Each block's weighted sum of squared distances to its mean."""
        total: Floats = self.scatter.sum(axis=1)
        return total

    @property
    def diagonal(self) -> Floats:
        return np.sqrt(row_norms(self.high - self.low))

    def representatives(self) -> DensePoints:
        return Points(self.mean, self.weight, self.count)

    def mean_from(self, origin: Floats) -> Floats:
        """Compute mean - origin, without rounding the mean first."""
        return (self.low - origin) + self.offset

    def cost_at(self, center: Floats) -> Floats:
        """The exact cost of giving all the rows of block i to center[i]."""
        return self.sse + self.weight * row_norms(self.mean_from(center))

    def regroup(self, key: Ints) -> "Blocks":
        """The statistics of the unions of the blocks that share a new key."""
        return merge([replace(self, key=key)])

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation of all their rows."""
        whole = self.regroup(np.zeros(len(self), np.int64))
        return whole.mean[0], np.sqrt(whole.scatter[0] / whole.weight[0])

    def without_noise(self, bits: int = SUM_BITS) -> "Blocks":
        weight, offset, scatter = (
            rounded(s, bits) for s in (self.weight, self.offset, self.scatter)
        )
        return replace(self, weight=weight, offset=offset, scatter=scatter)


def summarize(points: DensePoints, key: Ints, rows: Ints | None = None) -> Blocks:
    """The statistics of the points by key, in order of key. `rows` picks the keyed points."""
    d = points.x.shape[1]
    order = stable_order(key)
    key = key[order]
    order = order if rows is None else rows[order]
    starts = run_starts(key)
    if not len(starts):
        return Blocks.allocate(0, d)
    # Long runs are cut, so that a tile of whole runs stays in cache.
    edges = np.array([tile.start for tile in tiles(len(key), d, at_least=32)] + [len(key)])
    cuts = np.union1d(starts, edges)
    weight = points.weight[order]
    uniform = bool((weight == 1).all())
    out = Blocks.allocate(len(cuts) - 1, d)
    out.key[:] = key[cuts[:-1]]
    out.count[:] = np.add.reduceat(points.count[order], cuts[:-1])
    out.weight[:] = np.add.reduceat(weight, cuts[:-1])
    first = np.searchsorted(cuts, edges).tolist()
    for a, b in zip(first[:-1], first[1:], strict=True):
        span = slice(cuts[a], cuts[b])
        x, own = points.x.take(order[span], axis=0), None if uniform else weight[span]
        is_each_large = d >= _WIDE and x.size >= _RUN_VALUES * (b - a)
        reduce = _reduce_each_run if is_each_large else _reduce_runs
        reduce(x, own, cuts[a : b + 1] - cuts[a], out, a)
    return merge([out])


def _reduce_each_run(x: Floats, weight: Floats | None, cuts: Ints, out: Blocks, first: int) -> None:
    """Fill in the blocks from `first` on, each from one run of the rows, which are overwritten."""
    weight = np.ones(len(x)) if weight is None else weight
    for i, (start, end) in enumerate(pairwise(cuts.tolist()), first):
        run, own = x[start:end], weight[start:end]
        out.low[i], out.high[i] = run.min(axis=0), run.max(axis=0)
        run -= out.low[i]
        out.offset[i] = np.einsum("i,ij->j", own, run) / (out.weight[i] or 1)
        run -= out.offset[i]
        out.scatter[i] = np.einsum("i,ij->j", own, np.square(run, out=run))


def _reduce_runs(x: Floats, weight: Floats | None, cuts: Ints, out: Blocks, first: int) -> None:
    """Fill in the blocks from `first` on, from all runs at once, one feature after another."""
    x, starts, sizes = np.ascontiguousarray(x.T), cuts[:-1], np.diff(cuts)
    blocks = slice(first, first + len(starts))
    low = np.minimum.reduceat(x, starts, axis=1)
    out.low[blocks] = low.T
    out.high[blocks] = np.maximum.reduceat(x, starts, axis=1).T
    x -= np.repeat(low, sizes, axis=1)
    total = np.add.reduceat(x if weight is None else x * weight, starts, axis=1)
    offset = ratio(total, out.weight[blocks])
    out.offset[blocks] = offset.T
    x -= np.repeat(offset, sizes, axis=1)
    x *= x if weight is None else x * weight
    out.scatter[blocks] = np.add.reduceat(x, starts, axis=1).T


def merge(pieces: list[Blocks]) -> Blocks:
    """Combine the blocks that share a key, in order of key.

    scatter = sum of (scatter_i + weight_i (mean_i - mean)^2): every term is positive, so
    nothing cancels. Each step joins neighbours in pairs, for all keys at once.
    """
    blocks = Blocks.concat(pieces)
    order = stable_order(blocks.key)
    starts = run_starts(blocks.key[order])
    if len(starts) == len(order):
        return blocks[order]
    sizes = np.diff(starts, append=len(order))
    rank = np.arange(len(order)) - np.repeat(starts, sizes)
    remaining = np.repeat(sizes, sizes) - rank
    if len(pieces) == 1:
        blocks, order = blocks[order], np.arange(len(order))
    step = 1
    while step < sizes.max():
        left = np.flatnonzero((rank % (2 * step) == 0) & (remaining > step))
        for tile in tiles(len(left), 4 * blocks.low.shape[1]):
            _absorb(blocks, order[left[tile]], order[left[tile] + step])
        step *= 2
    return blocks[order[starts]]


def _absorb(blocks: Blocks, into: Ints, other: Ints) -> None:
    a, b = blocks[into], blocks[other]
    weight = a.weight + b.weight
    share_a, share_b = ratio(a.weight, weight)[:, None], ratio(b.weight, weight)[:, None]
    low = np.minimum(a.low, b.low)
    mean_a, mean_b = a.mean_from(low), b.mean_from(low)
    blocks.count[into] = a.count + b.count
    blocks.weight[into] = weight
    blocks.low[into] = low
    blocks.high[into] = np.maximum(a.high, b.high)
    blocks.offset[into] = share_a * mean_a + share_b * mean_b
    between = a.weight[:, None] * share_b * (mean_a - mean_b) ** 2
    blocks.scatter[into] = a.scatter + b.scatter + between
