"""The passes that make a digest's blocks. Rows far from those of the sample get their own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sequential_norms
from bwkm_spark.core.blocks import Blocks, merge, summarize
from bwkm_spark.core.features import MISSING_VALUE, ColumnSteps
from bwkm_spark.core.kmeans import DenseIndex, Probes, squared_to
from bwkm_spark.core.pass_result import Layout
from bwkm_spark.core.passes.parts import ByLeaf
from bwkm_spark.core.rows import DensePoints, Space

# A key is anchor | shell (12 bits) | side (16 bits), as in Shells.java.
_SHELL_SHIFT = 16
_ANCHOR_SHIFT = 28
_LAST_SHELL = 0xFFF
# From this shell on, rows are so few that those on each side of the anchor can be kept apart.
_FAR_SHELL = 5


@dataclass(frozen=True, kw_only=True)
class ByShell(ByLeaf):
    """The pass that gives block statistics by leaf, and by distance from the leaf's anchor."""

    anchor_of: Ints  # (nodes,) of each leaf
    anchors: Floats  # (m, d) the means of the sampled rows
    reach: Floats  # (m,) a squared distance; each doubling of it beyond this is another shell

    @property
    def expected_parts(self) -> int:
        return len(self.anchors)

    def keys(self, x: Floats) -> tuple[Ints, int]:
        own, distances = self._anchors(x)
        key = own.astype(np.int64) << _ANCHOR_SHIFT
        far = np.flatnonzero(squared_to(x, self.anchors, own) > self.reach[own] * (1 - 1e-9))
        offsets = x[far] - self.anchors[own[far]]
        doublings = np.frexp(sequential_norms(offsets))[1] - np.frexp(self.reach[own[far]])[1]
        shell = np.clip(doublings.astype(np.int64), 0, _LAST_SHELL)
        axis = np.abs(offsets).argmax(axis=1)
        side = 2 * axis + (offsets[np.arange(len(far)), axis] > 0)
        key[far] |= shell << _SHELL_SHIFT | np.where(shell >= _FAR_SHELL, side, 0)
        return key, distances

    def _anchors(self, x: Floats) -> tuple[Ints, int]:
        return self.anchor_of[self.tree.route(x)], len(x)


@dataclass(frozen=True, kw_only=True)
class ByCell(ByShell):
    """The pass that gives block statistics by nearest anchor and shell, where boxes say little."""

    probes: Probes

    @cached_property
    def _index(self) -> DenseIndex:
        return DenseIndex(self.anchors, self.probes)

    def _anchors(self, x: Floats) -> tuple[Ints, int]:
        found = self._index.search(x)
        return found.label, found.distances


@dataclass(frozen=True)
class WithGaps:
    """Runs a pass on rows whose missing numbers are not yet filled, and counts those.

    Its blocks have one more feature for each number, which is 1 where that is missing.
    """

    title: ClassVar[str] = ByLeaf.title
    job: ByLeaf
    steps: ColumnSteps  # that the rows have still to take
    merge = staticmethod(merge)

    def layout(self, space: Space) -> Layout[Blocks]:
        return Blocks.layout(self.steps.features + self.steps.numbers)

    def reduce(self, rows: DensePoints) -> tuple[Blocks, int]:
        points = flagged(rows.widened(), self.steps)
        key, distances = self.job.keys(points.x[:, : self.steps.features])
        return summarize(points, key), distances


def flagged(rows: DensePoints, steps: ColumnSteps) -> DensePoints:
    """Take the steps, and add a feature for each number that is 1 where it was missing."""
    is_missing = rows.x[:, : steps.numbers] == MISSING_VALUE
    return replace(rows, x=np.hstack([steps.apply(rows.x), is_missing]))
