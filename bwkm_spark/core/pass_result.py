"""Results of a pass: arrays with one row for each key."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints

K = TypeVar("K", bound="PassResult")

SUM_BITS = 44


@dataclass(frozen=True)
class PassResult:
    """A subclass adds arrays of int64 or float64, with shape (m,) or (m, d)."""

    key: Ints  # (m,)

    @classmethod
    def concat(cls: type[K], pieces: list[K]) -> K:
        if len(pieces) == 1:
            return pieces[0]
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in pieces), strict=True)))

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self: K, rows: Ints) -> K:
        return type(self)(*(column.take(rows, axis=0) for column in vars(self).values()))

    @property
    def widths(self) -> list[int]:
        return [int(np.prod(column.shape[1:])) for column in vars(self).values()]

    def without_noise(self: K) -> K:
        """With each sum that steers the fit `rounded`."""
        return self


def rounded(sums: Floats, bits: int = SUM_BITS) -> Floats:
    """Round away the last bits, which depend on the order of the additions.

    On gridded data a row can lie exactly between two centres, and those bits would then
    let the partitioning decide its cluster.
    """
    mantissa, exponent = np.frexp(sums)
    result: Floats = np.ldexp(np.rint(mantissa * 2.0**bits), exponent - bits)
    return result
