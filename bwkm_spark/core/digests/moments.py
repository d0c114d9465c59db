"""The blocks of a digest. They are unscaled, so that each fit can learn its scale from them all."""

from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, sum_by
from bwkm_spark.core.digests.ward import ward_groups
from bwkm_spark.core.features import ColumnSteps, Scale, Weigh
from bwkm_spark.core.matrix import Records, rows_of
from bwkm_spark.core.rows import row_hashes


@dataclass(frozen=True)
class Moments(Records):
    """The count, weight, mean and scatter of each block. The last two leave out missing values."""

    count: Floats  # (m,) rows; whole numbers, unless they have decayed
    weight: Floats  # (m,)
    mean: Floats  # (m, d)
    scatter: Floats  # (m, d) weighted squared deviations from the mean, per axis
    missing: Floats  # (m, d) the share of the weight that has no value

    @property
    def std(self) -> Floats:
        """Each block's standard deviations, with any missing values filled by its mean."""
        return np.asarray(np.sqrt(self.scatter / self.weight[:, None]))

    def decayed(self, factor: float) -> "Moments":
        count, weight, scatter = (factor * own for own in (self.count, self.weight, self.scatter))
        return replace(self, count=count, weight=weight, scatter=scatter)

    def regrouped(self, group: Ints) -> "Moments":
        """Compute the moments of the unions of the blocks. Groups are numbered from 0."""
        weight = sum_by(group, self.weight)
        zeros = np.zeros((len(weight), self.mean.shape[1]))

        def added(values: Floats) -> Floats:
            return rows_of(values).sums_by(group, np.ones(len(group)), zeros)

        present = self.weight[:, None] * (1 - self.missing)
        # Offsets from a member that has values keep a constant exact, however far it is from 0.
        origin, order = zeros.copy(), np.argsort(self.weight, kind="stable")
        origin[group[order]] = self.mean[order]
        row, axis = np.nonzero((present > 0) & self.missing.any(axis=0))
        origin[group[row], axis] = self.mean[row, axis]
        offsets = self.mean - origin[group]
        shift = ratio(added(present * offsets), total := added(present))
        scatter = added(self.scatter + present * (offsets - shift[group]) ** 2)
        absent = added(self.weight[:, None] * self.missing)
        missing = ratio(absent, absent + total)
        return Moments(sum_by(group, self.count), weight, origin + shift, scatter, missing)

    def whole(self) -> "Moments":
        """Compute the moments of all rows, as one block."""
        return self.regrouped(np.zeros(len(self), np.int64))

    def filled(self) -> "Moments":
        """Put the means of all rows in place of the missing values."""
        if not self.missing.any():
            return self
        means = self.whole().mean[0]
        gap, share = means - self.mean, self.missing
        scatter = self.scatter + self.weight[:, None] * share * (1 - share) * gap**2
        mean = np.where(share == 1, means, self.mean + share * gap)
        return replace(self, mean=mean, scatter=scatter, missing=0 * share)

    def moved(self, places: Ints, features: int) -> "Moments":
        """Give each feature a new place. Those that share one are values of one category."""

        def added(values: Floats) -> Floats:
            columns = rows_of(np.ascontiguousarray(values.T))
            return columns.sums_by(places, np.ones(len(places)), np.zeros((features, len(self)))).T

        if np.array_equal(places, np.arange(features)):
            return self
        mean = added(self.mean)
        # No row has two values of a category, so their sum's square is the sum of their squares.
        between = self.weight[:, None] * (added(self.mean**2) - mean**2)
        scatter = np.maximum(added(self.scatter) + between, 0)
        arrays = map(np.ascontiguousarray, (mean, scatter, added(self.missing)))
        return Moments(self.count, self.weight, *arrays)

    def distinct(self) -> "Moments":
        """Join the blocks that have the same mean, and keep their order."""
        hashes = row_hashes(self.mean, 0)
        hashes ^= row_hashes(self.missing, 1) if self.missing.any() else 0
        _, first, group = np.unique(hashes, return_index=True, return_inverse=True)
        return self if len(first) == len(self) else self.regrouped(first.argsort().argsort()[group])

    def coarsened(self, most: int, factors: Floats) -> "Moments":
        """Merge blocks until at most so many remain. Distances are multiplied by the factors."""
        blocks = self.distinct()
        if len(blocks) <= most:
            return blocks
        return blocks.regrouped(ward_groups(blocks.filled().mean * factors, blocks.weight, most))


def factors_of(steps: ColumnSteps) -> Floats:
    """Find what scaling and weights multiply each feature by."""
    linear = tuple(step for step in steps.steps if isinstance(step, (Scale, Weigh)))
    return np.asarray(ColumnSteps(steps.features, None, linear).apply(np.ones(steps.features)))
