"""The passes that give block statistics. They differ in how they group the rows."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.blocks import Blocks, Candidates, Tree, merge, summarize
from bwkm_spark.core.kmeans import DenseIndex, Found, squared_to
from bwkm_spark.core.pass_result import Layout
from bwkm_spark.core.rows import DensePoints, Space, row_hashes

# A part's key is shell (8 bits) | leaf (24 bits) | label (16 bits). A row that is fetched on its
# own has a negative key, with its hash in place of leaf and shell.
_LEAF_SHIFT = 16
_SHELL_SHIFT = 40
_LABEL_MASK = 0xFFFF
_LEAF_MASK = 0xFFFFFF
_SHELL_MASK = 0xFF


def label_of(key: Ints) -> Ints:
    return key & _LABEL_MASK


def shell_of(key: Ints) -> Ints:
    return np.where(key < 0, 0, (key >> _SHELL_SHIFT) & _SHELL_MASK)


@dataclass(frozen=True)
class ByLeaf:
    title: ClassVar[str] = "block statistics"
    tree: Tree = field(default_factory=Tree.root)
    merge = staticmethod(merge)

    def layout(self, space: Space) -> Layout[Blocks]:
        return Blocks.layout(space.features)

    def reduce(self, rows: DensePoints) -> tuple[Blocks, int]:
        rows = rows.widened()
        key, distances = self.keys(rows.x)
        return summarize(rows, key), distances

    def keys(self, x: Floats) -> tuple[Ints, int]:
        """Compute each row's key, and count the distances that this took."""
        return self.tree.route(x), 0


@dataclass(frozen=True, kw_only=True)
class ByPart(ByLeaf):
    """The pass that gives block statistics by leaf and nearest centre."""

    centers: Floats  # (k, d)
    candidates: Candidates | None = None
    reach: float = np.inf  # rows further from their centre go to shells that double in radius
    expected_parts: int = 0  # 0 if unknown

    def leaves_of(self, parts: Blocks) -> Ints:
        leaf = (parts.key >> _LEAF_SHIFT) & _LEAF_MASK
        fetched = np.flatnonzero(parts.key < 0)
        leaf[fetched] = self.tree.route(parts.low[fetched])
        return leaf

    def keys(self, x: Floats) -> tuple[Ints, int]:
        leaf, k = self.tree.route(x), len(self.centers)
        key = leaf << _LEAF_SHIFT
        if self.candidates is None:
            return self._completed(key, x), len(x) * k
        count = self.candidates.counts(x, leaf)
        rest = np.flatnonzero(count == 0)
        unlisted = self._completed(key[rest], x.take(rest, axis=0))
        key |= self.candidates.label(x, leaf, count, self.centers)
        key[rest] = unlisted
        return key, int(count[count > 1].sum()) + len(rest) * k

    def _completed(self, key: Ints, x: Floats, found: Found | None = None) -> Ints:
        """The keys with label and shell, set in place."""
        found = found or DenseIndex(self.centers).search(x, bounds="rough")
        key |= found.label
        far = np.flatnonzero(found.upper > self.reach * (1 - 1e-9))
        distance = np.sqrt(squared_to(x[far], self.centers, found.label[far]))
        with np.errstate(over="ignore"):
            shell = np.ceil(np.log2(np.maximum(distance / self.reach, 1)))
        key[far] |= np.minimum(shell, _SHELL_MASK).astype(np.int64) << _SHELL_SHIFT
        return key


@dataclass(frozen=True, kw_only=True)
class ByPartOrRow(ByPart):
    """Exact mode's pass: a row within `margin` of a tie is a part by itself."""

    margin: float

    def keys(self, x: Floats) -> tuple[Ints, int]:
        found = DenseIndex(self.centers).search(x, bounds="precise")
        key = self._completed(self.tree.route(x) << _LEAF_SHIFT, x, found)
        close = np.flatnonzero(found.lower - found.upper < self.margin)
        identity = (row_hashes(x[close], 0) | np.int64(-(2**63))) & ~_LABEL_MASK
        key[close] = identity | found.label[close]
        return key, len(x) * len(self.centers)


class ByCluster(ByPart):
    """The pass that gives statistics by nearest centre. The tree serves only to prune."""

    def keys(self, x: Floats) -> tuple[Ints, int]:
        key, distances = super().keys(x)
        return label_of(key), distances
