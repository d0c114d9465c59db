"""Rows as the search for penalties sees them: each with a few centres that it might go to."""

from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by

# Two sums tie if they differ by less than this share of a squared distance.
TIE = 1e-14


@dataclass(frozen=True)
class Shortlists:
    """Each row's candidate centres. The first is the one that it is assigned to."""

    ids: Ints  # (m, n)
    squared: Floats  # (m, n) the squared distances; infinite where a list is shorter
    weight: Floats  # (n,)
    unlisted: Floats  # (k,) the weight of each cluster's other rows, which stay where they are

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def label(self) -> Ints:
        return np.asarray(self.ids[0])

    def sizes(self) -> Floats:
        return self.unlisted + sum_by(self.label, self.weight, len(self.unlisted))

    def gaps(self, penalties: Floats) -> Floats:
        """Compute how much more each other centre costs a row than its own: (m - 1, n)."""
        sums = self.squared + penalties.take(self.ids)
        return np.asarray(sums[1:] - sums[0])

    def assign(self, penalties: Floats) -> Floats:
        """Move each row to its centre under these penalties, in place. Returns the gaps."""
        gaps = self.gaps(penalties)
        rows = np.flatnonzero(gaps.min(axis=0, initial=np.inf) <= 0)
        ids = self.ids[:, rows]
        sums = self.squared[:, rows] + penalties.take(ids)
        self.move(rows, np.where(sums == sums.min(axis=0), ids, len(penalties)).argmin(axis=0))
        sums = self.squared[:, rows] + penalties.take(self.ids[:, rows])
        gaps[:, rows] = sums[1:] - sums[0]
        return gaps

    def move(self, rows: Ints, places: Ints) -> None:
        """Assign these rows to the centres at these places in their lists."""
        for table in (self.ids, self.squared):
            table[0, rows], table[places, rows] = table[places, rows], table[0, rows]

    def only(self, rows: Ints) -> "Shortlists":
        """Copy these rows' lists, and leave the other rows where they are."""
        ids, weight = self.ids.take(rows, axis=1), self.weight[rows]
        unlisted = self.sizes() - sum_by(ids[0], weight, len(self.unlisted))
        return Shortlists(ids, self.squared.take(rows, axis=1), weight, unlisted)

    def scales(self, gaps: Floats) -> Floats:
        """Estimate the usual gap of each cluster's rows. Far rows make these differ by any factor.

        It is a geometric mean, to which each cluster adds one row with the gap of all.
        """
        k, least = len(self.unlisted), gaps.min(axis=0, initial=np.inf)
        rows = np.flatnonzero((least > TIE * self.squared[0]) & (least < np.inf))
        if not len(rows):
            return np.full(k, float(self.squared[0].max(initial=0)) or 1.0)
        label, logs = self.label[rows], np.log(least[rows])
        mean = (sum_by(label, logs, k) + logs.mean()) / (np.bincount(label, None, k) + 1)
        return np.asarray(np.exp(mean))
