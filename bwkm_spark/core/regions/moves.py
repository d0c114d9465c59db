"""Adding centres to a region, and taking them from where they do least."""

import math
from itertools import islice

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, groups_of, row_norms, sum_by, tiles
from bwkm_spark.core.kmeans import KMeansPlusPlus, PairDistances, draw, forgy_rows
from bwkm_spark.core.regions.region import Region

# A cluster is split on so many rows for each new centre, as later steps see all the rows.
_SPLIT_ROWS = 64
# The split takes so many of Lloyd's steps.
_SPLIT_STEPS = 3
# Each seed is the best of so many drawn rows.
_SEED_TRIALS = 3
# The products of all pairs are held for up to so many rows, where they take 64 MB.
_GRAM_ROWS = 4096
# A centre that must be spared is replaced by one whose loss is within this factor, or else waits.
_DEARER = 2


def allot(cost: Floats, room: Ints, extra: int, features: int) -> Ints:
    """Share more centres among clusters, each up to its `room`, where they gain most.

    A cluster with m centres is taken to cost its cost / m^(2/d), so that m follows cost^(d/(d+2)).
    """
    need, given = np.where(room > 0, cost, 0) ** (features / (features + 2)), np.zeros_like(room)
    extra = min(extra, int(room[need > 0].sum()))
    if extra <= 0:
        return given
    need /= need.max()
    low, high = 0.0, math.log2(extra + 2) - math.log2(need[need > 0].min())
    for _ in range(60):
        middle = (low + high) / 2
        trial = np.clip(np.floor(need * 2.0 ** min(middle, 1000) - 0.5), 0, room).astype(np.int64)
        low, high, given = (middle, high, trial) if trial.sum() <= extra else (low, middle, given)
    while short := extra - int(given.sum()):
        claim = np.where(given < room, need / (given + 1.5), 0)
        order = np.argsort(-claim, kind="stable")[:short]
        given[order[claim[order] > 0]] += 1
    return given


def grow(region: Region, extra: int, forgy: bool = False, seeds_only: bool = False) -> Ints:
    """Split the costliest clusters, by `squared`, into `extra` more. Gives each id's parent."""
    sizes, d = np.bincount(region.label, minlength=len(region)), region.x.shape[1]
    more = allot(region.costs(), np.maximum(sizes - 1, 0), extra, d)
    steps = 0 if seeds_only else _SPLIT_STEPS
    parent, target = list(range(len(region))), region.label.copy()
    added: list[Floats] = [np.zeros((0, d))]
    for j, rows in groups_of(region.label):
        if more[j]:
            centers = _centers_for(region, j, rows, int(more[j]) + 1, forgy, steps)
            ids = np.r_[j, len(parent) + np.arange(len(centers) - 1)]
            for tile in tiles(len(rows), d // 4):
                target[rows[tile]] = ids[_labels(region.offsets(rows[tile], j), centers)]
            region.context.distances += len(rows) * len(centers)
            placed = region.projected(region.centers[j] + centers)
            region.centers[j] = placed[0]
            added.append(placed[1:])
            parent += [j] * (len(centers) - 1)
    region.extend(np.concatenate(added))
    moved = np.flatnonzero(target != region.label)
    region.move(moved, target[moved])
    return np.array(parent)


def _labels(x: Floats, centers: Floats) -> Ints:
    scores = x @ centers.T
    scores -= row_norms(centers) / 2
    label: Ints = scores.argmax(axis=1)
    return label


def _centers_for(region: Region, j: int, rows: Ints, k: int, forgy: bool, steps: int) -> Floats:
    """Seed k centres and run Lloyd on some of cluster j's rows, relative to its centre."""
    rng, weight = region.context.rng, region.weight[rows]
    if len(rows) > _SPLIT_ROWS * k:
        # Costly rows are drawn more often, and weigh less, so that a far one is not missed.
        cost = weight * region.squared[rows]
        odds = weight / weight.sum() + (cost / cost.sum() if cost.any() else 0)
        at, times = np.unique(draw(odds, _SPLIT_ROWS * k, rng), return_counts=True)
        if len(at) >= k:
            rows, weight = rows[at], times * weight[at] / odds[at]
    x, weight = region.offsets(rows, j), weight / weight.max()
    if forgy:
        chosen = forgy_rows(weight, k, rng).tolist()
    else:
        # Where many of the rows will be tried, one product is quicker than one for each trial.
        most_are_tried = len(x) <= min(_GRAM_ROWS, 8 * _SEED_TRIALS * k) and k > 8
        pairs = PairDistances(x, x, most_are_tried)
        seeds = KMeansPlusPlus(pairs, weight, region.context, _SEED_TRIALS).seeds()
        chosen = [rows[0] for rows, _ in islice(seeds, k)]
    centers: Floats = x[chosen]
    for _ in range(steps):
        member = np.zeros((len(centers), len(x)), x.dtype)
        member[_labels(x, centers), np.arange(len(x))] = weight
        mass = member.sum(axis=1, keepdims=True)
        centers = np.divide(member @ x, mass, out=centers, where=mass > 0)
    region.context.distances += len(x) * len(centers) * steps
    return centers


def drop(region: Region, count: int) -> Ints:
    """Remove up to `count` centres, whose rows lose least by moving to their next best.

    A full step must just have found those. Gives the former id of each centre that is left.
    """
    loss = sum_by(region.label, region.weight * region.margin, len(region))
    members, order = dict(groups_of(region.label)), np.argsort(loss, kind="stable")
    kept, spared = np.ones(len(region), bool), np.zeros(len(region), bool)
    bar = loss[order[count - 1]]
    for j in order[loss[order] <= _DEARER * bar].tolist():
        if count and spared[j]:
            count -= int(_DEARER * loss[j] < bar)
        elif count:
            kept[j], count = False, count - 1
            if j in members:  # the heir's own loss is about to rise
                spared[np.bincount(region.second[members[j]]).argmax()] = True
    orphans, left = np.flatnonzero(~kept[region.label]), np.flatnonzero(kept)
    target, others = region.second[orphans], region.centers[left].astype(region.x.dtype)
    lost = np.flatnonzero(~kept[target])
    for tile in tiles(len(lost), len(left) // 16, at_least=256):
        target[lost[tile]] = left[_labels(region.x[orphans[lost[tile]]], others)]
    region.context.distances += len(lost) * len(left)
    region.squared[orphans] += region.margin[orphans]
    region.move(orphans, target)
    region.keep(kept)
    return left
