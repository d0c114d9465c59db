"""Evidence that the sample and every pass have read the same rows."""

import math
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.rows import AnyPoints

# Sums of weights depend on the order of their additions.
_WEIGHT_ROUNDING = 1e-9


def hash_share(hashes: Ints) -> Floats:
    """The share of all hashes that are smaller."""
    return hashes / 2.0**64 + 0.5


@dataclass(frozen=True)
class Draw:
    """The rule of a sample: the finite rows of positive weight whose hash is small enough."""

    seed: int
    threshold: int

    @classmethod
    def at(cls, seed: int, rate: float) -> "Draw":
        return cls(seed, min(int(rate * 2**64), 2**64 - 1) - 2**63)

    @property
    def rate(self) -> float:
        return float((self.threshold + 2**63) / 2**64)

    def picks(self, rows: AnyPoints, hashes: Ints) -> Ints:
        low = np.flatnonzero(hashes <= self.threshold)
        is_weight = (rows.weight[low] > 0) & (rows.weight[low] < np.inf)
        return np.compress(is_weight & rows_of(rows.x[low]).are_finite(), low)


@dataclass(frozen=True)
class DrawChecksum:
    """A checksum of some rows. It is the same in any order, and if equal rows are added up."""

    values: int = 0
    weights: float = 0.0

    @classmethod
    def of(cls, hashes: Ints, weight: Floats, count: Ints) -> "DrawChecksum":
        values = int((hashes.view(np.uint64) * count.view(np.uint64)).sum())
        # A factor for each row shows weights that have changed places.
        return cls(values, float((weight * (1 + (hashes & 0xFFFF))).sum()))

    def __add__(self, other: "DrawChecksum") -> "DrawChecksum":
        return DrawChecksum((self.values + other.values) % 2**64, self.weights + other.weights)

    def matches(self, other: "DrawChecksum") -> bool:
        same_weights = math.isclose(self.weights, other.weights, rel_tol=_WEIGHT_ROUNDING)
        return self.values == other.values and same_weights


@dataclass(frozen=True)
class Audit:
    """What a pass saw: a checksum of all its rows, and that of those that a draw picks."""

    checksum: int = 0
    drawn: DrawChecksum = DrawChecksum()

    @classmethod
    def of(cls, rows: AnyPoints, hashes: Ints, draw: Draw) -> "Audit":
        weight = rows.weight.view(np.uint64)
        # Round numbers differ in their high bits alone, which a plain sum would soon lose.
        checksum = int((hashes.view(np.uint64) ^ weight ^ (weight >> np.uint64(32))).sum())
        picked = draw.picks(rows, hashes)
        return cls(
            checksum, DrawChecksum.of(hashes[picked], rows.weight[picked], rows.count[picked])
        )

    def __add__(self, other: "Audit") -> "Audit":
        return Audit((self.checksum + other.checksum) % 2**64, self.drawn + other.drawn)
