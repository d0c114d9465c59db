"""K-means within one region: its rows, its centres, and nothing from outside.

A block is the rows of one cluster, and its boundary is its short list of candidate centres. A
step computes distances only between the two. Everything here follows from the rows and their order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bwkm_spark.core.arrays import (
    Floats,
    Ints,
    Mask,
    ratio,
    row_norms,
    run_starts,
    stable_order,
    sum_by,
)
from bwkm_spark.core.kmeans import Context

# The rows of one product, which stay in the cache.
_BLOCK_ROWS = 1024
# When a cluster keeps less than this share of its weight, the rest of its sum is rounding error.
_DRAINED = 1e-3
# So many small clusters share the product that adds up their rows.
_SUMMED_CLUSTERS = 16
# From this width on, moving each block's rows and candidates to its centre is much of a step.
_WIDE = 64
# A float32 product resolves rows whose squared lengths are up to so many times their cost.
_COMPACT = 1e3


def _runs(label: Ints, most_clusters: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield positions in order of label, with their labels, for a few clusters at a time."""
    order = stable_order(label)
    ordered = label.take(order)
    starts = run_starts(ordered)[::most_clusters].tolist()
    for first, end in pairwise([*starts, len(label)]):
        for start in range(first, end, _BLOCK_ROWS):
            run = slice(start, min(start + _BLOCK_ROWS, end))
            yield order[run], ordered[run]


