"""The nearest centre of dense rows.

Many or wide centres are prepared once, in float32, and are met in groups. For few, and for bounds,
the kernel in distance.py takes them all at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, as_float32_if_exact, groups_of, row_norms
from bwkm_spark.core.integer_products import NARROW_PEAK, PEAK, integer_product
from bwkm_spark.core.kmeans.distance import Nearest, nearest, product_error, squared_to
from bwkm_spark.core.kmeans.index import Bounds, Index
from bwkm_spark.core.kmeans.projection import Projection
from bwkm_spark.core.kmeans.quantization import Quantization

# Centres meet the rows in groups of so many, which bounds the memory of a product.
_GROUP_CENTERS = 2048
# For narrow rows, finding the best score is the main work, and the scores must stay in the cache.
# For wide rows it is the product, whose rounding is also larger. So they get larger products, and
# more centres are kept for each row: only if all are too close to call is the row done again.
_WIDE = 64
# The scores in one product, by whether the rows are wide.
_TILE_SCORES = {False: 1 << 17, True: 1 << 20}
# The best centres that are kept for each row, by whether the rows are wide.
_KEPT = {False: 2, True: 3}
# Up to this many centres of narrow rows, distance.nearest is quicker.
_FEW_CENTERS = 128
# With fewer centres or rows than this, screening saves no time.
_LEAST_SCREENED = 400


@dataclass(frozen=True)
class _Group:
    ids: Ints  # (c,) ascending
    factors: Floats  # (c, d + 1): -2 c and |c|^2, relative to the origin


@dataclass(frozen=True)
class DenseIndex(Index):
    centers: Floats  # (k, d) float64, or float32 where that is exact

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseIndex, (as_float32_if_exact(self.centers), self.probes)

    @cached_property
    def _origin(self) -> Floats:
        """A median, which far centres do not pull, and a float32 so that narrow rows stay so."""
        some = self.centers[:: -(-len(self.centers) // 255)]
        middle: Floats = np.partition(some, len(some) // 2, axis=0)[len(some) // 2]
        with np.errstate(over="ignore"):
            rough = middle.astype(np.float32)
        return rough if np.abs(rough - middle).max() <= np.abs(some - middle).mean() else middle

    @cached_property
    def _groups(self) -> list[_Group]:
        k, d = self.centers.shape
        evenly = np.arange(k) * -(-k // _GROUP_CENTERS) // k
        groups = []
        for _, ids in groups_of(self.probes.list_ids if self.probes else evenly):
            shifted = self.centers[ids].astype(np.float64) - self._origin
            factors = np.empty((len(ids), d + 1), np.float32)
            with np.errstate(over="ignore", under="ignore"):
                factors[:, :d], factors[:, d] = -2 * shifted, row_norms(shifted)
            groups.append(_Group(ids, factors))
        return groups

    def _nearest(self, x: Floats, bounds: Bounds) -> tuple[Nearest, int]:
        if not len(x):
            return Nearest.unbounded(np.zeros(0, np.int64)), 0
        is_small = len(self) <= _FEW_CENTERS and x.shape[1] < _WIDE
        if (bounds or is_small) and not self.probes:
            x, centers = (values.astype(np.float64, copy=False) for values in (x, self.centers))
            return nearest(x, centers, precise=bounds == "precise"), len(x) * len(self)
        if self.probes or x.shape[1] < _WIDE or min(len(self), len(x)) < _LEAST_SCREENED:
            label, distances = self._by_products(x)
            return Nearest.unbounded(label), distances
        label = self._quantization.nearest(x) if self._quantization else np.full(len(x), -1)
        if len(rest := np.flatnonzero(label < 0)) >= _LEAST_SCREENED:
            label[rest] = self._projection.nearest(x if len(rest) == len(x) else x[rest])
        if len(rest := np.flatnonzero(label < 0)):
            label[rest] = self._by_products(x if len(rest) == len(x) else x[rest])[0]
        return Nearest.unbounded(label), len(x) * len(self)

    @cached_property
    def _quantization(self) -> Quantization | None:
        for peak in (PEAK, NARROW_PEAK):
            if product := integer_product(peak):
                return Quantization(self.centers, self._origin, product, peak)
        return None

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self.centers, self._origin)

    def _by_products(self, x: Floats) -> tuple[Ints, int]:
        """Find each row's centre, and count the distances."""
        probed = self.probes.of(x) if self.probes else None
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            ids, scores, norm = self._best(x, probed)
            error = product_error(x.shape[1], np.float32) * (2 * norm + np.abs(scores).T)
            error += np.finfo(np.float32).tiny / np.finfo(np.float32).eps
            absent = (ids < 0).T
            beaten = (scores.T - error > scores[:, 0] + error[0]) | absent
        label = ids[:, 0].copy()
        sound = beaten[-1] & ~absent[0] & np.isfinite(error[0])
        close = np.flatnonzero(~beaten[1] & sound)
        label[close] = self._best_of(x[close], np.sort(ids[close, :2], axis=1))
        again = np.flatnonzero(~sound)
        label[again] = self._exactly(x[again], None if probed is None else probed[again])
        sizes = np.array([len(group.ids) for group in self._groups])
        distances = len(x) * len(self) if probed is None else int(sizes[probed].sum())
        return label, distances

    def origins(self, label: Ints) -> Floats:
        return self.centers[label]

    def squared_to(self, x: Floats, label: Ints, for_ties: bool = False) -> Floats:
        return squared_to(x, self.centers, label, for_ties)

    @cached_property
    def _shifted(self) -> tuple[Floats, Floats]:
        shifted = self.centers.astype(np.float64) - self._origin
        return shifted, row_norms(shifted)

    def squared(self, x: Floats) -> Floats:
        rows, (centers, norms) = x.astype(np.float64, copy=False) - self._origin, self._shifted
        squared: Floats = (-2 * rows) @ centers.T
        squared += norms
        squared += row_norms(rows)[:, None]
        return squared

    def error_of_squared(self, x: Floats, squared: Floats) -> Floats:
        norms = row_norms(x.astype(np.float64, copy=False) - self._origin)
        return np.asarray(product_error(x.shape[1], np.float64) * (2 * norms + np.abs(squared)))

    def _meetings(self, n: int, probed: Ints | None) -> Iterator[tuple[_Group, Any, Any]]:
        """Yield each group of centres, the rows that search it, and its place in their searches."""
        if probed is None:
            yield from ((group, None, i) for i, group in enumerate(self._groups) if n)
        else:
            for list_id, at in groups_of(probed.reshape(-1)):
                yield self._groups[list_id], *np.divmod(at, probed.shape[1])

    def _best(self, x: Floats, probed: Ints | None) -> tuple[Ints, Floats, Floats]:
        """The best few ids (or -1) and |c|^2 - 2 x.c of each row, in order; and |x|^2."""
        (n, d), searches = x.shape, len(self._groups) if probed is None else probed.shape[1]
        rows, kept = np.ones((n, d + 1), np.float32), _KEPT[d >= _WIDE]
        np.subtract(x, self._origin, out=rows[:, :d], casting="same_kind")
        ids: Ints = np.full((n, searches, kept), -1)
        scores: Floats = np.full((n, searches, kept), np.inf, np.float32)
        for group, chosen, turn in self._meetings(n, probed):
            step = max(_TILE_SCORES[d >= _WIDE] // len(group.ids), 1)
            buffer = np.empty((min(step, n), len(group.ids)), np.float32)
            for start in range(0, n if chosen is None else len(chosen), step):
                tile = slice(start, start + step)
                at, slot = (tile, turn) if chosen is None else (chosen[tile], turn[tile])
                some = rows[at]
                product = np.matmul(some, group.factors.T, out=buffer[: len(some)])
                each = np.arange(len(some))
                for rank in range(min(kept, len(group.ids))):
                    best = product.argmin(axis=1)
                    ids[at, slot, rank] = group.ids[best]
                    scores[at, slot, rank] = product[each, best]
                    product[each, best] = np.inf
        ids, scores = ids.reshape(n, -1), scores.reshape(n, -1)
        # A score that overflowed says nothing, so its row must be done again.
        broken = (~np.isfinite(scores) & (ids >= 0)).any(axis=1)
        if searches > 1:
            order = np.argsort(scores, axis=1)[:, :kept]
            ids, scores = (np.take_along_axis(a, order, axis=1) for a in (ids, scores))
        return ids, scores, np.where(broken, np.nan, row_norms(rows[:, :d]))

    def _best_of(self, x: Floats, pairs: Ints) -> Ints:
        first, second = (self.squared_to(x, ids, for_ties=True) for ids in pairs.T)
        return np.where(second < first, pairs[:, 1], pairs[:, 0])

    def _exactly(self, x: Floats, probed: Ints | None) -> Ints:
        label, best = np.zeros(len(x), np.int64), np.full(len(x), np.inf)
        for group, chosen, _ in self._meetings(len(x), probed):
            at = np.arange(len(x)) if chosen is None else chosen
            rows, centers = x[at].astype(np.float64), self.centers[group.ids].astype(np.float64)
            own = nearest(rows, centers, precise=True).label
            squared, ids = squared_to(rows, centers, own, for_ties=True), group.ids[own]
            wins = (squared < best[at]) | ((squared == best[at]) & (ids < label[at]))
            label[at[wins]], best[at[wins]] = ids[wins], squared[wins]
        return label
