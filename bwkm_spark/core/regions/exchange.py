"""Exchanging centres by measured gains: merge alike clusters, and split those that hide a group.

A cluster's cost is a poor guide to either. A huge round cluster costs much and gains little from a
second centre, and a few far rows inside it cost little and gain all of that.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, groups_of, ratio, row_norms, sum_by, tiles
from bwkm_spark.core.kmeans import draw
from bwkm_spark.core.matrix import Records
from bwkm_spark.core.regions.region import Region

# A cluster is cut towards its costliest row, and towards so many rows drawn by cost.
_DRAWN_ROWS = 2
# It is also cut towards up to so many of the costliest rows in the region.
_FAR_ROWS = 64
# The first cut lies this share of the way to such a row. Halfway would leave the rest of a noisy
# group behind.
_FIRST_CUT = 0.25
# So many of Lloyd's steps then move the cut.
_CUT_STEPS = 2
# A cluster that splits off over this share of its weight takes no part in a merge at the same time.
_RESHAPED = 0.1


@dataclass(frozen=True)
class Merges(Records):
    """Clusters that could give up their centre, and join another."""

    key: Ints  # (m,) cluster ids
    heir: Ints  # (m,) the cluster that would take the rows
    loss: Floats  # (m,)

    @classmethod
    def among(cls, means: Floats, mass: Floats, candidates: Ints) -> "Merges":
        """Pair each cluster with the heavier of its candidates that it costs least to join.

        Joining costs w1 w2 / (w1 + w2) times the squared distance of the means: Ward's criterion.
        """
        if not candidates.size:
            return NO_MERGES
        ids, losses = np.arange(len(means)), np.empty(candidates.shape)
        for tile in tiles(len(means), candidates.shape[1] * means.shape[1]):
            apart = means[candidates[tile]] - means[tile, None]
            own, other = mass[tile, None], mass[candidates[tile]]
            losses[tile] = ratio(other, own + other) * own * np.einsum("ijk,ijk->ij", apart, apart)
        losses[(mass[candidates] < mass[:, None]) | (candidates == ids[:, None])] = np.inf
        merges = cls(ids, candidates[ids, losses.argmin(axis=1)], losses.min(axis=1))
        return merges.where(np.isfinite(merges.loss)).compatible()

    def renamed(self, ids: Ints) -> "Merges":
        """Name each cluster by its id, in place of its position."""
        return Merges(ids[self.key], ids[self.heir], self.loss)

    def compatible(self) -> "Merges":
        """Select merges that can all be made, cheapest first: none goes twice, and no heir goes."""
        gone, heirs, kept = set(), set(), []
        for i in np.argsort(self.loss, kind="stable").tolist():
            cluster, heir = self.key[i], self.heir[i]
            if not (cluster in gone or cluster in heirs or heir in gone):
                gone.add(cluster)
                heirs.add(heir)
                kept.append(i)
        return self[np.array(kept, np.int64)]


@dataclass(frozen=True)
class Splits(Records):
    """Clusters that could use another centre, best first. One may be listed many times."""

    key: Ints  # (m,) cluster ids
    gain: Floats  # (m,)
    share: Floats  # (m,) of the cluster's weight, that would leave


_NO_IDS = np.zeros(0, np.int64)
_NO_VALUES = np.zeros(0)
NO_MERGES = Merges(_NO_IDS, _NO_IDS, _NO_VALUES)
NO_SPLITS = Splits(_NO_IDS, _NO_VALUES, _NO_VALUES)


@dataclass(frozen=True)
class Exchange:
    """Pairs of a merge and a split that gains more than the merge loses."""

    merges: Merges = NO_MERGES
    splits: Splits = NO_SPLITS  # as many
    gain: float = 0.0  # net

    @classmethod
    def of(cls, merges: Merges, splits: Splits) -> "Exchange":
        count = _profitable(merges, splits)
        reshaped = np.flatnonzero(sum_by(splits.key[:count], splits.share[:count]) > _RESHAPED)
        is_stale = np.isin(merges.key, reshaped) | np.isin(merges.heir, reshaped)
        merges = merges.where(~is_stale)
        count = min(count, _profitable(merges, splits))
        gain = splits.gain[:count].sum() - merges.loss[:count].sum()
        return cls(merges[:count], splits[:count], float(gain))

    def left_of(self, merges: Merges, splits: Splits) -> tuple[Merges, Splits]:
        """Select the merges and splits that still stand once this exchange is carried out."""
        changed = np.r_[self.merges.key, self.merges.heir, self.splits.key]
        is_stale = np.isin(merges.key, changed) | np.isin(merges.heir, changed)
        splits = splits[len(self.splits) :]
        return merges.where(~is_stale), splits.where(~np.isin(splits.key, self.merges.key))


def _profitable(merges: Merges, splits: Splits) -> int:
    pairs = min(len(merges), len(splits))
    return int(np.count_nonzero(splits.gain[:pairs] > merges.loss[:pairs]))


def find_merges(region: Region, candidates: Ints) -> Merges:
    region.context.distances += candidates.size
    return Merges.among(region.raw_means(), region.mass, candidates)


def find_splits(region: Region) -> tuple[Splits, list[Ints]]:
    """Try some cuts in every cluster. Also gives the rows that each split would take."""
    means, cost = region.raw_means(), region.weight * region.squared
    is_far = np.zeros(len(cost), bool)
    is_far[np.argsort(-cost, kind="stable")[: len(region)]] = True
    parents, gains, shares, leaving = [], [], [], []
    for j, rows in groups_of(region.label):
        own = cost[rows]
        if len(rows) < 2 or not own.any():
            continue
        far = np.flatnonzero(is_far[rows])
        far = far[np.argsort(-own[far], kind="stable")[:_FAR_ROWS]]
        seeds = np.unique([own.argmax(), *draw(own, _DRAWN_ROWS, region.context.rng), *far])
        for gain, taken in _disjoint(_cuts(region, rows, means[j], rows[seeds])):
            parents.append(j)
            gains.append(min(gain, own.sum()))
            shares.append(region.weight[rows[taken]].sum() / region.mass[j])
            leaving.append(rows[taken])
    splits = Splits(np.array(parents, np.int64), np.array(gains), np.array(shares))
    order = np.argsort(-splits.gain, kind="stable")
    return splits[order], [leaving[i] for i in order]


@dataclass(frozen=True)
class _Cuts:
    """Ways to cut one cluster by a plane. Offsets are from the cluster's mean."""

    beyond: Mask  # (t, rows)
    weight: Floats  # (t,) of the rows beyond the plane
    mean: Floats  # (t, d) their offset
    total: float  # the cluster's weight


