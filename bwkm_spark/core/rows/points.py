"""Weighted points, and the seeded hash that orders and identifies rows."""

from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, sum_by, tiles
from bwkm_spark.core.matrix import M, Matrix, Records, Sparse, rows_of

# The five primes of XXH64.
_P1 = np.uint64(0x9E3779B185EBCA87)
_P2 = np.uint64(0xC2B2AE3D27D4EB4F)
_P3 = np.uint64(0x165667B19E3779F9)
_P4 = np.uint64(0x85EBCA77C2B2AE63)
_P5 = np.uint64(0x27D4EB2F165667C5)
# That of Spark SQL's xxhash64.
_SPARK_HASH_SEED = 42


@dataclass(frozen=True)
class Points(Records, Generic[M]):
    x: M  # (n, d) Sparse, or an array of float64, or of float32 as it came
    weight: Floats  # (n,)
    count: Ints  # (n,) input rows that each point stands for
    known_hashes: Ints | None = None  # (n,) of the input rows, where their source gave them

    @classmethod
    def of(cls, x: M, weight: Floats | None = None) -> "Points[M]":
        """Make one point of each row."""
        weight = np.ones(len(x)) if weight is None else np.asarray(weight, dtype=np.float64)
        return cls(rows_of(x).mapped(_as_floats), weight, np.ones(len(x), np.int64))

    @property
    def hashes(self) -> Ints:
        return row_hashes(self.x, 0) if self.known_hashes is None else self.known_hashes

    def hashed(self, seed: int) -> "Points[M]":
        return replace(self, known_hashes=row_hashes(self.x, seed))

    def widened(self: "DensePoints") -> "DensePoints":
        return replace(self, x=self.x.astype(np.float64, copy=False))


DensePoints = Points[Floats]
SparsePoints = Points[Sparse]
AnyPoints = Points[Any]


def _as_floats(values: Floats) -> Floats:
    return np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else np.float64)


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


def distinct(points: Points[M]) -> Points[M]:
    """Add up equal rows into one point with their total weight, and sort them by hash."""
    if not len(points):
        return points
    hashes, x = points.hashes, points.x
    order = np.argsort(hashes)
    is_first = np.ones(len(points), dtype=bool)
    again = np.flatnonzero(hashes[order[1:]] == hashes[order[:-1]]) + 1
    is_first[again] = rows_of(x[order[again]]).differs(x[order[again - 1]])
    starts = np.flatnonzero(is_first)
    # Adding 0.0 turns -0.0 into 0.0.
    kept = rows_of(x[order[starts]]).mapped(lambda values: np.add(values, 0.0, out=values))
    return Points(
        kept,
        np.add.reduceat(points.weight[order], starts),
        np.add.reduceat(points.count[order], starts),
        hashes[order[starts]],
    )


def merged(points: Points[M], keys: Matrix) -> Points[M]:
    """Add up the points with equal keys. They keep their order, which no scale's last bit moves."""
    _, first, group = np.unique(row_hashes(keys, 0), return_index=True, return_inverse=True)
    if len(first) == len(points):
        return points
    weight, count = sum_by(group, points.weight), sum_by(group, points.count)
    return replace(points[first], weight=weight, count=count.astype(np.int64))[np.argsort(first)]


def repeated_rows(x: Matrix) -> Mask:
    """Which rows equal an earlier one."""
    repeated = np.ones(len(x), bool)
    repeated[np.unique(row_hashes(x, 0), return_index=True)[1]] = False
    return repeated
