"""Each block's boundary: the few centres that its rows might go to."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, groups_of, row_norms, tiles
from bwkm_spark.core.integer_products import integer_product, product_by_blas
from bwkm_spark.core.kmeans import Quantization
from bwkm_spark.core.regions.region import Region

# A shorter list makes a step little quicker, and a longer one makes it little better.
_CANDIDATES = 48
# So many of a block's rows each name their best few other centres.
_VOTERS = 32
# Each names so many.
_VOTES = 3
# From this width on, those are often not the centres nearest to the block's own.
_VOTING_FEATURES = 32
# The voters' scores are computed so many at a time, which bounds their memory.
_TILE_SCORES = 1 << 20


@dataclass(frozen=True)
class CandidateCenters:
    ids: Ints  # (k, r) never the block's own centre
    votes: Floats  # (k, r)

    @classmethod
    def of(cls, region: Region) -> "CandidateCenters":
        k, (_, d) = len(region), region.x.shape
        if k <= _CANDIDATES + 1 or d < _VOTING_FEATURES:
            return _chosen(region, np.zeros((k, 0), np.int64), np.zeros((k, 0)), np.arange(k))
        scores_of = _scorer(region)
        ids, votes = np.zeros((k, _VOTERS, _VOTES), np.int64), np.zeros((k, _VOTERS, _VOTES))
        voters = [at[:_VOTERS] for _, at in groups_of(region.label)]
        rows, seat = np.concatenate(voters), np.concatenate([np.arange(len(v)) for v in voters])
        step = max(_TILE_SCORES // k, 256)
        for start in range(0, len(rows), step):
            some, seats = rows[start : start + step], seat[start : start + step]
            each, best = np.arange(len(some)), region.label[some]
            scores = scores_of(region.x[some])
            worst = np.inf if scores.dtype.kind == "f" else np.iinfo(scores.dtype).max
            for rank in range(_VOTES):
                scores[each, best] = worst
                ids[region.label[some], seats, rank] = best = scores.argmin(axis=1)
                votes[region.label[some], seats, rank] = 1 / (1 + rank)
        region.context.distances += len(rows) * k
        return _chosen(region, ids.reshape(k, -1), votes.reshape(k, -1), np.arange(k))

    def inherited(self, region: Region, parent: Ints) -> "CandidateCenters":
        """Make lists for new centres, where centre j replaces parent[j] or was split from it."""
        own = np.arange(len(self.ids))[:, None]
        top = self.votes.max(axis=1, keepdims=True, initial=0)
        return _chosen(region, np.hstack([self.ids, own]), np.hstack([self.votes, top]), parent)


def _scorer(region: Region) -> Callable[[Floats], Any]:
    """Make a function that ranks the centres for some rows, with the least score for the nearest.

    In a compact region, 8-bit codes rank them well enough, and the same with either product.
    """
    centers = region.centers.astype(region.x.dtype)
    half_norms, codes = row_norms(centers) / 2, None
    if region.is_compact():
        product = integer_product() or product_by_blas
        codes = Quantization(centers, np.zeros_like(centers[0]), product)

    def scores(x: Floats) -> Any:
        bounded = codes.bounds(x) if codes else None
        return bounded[0] if bounded else half_norms - x @ centers.T

    return scores


def _chosen(region: Region, named: Ints, votes: Floats, parent: Ints) -> CandidateCenters:
    """The nearest centres, where each vote brings one nearer."""
    k, before = len(region), len(named)
    count, centers = min(_CANDIDATES, k - 1), region.centers.astype(region.x.dtype)
    candidates = CandidateCenters(np.empty((k, count), np.int64), np.empty((k, count)))
    norms = row_norms(centers)
    for tile in tiles(k, k // 16, at_least=64):
        each, family = np.arange(tile.stop - tile.start), parent[tile]
        apart = norms[tile, None] + norms - 2 * (centers[tile] @ centers.T)
        # The product cancels for pairs that are close compared with their distance from 0.
        i, j = np.nonzero(apart < 1e3 * np.finfo(apart.dtype).eps * norms[tile, None])
        for some in tiles(len(i), centers.shape[1]):
            apart[i[some], j[some]] = row_norms(centers[tile][i[some]] - centers[j[some]])
        cells = (each[:, None] * before + named[family]).reshape(-1)
        tally: Ints = np.bincount(cells, votes[family].reshape(-1), len(each) * before)
        tally = tally.reshape(-1, before).astype(np.float32).take(parent, axis=1)
        apart /= 1 + tally
        apart[each, each + tile.start] = np.inf
        candidates.ids[tile] = np.sort(np.argpartition(apart, count, axis=1)[:, :count], axis=1)
        candidates.votes[tile] = np.take_along_axis(tally, candidates.ids[tile], axis=1)
    region.context.distances += k * k
    return candidates
