"""What the paper proves about a partition and a set of centres."""

import math
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, row_norms, sum_by
from bwkm_spark.core.blocks.statistics import Blocks
from bwkm_spark.core.kmeans import Context, DenseIndex


@dataclass(frozen=True)
class Assessment:
    label: Ints  # (m,) the centre nearest to each representative
    misassignment: Floats  # (m,)
    weighted_error: float
    error_bound: float

    @classmethod
    def of_clusters(cls, k: int, cost: float) -> "Assessment":
        """Describe a fit whose blocks are its clusters.

        Each block is one cluster: none is misassigned, and Theorem 2 leaves their deviation.
        """
        return cls(np.arange(k), np.zeros(k), cost, cost)

    @property
    def boundary(self) -> Ints:
        """Definition 4: the positions of the blocks that may not be well assigned."""
        return np.flatnonzero(self.misassignment > 0)


def assess(blocks: Blocks, centers: Floats, context: Context) -> Assessment:
    """Compute each block's misassignment and the error bound: Definition 3 and Theorem 2.

    misassignment = max(0, 2 l - (second - first)), for a block with diagonal l whose
    representative is `first` from its centre and `second` from the next. Where it is 0, all
    the block's rows share that centre (Theorem 1).

    |cost - weighted error| <= sum of 2 weight misassignment (2 l + first) + deviation. The
    exact deviation stands for the paper's (rows - 1) l^2 / 2, which assumes unit weights.
    """
    found = DenseIndex(centers).search(blocks.mean, context, "precise")
    squared = row_norms(blocks.mean_from(centers[found.label]))
    diagonal = blocks.diagonal
    misassignment = np.maximum(2 * diagonal - np.maximum(found.lower - found.upper, 0), 0)
    misplaced = 2 * blocks.weight * misassignment * (2 * diagonal + np.sqrt(squared))
    return Assessment(
        found.label,
        misassignment,
        weighted_error=float(blocks.weight @ squared),
        error_bound=float(misplaced.sum() + blocks.sse.sum()),
    )


def displacement_threshold(error: float, weight: float, diagonal: float) -> float:
    """Find how far centres may move, and change the cost by at most `error`.

    It is the root x of weight (x^2 + 2 diagonal x) = error, in a form that does not cancel.
    """
    share = error / weight
    return share / (math.sqrt(diagonal**2 + share) + diagonal) if share else 0.0


@dataclass(frozen=True)
class Measurement:
    """Centres, with well-assigned blocks that cover all rows: everything here is exact."""

    centers: Floats  # (k, d)
    blocks: Blocks
    label: Ints  # (m,)
    cost: float

    @classmethod
    def of(cls, centers: Floats, blocks: Blocks, label: Ints) -> "Measurement":
        return cls(centers, blocks, label, float(blocks.cost_at(centers[label]).sum()))

    @property
    def sizes(self) -> Ints:
        return sum_by(self.label, self.blocks.count, len(self.centers)).astype(np.int64)

    @property
    def weights(self) -> Floats:
        return sum_by(self.label, self.blocks.weight, len(self.centers))

    @property
    def spreads(self) -> Floats:
        """Each cluster's root mean square distance."""
        k, cost = len(self.centers), self.blocks.cost_at(self.centers[self.label])
        return np.sqrt(ratio(sum_by(self.label, cost, k), self.weights))

    def lloyd_step(self, context: Context) -> tuple[Floats, bool]:
        """Take one Lloyd step on all rows, and say whether it moves nothing beyond rounding."""
        clusters = self.blocks.regroup(self.label)
        clusters = clusters[np.flatnonzero(clusters.weight > 0)]
        moved = self.centers.copy()
        moved[clusters.key] = context.as_centers(clusters.mean)
        before, after = self.centers[clusters.key], moved[clusters.key]
        return moved, at_rest(before, after, clusters.sse, clusters.weight, context.spherical)


def at_rest(before: Floats, after: Floats, cost: Floats, weight: Floats, spherical: bool) -> bool:
    """Whether the centres of clusters with this cost and weight have moved by rounding alone."""
    radius = np.sqrt(ratio(cost, weight))[:, None]
    rounding = 2.0**-36 * radius + 4 * np.spacing(1.0 if spherical else np.abs(after))
    return bool((np.abs(after - before) <= rounding).all())
