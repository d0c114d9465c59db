"""Array types, and the tiling that keeps temporary arrays in cache."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[Any]  # of any integer type; NumPy's stubs widen and narrow them freely
Mask = NDArray[np.bool_]

# Half a megabyte of float64, so that a tile and its temporaries stay in the processor's cache.
TILE_VALUES = 1 << 16


def tiles(rows: int, width: int, at_least: int = 1) -> Iterator[slice]:
    """Cover `rows` rows of `width` values with slices of about TILE_VALUES values."""
    step = max(at_least, TILE_VALUES // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def stable_order(key: Ints) -> Ints:
    """A stable argsort, by 16-bit digits: NumPy sorts those by radix, which is quicker."""
    if not len(key) or key.min() < 0:
        return np.argsort(key, kind="stable")
    order = np.argsort(key.astype(np.uint16), kind="stable")
    for shift in range(16, int(key.max()).bit_length(), 16):
        digit = (key >> shift).astype(np.uint16)
        order = order.take(np.argsort(digit.take(order), kind="stable"))
    return order


def run_starts(ordered: Ints) -> Ints:
    """The first position of each run of equal values."""
    starts = np.ones(len(ordered), dtype=bool)
    starts[1:] = ordered[1:] != ordered[:-1]
    return np.flatnonzero(starts)


def largest_per_group(group: Ints, value: Floats) -> Ints:
    """The position of the largest value in each group, in order of group."""
    order = np.lexsort((-value, group))
    return order[run_starts(group[order])]


def sum_by(group: Ints, values: Floats, groups: int = 0) -> Floats:
    """The sum of the values in each group, for at least `groups` groups."""
    return np.asarray(np.bincount(group, values, groups), dtype=np.float64)


def row_norms(x: Floats) -> Floats:
    """The squared length of each row."""
    norms: Floats = np.einsum("ij,ij->i", x, x)
    return norms


def sequential_norms(x: Floats) -> Floats:
    """Compute each row's squared length, adding its squares from the first to the last.

    It is slower than `row_norms`, and its last bit is the same on any machine and in Java.
    """
    norms = np.empty(len(x))
    for tile in tiles(*x.shape):
        squares = np.square(x[tile], dtype=np.float64)
        norms[tile] = np.cumsum(squares, axis=1, out=squares)[:, -1]
    return norms


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Divide, with 0 wherever `bottom` is 0."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)


def groups_of(key: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each key with its positions, both in ascending order."""
    order = stable_order(key)
    starts = run_starts(key[order])
    edges = [*starts.tolist(), len(key)]
    for i, value in enumerate(key[order[starts]].tolist()):
        yield value, order[edges[i] : edges[i + 1]]


def as_float32_if_exact(values: Floats) -> Floats:
    """Convert to float32, if that changes none of the values."""
    with np.errstate(over="ignore", under="ignore"):
        single = values.astype(np.float32, copy=False)
    return single if single is values or np.array_equal(single, values) else values
