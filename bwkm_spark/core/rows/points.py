"""Weighted points, and the seeded hash that orders and identifies rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, sum_by, tiles
from bwkm_spark.core.sparse import Matrix, Sparse, stacked

_P1, _P2, _P3, _P4, _P5 = np.array(
    [
        0x9E3779B185EBCA87,
        0xC2B2AE3D27D4EB4F,
        0x165667B19E3779F9,
        0x85EBCA77C2B2AE63,
        0x27D4EB2F165667C5,
    ],
    dtype=np.uint64,
)
_SPARK_HASH_SEED = 42


@dataclass(frozen=True)
class Points:
    x: Floats  # (n, d) float64, or float32 as it came; a SparseSpace holds Sparse rows here
    weight: Floats  # (n,)
    count: Ints  # (n,) input rows that each point stands for
    known_hashes: Ints | None = None  # (n,) of the input rows, where their source gave them

    @classmethod
    def of(cls, x: Matrix, weight: Floats | None = None) -> "Points":
        """Make one point of each row."""
        weight = np.ones(len(x)) if weight is None else np.asarray(weight, dtype=np.float64)
        rows: Any = x
        if not isinstance(x, Sparse):
            rows = np.ascontiguousarray(x, np.float32 if x.dtype == np.float32 else np.float64)
        return cls(rows, weight, np.ones(len(x), np.int64))

    @classmethod
    def none(cls, features: int) -> "Points":
        return cls.of(np.zeros((0, features)))

    @classmethod
    def concat(cls, pieces: list["Points"]) -> "Points":
        if len(pieces) == 1:
            return pieces[0]
        columns = zip(*(vars(piece).values() for piece in pieces), strict=True)
        return cls(*(stacked(c) for c in columns if not any(part is None for part in c)))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Ints | slice) -> "Points":
        return Points(*(column[rows] for column in vars(self).values() if column is not None))

    @property
    def hashes(self) -> Ints:
        return row_hashes(self.x, 0) if self.known_hashes is None else self.known_hashes

    @property
    def row_values(self) -> int:
        """What an average row takes to work on, in values. A cell needs a column and a row too."""
        x: Matrix = self.x
        return 1 + 2 * len(x.values) // max(len(x), 1) if isinstance(x, Sparse) else x.shape[1]

    def are_finite(self) -> Mask:
        x: Matrix = self.x
        return np.asarray(
            np.isfinite(x.peaks()[:, None] if isinstance(x, Sparse) else x).all(axis=1)
        )

    def widened(self) -> "Points":
        return replace(self, x=self.x.astype(np.float64, copy=False))

    def where(self, keep: Mask) -> "Points":
        return self if keep.all() else self[np.flatnonzero(keep)]


def _rotate(value: Ints, bits: int, spare: Ints) -> None:
    np.left_shift(value, np.uint64(bits), out=spare)
    value >>= np.uint64(64 - bits)
    value |= spare


def _absorb(state: Ints, word: Ints, spare: Ints) -> None:
    """Replace `state` by XXH64 of one 8-byte word, seeded with it. All three are overwritten."""
    word *= _P2
    _rotate(word, 31, spare)
    word *= _P1
    state += _P5 + np.uint64(8)
    state ^= word
    _rotate(state, 27, spare)
    state *= _P1
    state += _P4
    for bits, factor in ((33, _P2), (29, _P3), (32, None)):
        state ^= np.right_shift(state, np.uint64(bits), out=spare)
        if factor:
            state *= factor


def row_hashes(x: Matrix, seed: int) -> Ints:
    """Hash each row as Spark SQL's xxhash64(seed, row), so all sources draw the same sample.

    For a sparse row it is the exclusive or of the hashes of no value, and of each cell's
    column and value.
    """
    if isinstance(x, Sparse):
        cells = row_hashes(np.column_stack([x.indices, x.values]), seed)
        return np.asarray(x.per_row(np.bitwise_xor, cells) ^ row_hashes(np.zeros((1, 0)), seed))
    start = np.array([_SPARK_HASH_SEED], np.uint64)
    _absorb(start, np.array([seed % 2**64], np.uint64), np.empty_like(start))
    hashes = np.full(len(x), start[0])
    for tile in tiles(len(x), 8):
        state, spare = hashes[tile], np.empty_like(hashes[tile])
        for first in range(0, x.shape[1], 8):
            # Adding 0.0 turns -0.0 into 0.0.
            columns = np.add(x[tile, first : first + 8].T, 0.0, order="C", dtype=np.float64)
            for column in columns.view(np.uint64):
                _absorb(state, column, spare)
    return hashes.view(np.int64)


def distinct(points: Points, seed: int) -> Points:
    """Add up equal rows into one point with their total weight, and sort them by hash."""
    if not len(points):
        return points
    hashes = row_hashes(points.x, seed)
    order = np.argsort(hashes)
    first = np.ones(len(points), dtype=bool)
    again = np.flatnonzero(hashes[order[1:]] == hashes[order[:-1]]) + 1
    x: Any = points.x
    later, earlier, is_sparse = x[order[again]], x[order[again - 1]], isinstance(x, Sparse)
    first[again] = later.differs(earlier) if is_sparse else (later != earlier).any(axis=1)
    starts = np.flatnonzero(first)
    x = x[order[starts]]
    if not is_sparse:
        x += 0.0
    return Points(
        x,
        np.add.reduceat(points.weight[order], starts),
        np.add.reduceat(points.count[order], starts),
        hashes[order[starts]],
    )


def merged(points: Points) -> Points:
    """Add up equal mapped points, in their own order, which no last bit of a scale changes."""
    _, first, group = np.unique(row_hashes(points.x, 0), return_index=True, return_inverse=True)
    if len(first) == len(points):
        return points
    weight, count = sum_by(group, points.weight), sum_by(group, points.count)
    return replace(points[first], weight=weight, count=count.astype(np.int64))[np.argsort(first)]


def repeated_rows(x: Matrix) -> Mask:
    """Which rows equal an earlier one."""
    repeated = np.ones(len(x), bool)
    repeated[np.unique(row_hashes(x, 0), return_index=True)[1]] = False
    return repeated
