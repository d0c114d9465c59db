"""Ways to read fewer rows, which change no result and no count of distances."""

from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from bwkm_spark.core.arrays import Floats, Ints, row_norms
from bwkm_spark.core.blocks import Blocks, Tree, summarize
from bwkm_spark.core.kmeans import DenseIndex
from bwkm_spark.core.passes import ByLeaf
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.passes.protocol import PassCounters
from bwkm_spark.core.rows import DensePoints

_BAND_SHARE, _FEW_ROWS = 0.25, 2000


def _totals(x: Floats, label: Ints, k: int) -> Floats:
    """Each cluster's sum, and in a last column its size."""
    sums = csc_matrix((np.ones(len(x)), label, np.arange(len(x) + 1)), (k, len(x))) @ x
    return np.column_stack([sums, np.bincount(label, minlength=k)])


class _Band:
    """The clusters' totals. While centres move little, only rows near a tie are read again."""

    def __init__(self, x: Floats) -> None:
        self._x = x
        self._start: Floats | None = None
        self._margin = np.inf

    def totals(self, centers: Floats) -> Floats:
        k = len(centers)
        if len(self._x) <= _FEW_ROWS:
            return _totals(self._x, DenseIndex(centers).search(self._x).label, k)
        if self._start is not None and self._start.shape == centers.shape:
            shifts = np.sort(np.sqrt(row_norms(centers - self._start)))
            if shifts[-2:].sum() <= self._margin:
                return self._settled + self._near.totals(centers)
        found = DenseIndex(centers).search(self._x, bounds="rough")
        margin = found.lower - found.upper
        self._start, self._margin = centers.copy(), np.inf
        if k > 1:
            self._margin = max(np.quantile(margin[:: len(margin) // _FEW_ROWS], _BAND_SHARE), 0)
        near = np.flatnonzero(margin < self._margin)
        whole = _totals(self._x, found.label, k)
        if len(near) == len(margin):  # all tied, so there is nothing to set aside
            self._start = None
            return whole
        self._near: _Band = _Band(self._x.take(near, axis=0))
        self._settled: Floats = whole - _totals(self._near._x, found.label[near], k)
        return whole


class ClusterSums:
    """The exact cost and cluster means of one set of centres after another, on the same rows."""

    def __init__(self, x: Floats) -> None:
        self._origin = x.mean(axis=0)
        x = x - self._origin
        self._band, self._spread = _Band(x), float(row_norms(x).sum())

    def step(self, centers: Floats) -> tuple[float, Floats, Floats]:
        """The cost, the sizes and the means. An empty cluster keeps its centre."""
        shifted = centers - self._origin
        totals = self._band.totals(shifted)
        sums, sizes = totals[:, :-1], totals[:, -1]
        cost = self._spread - 2 * float((sums * shifted).sum()) + float(sizes @ row_norms(shifted))
        means = self._origin + sums / np.maximum(sizes, 1)[:, None]
        return cost, sizes, np.where(sizes[:, None] > 0, means, centers)

    def cost(self, centers: Floats) -> float:
        return self.step(centers)[0]


class Leaves:
    """The blocks of a tree that only grows. Rows are read again only where it has been cut."""

    def __init__(self, points: DensePoints) -> None:
        self._points, self._leaf = points, np.zeros(0, np.int64)

    def blocks(self, tree: Tree) -> Blocks:
        if not len(self._leaf):
            self._leaf = tree.route(self._points.x)
            self._blocks = summarize(self._points, self._leaf)
        is_cut = tree.cut < np.inf
        while len(rows := np.flatnonzero(is_cut.take(self._leaf))):
            node = self._leaf[rows]
            right = self._points.x[rows, tree.axis[node]] > tree.cut[node]
            self._leaf[rows] = leaf = tree.child[node] + right
            kept = self._blocks[np.flatnonzero(~is_cut[self._blocks.key])]
            blocks = Blocks.concat([kept, summarize(self._points, leaf, rows)])
            self._blocks = blocks[np.argsort(blocks.key)]
        return self._blocks


class GrowingSource(MemorySource):
    """The in-memory source for one fit of `strategy="paper"` on valid, unscaled rows."""

    def __init__(self, x: Floats) -> None:
        super().__init__(x)
        self._leaves = Leaves(self.points)
        self._ledger: PassCounters | None = None

    def run(self, job: Any, *how: Any, **named: Any) -> Any:
        if type(job) is not ByLeaf or self._ledger is None:
            result, counters = super().run(job, *how, **named)
            self._ledger = counters if type(job) is ByLeaf else self._ledger
            return result, counters
        return self._leaves.blocks(job.tree), self._ledger
