"""Weighted points, and the seeded hash that orders and identifies rows."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, tiles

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
    x: Floats  # (n, d)
    weight: Floats  # (n,)
    count: Ints  # (n,) input rows that each point stands for

    @classmethod
    def of(cls, x: Floats, weight: Floats | None = None) -> "Points":
        """One point per row."""
        weight = np.ones(len(x)) if weight is None else np.asarray(weight, dtype=np.float64)
        return cls(np.ascontiguousarray(x, dtype=np.float64), weight, np.ones(len(x), np.int64))

    @classmethod
    def concat(cls, pieces: list["Points"]) -> "Points":
        if len(pieces) == 1:
            return pieces[0]
        return cls(
            np.concatenate([piece.x for piece in pieces]),
            np.concatenate([piece.weight for piece in pieces]),
            np.concatenate([piece.count for piece in pieces]),
        )

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Ints | slice) -> "Points":
        return Points(self.x[rows], self.weight[rows], self.count[rows])

    def where(self, keep: Mask) -> "Points":
        return self if keep.all() else self[np.flatnonzero(keep)]


def _rotate(value: Ints, bits: int) -> Ints:
    return (value << np.uint64(bits)) | (value >> np.uint64(64 - bits))


def _hash_word(word: Ints, state: Ints) -> Ints:
    """XXH64 of one 8-byte word, seeded with `state`."""
    h = (state + (_P5 + np.uint64(8))) ^ (_rotate(word * _P2, 31) * _P1)
    h = _rotate(h, 27) * _P1 + _P4
    h = (h ^ (h >> np.uint64(33))) * _P2
    h = (h ^ (h >> np.uint64(29))) * _P3
    mixed: Ints = h ^ (h >> np.uint64(32))
    return mixed


def row_hashes(x: Floats, seed: int) -> Ints:
    """Spark SQL's xxhash64(seed, row), so that every source draws the same sample."""
    start = _hash_word(np.array([seed % 2**64], np.uint64), np.array([_SPARK_HASH_SEED], np.uint64))
    hashes = np.empty(len(x), np.uint64)
    for tile in tiles(len(x), x.shape[1], at_least=1024):
        state = start
        # Adding 0.0 turns -0.0 into 0.0.
        for column in np.ascontiguousarray(x[tile].T + 0.0).view(np.uint64):
            state = _hash_word(column, state)
        hashes[tile] = state
    return hashes.view(np.int64)


def distinct(points: Points, seed: int) -> Points:
    """Equal rows as one point with their total weight, in ascending order of hash."""
    if not len(points):
        return points
    hashes = row_hashes(points.x, seed)
    order = np.argsort(hashes)
    first = np.ones(len(points), dtype=bool)
    again = np.flatnonzero(hashes[order[1:]] == hashes[order[:-1]]) + 1
    first[again] = (points.x[order[again]] != points.x[order[again - 1]]).any(axis=1)
    starts = np.flatnonzero(first)
    x = points.x[order[starts]]
    x += 0.0
    return Points(
        x,
        np.add.reduceat(points.weight[order], starts),
        np.add.reduceat(points.count[order], starts),
    )
