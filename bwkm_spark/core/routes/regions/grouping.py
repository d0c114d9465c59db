"""Centres in regions: balanced ones to train in, and compact ones to probe."""

import math

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, groups_of, tiles
from bwkm_spark.core.kmeans import Context, DenseIndex, Index, Probes

# A cut's direction is that of two-means on so many centres, as it need only be roughly right.
_CUT_CENTERS = 2048
# That takes so many steps.
_CUT_STEPS = 4
# The coarse centroids to probe come from Lloyd's steps on the centres.
_CENTROID_STEPS = 6


def balanced_regions(centers: Floats, load: Floats, count: int, context: Context) -> Ints:
    """Divide the centres into up to `count` regions of about equal load.

    Each call cuts elsewhere, so that neighbours which one round kept apart may meet in the next.
    """
    region, waiting, made = np.zeros(len(centers), np.int64), [(np.arange(len(centers)), count)], 0
    while waiting:
        ids, count = waiting.pop()
        if min(count, len(ids)) == 1:
            region[ids], made = made, made + 1
            continue
        ids = ids[np.argsort(_along_a_cut(centers, ids, context), kind="stable")]
        total = np.cumsum(load[ids])
        cut = int(
            np.clip(np.searchsorted(total, total[-1] * (count // 2) / count), 1, len(ids) - 1)
        )
        waiting += [(ids[:cut], count // 2), (ids[cut:], count - count // 2)]
    return region


def _along_a_cut(centers: Floats, ids: Ints, context: Context) -> Floats:
    some = centers[context.rng.permutation(ids)[:_CUT_CENTERS]].astype(np.float64)
    middle = some.mean(axis=0)
    some -= middle
    direction = some[0] - some[1]
    for _ in range(_CUT_STEPS):
        direction /= np.abs(direction).max() or 1
        along = some @ direction
        direction = np.sign(along - np.median(along)) @ some
    context.distances += len(ids) + _CUT_STEPS * len(some)
    pieces = tiles(len(ids), centers.shape[1])
    return np.concatenate([(centers[ids[tile]] - middle) @ direction for tile in pieces])


def with_probes(centers: Floats, count: int | None, context: Context) -> Index:
    """Build an index of about sqrt(k) inverted lists, unless `count` probes cover them all."""
    regions = math.ceil(math.sqrt(len(centers)))
    if count is None or count >= regions:
        return DenseIndex(centers)
    region = balanced_regions(centers, np.ones(len(centers)), regions, context)
    for _ in range(_CENTROID_STEPS):
        means = [centers[ids].mean(axis=0, dtype=np.float64) for _, ids in groups_of(region)]
        centroids = DenseIndex(np.array(means))
        found = [centroids.search(centers[t], context).label for t in tiles(len(centers), 8)]
        used, region = np.unique(np.concatenate(found), return_inverse=True)
    return DenseIndex(centers, Probes(count, centroids.centers[used], region))
