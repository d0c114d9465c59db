"""Choosing k among the fits of a sweep."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import ratio, sum_by, tiles
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.result import Fit
from bwkm_spark.core.rows import AnyPoints

# A row is at its cluster's edge if it lies this share of the way to the next centre, or further.
_EDGE = 0.4
# A cluster is parted if at most this share of its weight is there, as for two normal groups that
# are four deviations apart. One cut through a single group leaves 10% or more.
_MOST_AT_EDGE = 0.05
# A k stands out if this share of its clusters are parted.
_MOSTLY = 0.75


@dataclass(frozen=True)
class Suggestion:
    k: int
    stands_out: bool  # gaps part its clusters


def suggest_k(
    fits: Mapping[int, Fit], silhouettes: Mapping[int, float], rows: AnyPoints
) -> Suggestion:
    """Take the k of the best silhouette if gaps part its clusters, and else the costs' elbow."""
    if exact := [k for k, fit in fits.items() if fit.cost <= 0]:
        return Suggestion(min(exact), stands_out=True)
    scored = [k for k in fits if math.isfinite(silhouettes[k])]
    best = max(scored, key=silhouettes.__getitem__, default=None)
    if best and _is_parted(fits[best].index, rows):
        return Suggestion(best, stands_out=True)
    return Suggestion(elbow(list(fits), [fit.cost for fit in fits.values()]), stands_out=False)


def elbow(ks: list[int], costs: list[float]) -> int:
    """Find the k whose log cost lies furthest below the line from the first to the last."""
    height = np.log(costs)
    line = np.interp(ks, [ks[0], ks[-1]], [height[0], height[-1]])
    return ks[int(np.argmax(line - height))]


def _is_parted(index: Index, rows: AnyPoints) -> bool:
    """Whether most clusters have few rows near their boundaries."""
    found, is_at_edge = index.search(rows.x), np.zeros(len(rows), bool)
    for tile in tiles(len(rows), len(index), at_least=64):
        squared, label = index.squared(rows.x[tile]), found.label[tile]
        squared[np.arange(len(label)), label] = np.inf
        second = squared.argmin(axis=1)
        lead = index.squared_to(rows.x[tile], second) - found.squared[tile]
        # At the share t of the way between two centres, the lead is (1 - 2t) times this.
        apart = index.squared_to(index.centers[label], second)
        is_at_edge[tile] = lead <= (1 - 2 * _EDGE) * apart
    weight = sum_by(found.label, rows.weight)
    at_edge = ratio(sum_by(found.label, rows.weight * is_at_edge), weight)
    return bool(np.mean(at_edge[weight > 0] <= _MOST_AT_EDGE) >= _MOSTLY)
