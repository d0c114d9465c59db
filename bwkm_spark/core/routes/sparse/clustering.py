"""Sparse rows in clusters, on the driver, and the step that moves rows between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, run_starts, sum_by, tiles
from bwkm_spark.core.kmeans import CenterTable, Context
from bwkm_spark.core.matrix import Records, Sparse

# Float32 will do while the average squared distance is this share of the longest row's square.
_ROUGH_SHARE = 1e-3
# That square must lie in this range, so that no sum of squares leaves float32's.
_ROUGH_RANGE = (1e-15, 1e15)
# A cluster takes in at most its own rows again in a step, or this many.
_FIRST_JOINERS = 8


@dataclass(frozen=True)
class SearchRows:
    x: Sparse  # within the columns in use
    weight: Floats  # positive
    context: Context

    @cached_property
    def weighted(self) -> Floats:
        return self.x.values * self.weight[self.x.row_ids]

    @cached_property
    def usual_weight(self) -> float:
        return float(np.median(self.weight))


@dataclass(frozen=True)
class SparseClustering:
    """Sparse rows in clusters, none empty. Each centre is its rows' mean, or its direction."""

    rows: SearchRows
    label: Ints
    table: CenterTable
    pull: Floats  # (k,) how firmly its rows hold a centre: their weight, or the length of their sum
    cost: float

    @classmethod
    def of(cls, rows: SearchRows, label: Ints, precise: bool = False) -> "SparseClustering":
        """The ids close ranks if one has no rows."""
        x, spherical, is_used = rows.x, rows.context.spherical, np.bincount(label) > 0
        label, k = (np.cumsum(is_used) - 1)[label], int(is_used.sum())
        cell = x.indices.astype(np.int64) * k + label[x.row_ids]
        sums = sum_by(cell, rows.weighted, x.width * k).reshape(-1, k)
        mass, longest = sum_by(label, rows.weight, k), x.norms.max()
        sums /= mass
        squares = np.einsum("ij,ij->j", sums, sums)
        pull, cost = mass, rows.weight @ x.norms - mass @ squares
        if spherical:
            sums[0, squares == 0] = 1  # rows that cancel out have no direction
            sums /= np.sqrt(np.where(squares > 0, squares, 1))
            pull = mass * np.sqrt(squares)
            cost = 2 * (mass - pull).sum()
        low, high = _ROUGH_RANGE
        if not precise and low < longest < high and cost > _ROUGH_SHARE * longest * mass.sum():
            return cls(
                rows, label, CenterTable(sums.astype(np.float32), spherical), pull, float(cost)
            )
        table = CenterTable(sums, spherical)
        return cls(rows, label, table, pull, float(rows.weight @ table.squared_to(x, label)))

    def __len__(self) -> int:
        return len(self.pull)

    def _priced(self, squared: Floats, pull: Floats, weight: Floats | float) -> Floats:
        """What joining adds to a cluster's cost, per weight. A negative weight prices leaving.

        Hartigan's rule: it allows for the centre's shift. A short document is much of its
        own centre, and would otherwise never leave.
        """
        after = pull + weight
        if self.table.spherical:
            after = (after + np.sqrt(np.maximum(after**2 - weight * pull * squared, 0))) / 2
        return ratio(squared * pull, np.maximum(after, 0))

    def options(self, some: Ints | None = None, hartigan: bool = True) -> "Options":
        """Find the best other cluster of these rows, or of all."""
        x, weight, label = self.rows.x, self.rows.weight, self.label
        if some is not None:
            x, weight, label = x[some], weight[some], label[some]
        usual = np.full(len(self), self.cost / self.rows.weight.sum() or 1.0)
        factor = self._priced(usual, self.pull, self.rows.usual_weight) / usual
        second, (here, there) = np.empty(len(x), np.int64), np.empty((2, len(x)))
        for tile in tiles(len(x), len(self) // 8, at_least=64):
            squared, each = self.table.squared(x[tile]), np.arange(tile.stop - tile.start)
            here[tile], squared[each, label[tile]] = squared[each, label[tile]], np.inf
            scores = squared * factor.astype(squared.dtype) if hartigan else squared
            second[tile] = scores.argmin(axis=1)
            there[tile] = squared[each, second[tile]]
        self.rows.context.distances += len(x) * len(self)
        if hartigan:
            here[:] = self._priced(np.maximum(here, 0), self.pull[label], -weight)
            there[:] = self._priced(np.maximum(there, 0), self.pull[second], weight)
        return Options(np.arange(len(x)) if some is None else some, second, there - here)

    def mergers(self) -> tuple[Ints, Floats]:
        """Find the cluster that each costs least to join as a whole, and that cost."""
        values, norms, k = self.table.values, self.table.norms.astype(np.float64), len(self)
        partner, cost = np.empty(k, np.int64), np.empty(k)
        for tile in tiles(k, k // 8, at_least=64):
            squared = norms[tile, None] + norms - 2 * (values[:, tile].T @ values)
            # What the product cannot resolve is not taken for 0.
            squared = np.maximum(squared, 64 * np.finfo(values.dtype).eps * norms)
            costs = self.pull[tile, None] * self._priced(squared, self.pull, self.pull[tile, None])
            costs[np.arange(len(costs)), np.arange(k)[tile]] = np.inf
            partner[tile], cost[tile] = costs.argmin(axis=1), costs.min(axis=1)
        self.rows.context.distances += k * k
        return partner, cost

    def moved(self, options: "Options") -> "SparseClustering":
        """The rows that gain move, as far as no cluster is swamped or emptied."""
        movers, sizes = options.where(options.margin < 0), np.bincount(self.label)
        movers = movers.first_of(movers.second, np.maximum(sizes, _FIRST_JOINERS))
        movers = movers.first_of(self.label[movers.rows], sizes - 1)
        if not len(movers.rows):
            return self
        label = self.label.copy()
        label[movers.rows] = movers.second
        return SparseClustering.of(self.rows, label)


@dataclass(frozen=True)
class Options(Records):
    rows: Ints
    second: Ints  # each row's best other cluster, and
    margin: Floats  # what going there would cost, per weight

    def first_of(self, group: Ints, room: Ints) -> "Options":
        """The best of each group, as many as it has room for."""
        if (np.bincount(group, minlength=len(room)) <= room).all():
            return self
        order = np.lexsort((self.margin, group))
        first = run_starts(group[order])
        rank = np.arange(len(order)) - np.repeat(first, np.diff(np.r_[first, len(order)]))
        return self[order[rank < room[group[order]]]]