def blocks_of(label: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each label with its positions, in pieces that fit the cache."""
    for at, own in _runs(label, 1):
        yield int(own[0]), at


@dataclass
class Region:
    x: Floats  # (n, d) relative to `origin`; float32 where that resolves the clusters
    weight: Floats  # (n,) positive
    label: Ints  # (n,)
    origin: Floats  # (d,)
    centers: Floats  # (k, d) relative to `origin`, in float64
    context: Context

    def __post_init__(self) -> None:
        n = len(self.x)
        self.squared = np.zeros(n)  # to the row's centre, when the row was last visited
        self.second = self.label.copy()  # its next best centre then, and
        self.margin = np.zeros(n)  # how far the two were from a tie
        self._lightest, self._heaviest = self.weight.min(initial=np.inf), self.weight.max(initial=0)
        self.recount()

    def __len__(self) -> int:
        return len(self.centers)

    def recount(self) -> None:
        """The weight of each cluster, and the sum of its rows as seen from a point near it."""
        self.mass = sum_by(self.label, self.weight, len(self))
        self._origins, self._pull = self.centers.astype(self.x.dtype), np.zeros_like(self.centers)
        self._add(np.arange(len(self.x)), self.label, self.weight)

    def _add(self, rows: Ints, label: Ints, weight: Floats) -> None:
        share = (weight / self._heaviest).astype(self.x.dtype)
        has_few_rows = len(rows) < _SUMMED_CLUSTERS * len(self)
        for at, own in _runs(label, _SUMMED_CLUSTERS if has_few_rows else 1):
            ids = own[run_starts(own)] if has_few_rows else own[:1]
            x = self.x.take(rows.take(at), axis=0)
            x -= self._origins[own if has_few_rows else ids]
            member = (own == ids[:, None]) * share.take(at) if has_few_rows else share.take(at)
            self._pull[ids] += self._heaviest * (member @ x).astype(np.float64)

    def move(self, rows: Ints, target: Ints) -> None:
        weight, before = self.weight[rows], self.mass
        self._add(np.tile(rows, 2), np.r_[self.label[rows], target], np.r_[-weight, weight])
        self.label[rows] = target
        self.mass = sum_by(self.label, self.weight, len(self))
        self._pull[self.mass == 0] = 0
        if ((self.mass < _DRAINED * before) & (self.mass > 0)).any():
            self.recount()

    def extend(self, centers: Floats) -> None:
        """Add centres that have no rows yet."""
        self.centers = np.concatenate([self.centers, centers])
        self._origins = np.concatenate([self._origins, centers.astype(self.x.dtype)])
        self._pull = np.concatenate([self._pull, np.zeros_like(centers)])
        self.mass = np.concatenate([self.mass, np.zeros(len(centers))])

    def keep(self, kept: Mask) -> None:
        """Remove the other centres, which have no rows. The rest close ranks."""
        self.label = (np.cumsum(kept) - 1)[self.label]
        self.centers, self.mass = self.centers[kept], self.mass[kept]
        self._origins, self._pull = self._origins[kept], self._pull[kept]

    def raw_means(self) -> Floats:
        """The mean of each cluster's rows. An empty one keeps its place."""
        means = self._origins + ratio(self._pull, self.mass[:, None])
        return np.where(self.mass[:, None] > 0, means, self.centers)

    def means(self) -> Floats:
        """The best centre of each cluster: its mean, or on the sphere that mean's direction."""
        return self.projected(self.raw_means())

    def projected(self, centers: Floats) -> Floats:
        if not self.context.spherical:
            return centers
        return self.context.as_centers(centers + self.origin) - self.origin

    def offsets(self, rows: Ints, j: int) -> Floats:
        """Subtract centre j from these rows."""
        x = self.x.take(rows, axis=0)
        x -= self.centers[j].astype(x.dtype)
        return x

    def measure(self) -> Floats:
        """Bring `squared` up to date, and give the cost of each cluster."""
        for j, rows in blocks_of(self.label):
            self.squared[rows] = row_norms(self.offsets(rows, j))
        self.context.distances += len(self.x)
        return self.costs()

    def settle(self) -> float:
        """Move the centres to their means, and give the cost."""
        self.centers = self.means()
        return float(self.measure().sum())

    def costs(self) -> Floats:
        return sum_by(self.label, self.weight * self.squared, len(self))

    def step(self, candidates: Ints, rows: Ints, hartigan: bool) -> int:
        """Give each of these rows to the best of its block's candidates, and count the moves.

        Hartigan's rule allows for the shift of both means: leaving a cluster of weight W saves
        W / (W - w) times the row's cost, and joining one adds W / (W + w) times it. The lightest
        row stands for w in the latter, which errs on the side of staying.
        """
        if not candidates.size:
            return 0
        centers, mass = self.centers.astype(self.x.dtype), self.mass
        joining = np.ones(len(self), self.x.dtype)
        if hartigan:
            joining[:] = np.where(mass > 0, mass / (mass + self._lightest), 1)
        label = self.label[rows]
        compare = self._around_zero if self.is_compact() else self._around_centers
        here, second, there = compare(rows, candidates, centers, joining)
        self.context.distances += len(rows) * (candidates.shape[1] + 1)
        self.squared[rows], second = here, candidates[label, second]
        if hartigan:
            rest = mass[label] - self.weight[rows]
            here *= np.where(2 * rest > self.weight[rows], ratio(mass[label], rest), 1)
        leaving = np.flatnonzero(there < here)
        self.move(rows[leaving], second[leaving])
        self.squared[rows[leaving]] = np.maximum(there[leaving], 0)
        second[leaving] = label[leaving]
        self.second[rows], self.margin[rows] = second, np.abs(there - here)
        return len(leaving)

    @cached_property
    def _norms(self) -> Floats:
        return row_norms(self.x)

    def is_compact(self) -> bool:
        """Whether the rows are wide, and so near to 0 that plain products resolve their costs."""
        if self.x.dtype != np.float32 or self.x.shape[1] < _WIDE:
            return False
        return bool((self.weight * self._norms).sum() < _COMPACT * self.costs().sum())

    def _around_centers(
        self, rows: Ints, candidates: Ints, centers: Floats, joining: Floats
    ) -> tuple[Floats, Ints, Floats]:
        """Find each row's squared distance, its best candidate's place, and what joining costs."""
        (here, there), second = np.empty((2, len(rows))), np.empty(len(rows), np.int64)
        each = np.arange(_BLOCK_ROWS)
        for j, at in blocks_of(self.label[rows]):
            toward = centers.take(candidates[j], axis=0)
            toward -= centers[j]
            x = self.x.take(rows.take(at), axis=0)
            x -= centers[j]
            here[at] = own = row_norms(x)
            # Candidates are ranked as if each row were the block's mean distance from its centre.
            factor, usual = joining.take(candidates[j]), own.sum() / len(at)
            constant = (row_norms(toward) + usual) * factor
            toward *= -2 * factor[:, None]
            scores = x @ toward.T
            scores += constant
            second[at] = best = scores.argmin(axis=1)
            there[at] = scores[each[: len(at)], best] + factor.take(best) * (own - usual)
        return here, second, there

    def _around_zero(
        self, rows: Ints, candidates: Ints, centers: Floats, joining: Floats
    ) -> tuple[Floats, Ints, Floats]:
        """Compare a compact region's rows with their candidates, without shifting either."""
        (here, there), second = np.empty((2, len(rows))), np.empty(len(rows), np.int64)
        lists = np.column_stack([candidates, np.arange(len(self))])
        lengths, factors, doubled = row_norms(centers)[lists], joining[lists], -2 * centers
        for at, own in _runs(self.label[rows], len(self)):
            some = rows.take(at)
            scores = np.empty((len(at), lists.shape[1]), np.float32)
            for start, end in pairwise([*run_starts(own).tolist(), len(at)]):
                x, near = self.x.take(some[start:end], 0), doubled.take(lists[own[start]], 0)
                np.matmul(x, near.T, out=scores[start:end])
            scores += lengths.take(own, axis=0)
            scores += self._norms.take(some)[:, None]
            here[at], scores[:, -1] = scores[:, -1], np.inf
            scores *= factors.take(own, axis=0)
            second[at] = best = scores.argmin(axis=1)
            there[at] = scores[np.arange(len(at)), best]
        return np.maximum(here, 0), second, np.maximum(there, 0)