def _cuts(region: Region, rows: Ints, mean: Floats, seeds: Ints) -> _Cuts:
    dtype, weight = region.x.dtype, region.weight[rows]
    total, origin = float(weight.sum()), mean.astype(dtype)
    share = (weight / total).astype(dtype)
    toward, position = region.x[seeds] - origin, np.full(len(seeds), _FIRST_CUT)
    beyond = np.empty((len(seeds), len(rows)), bool)
    for _ in range(_CUT_STEPS):
        level = (position * row_norms(toward)).astype(dtype)[:, None]
        sums, taken = np.zeros(toward.shape), np.zeros(len(seeds))
        for tile in tiles(len(rows), len(mean) // 4):
            x = region.x.take(rows[tile], axis=0)
            x -= origin
            member = np.greater(toward @ x.T, level, out=beyond[:, tile]) * share[tile]
            sums += member @ x
            taken += member.sum(axis=1)
        means = ratio(sums, taken[:, None])
        # The plane halfway between the means of the two sides.
        toward, position = means.astype(dtype), (1 - ratio(taken, 1 - taken)) / 2
    region.context.distances += _CUT_STEPS * beyond.size
    return _Cuts(beyond, total * taken, means, total)


def _disjoint(cuts: _Cuts) -> Iterator[tuple[float, Mask]]:
    """The best cuts that share no row, each with its gain once those before it are made."""
    alone = ratio(cuts.weight, cuts.total - cuts.weight) * row_norms(cuts.mean)
    gone, left, mean = np.zeros(cuts.beyond.shape[1], bool), cuts.total, np.zeros_like(cuts.mean[0])
    last = np.inf
    for i in np.argsort(-alone, kind="stable").tolist():
        weight, beyond = cuts.weight[i], cuts.beyond[i]
        if not 0 < weight < left or (gone & beyond).any() or (gone | beyond).all():
            continue
        offset, rest = cuts.mean[i] - mean, left - weight
        last = min(last, float(weight * (left / rest) * (offset @ offset)))
        yield last, beyond
        gone, left, mean = gone | beyond, rest, mean - weight / rest * offset


def carry_out(region: Region, exchange: Exchange, leaving: list[Ints]) -> Ints:
    """Merge, and give each freed id to a split. Returns the cluster that each id came out of."""
    freed, parent = exchange.merges.key, np.arange(len(region))
    target = parent.copy()
    target[freed] = exchange.merges.heir
    region.label = target[region.label]
    for j, rows in zip(freed.tolist(), leaving, strict=False):
        parent[j], region.centers[j] = region.label[rows[0]], region.x[rows[0]]
        region.label[rows] = j
    region.recount()
    region.settle()
    return parent
