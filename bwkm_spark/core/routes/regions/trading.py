"""Moving centres from the regions that need them least to those that need them most."""

import numpy as np

from bwkm_spark.core.arrays import Mask, ratio, row_norms, sum_by
from bwkm_spark.core.regions import Exchange, Merges, Splits
from bwkm_spark.core.routes.regions.refiner import Clusters, Refined

# By marginal gains, a region gives or takes at most this share of its centres in a round.
_TRADED = 0.3
# Where rows spread evenly, the neighbours of a merge or a split shift to make the best of it. The
# two then differ from a centre's marginal gain by a factor of up to 1 + this x the cost's exponent.
_RELAXATION = 10
# The driver seeks merges among so many clusters, as it compares all pairs of them.
_HEAVIEST = 1024
# Each may merge with one of so many neighbours.
_NEIGHBOURS = 4


def find_trade(results: list[Refined]) -> Exchange:
    """Find an exchange between regions. Each merge frees an id, for the region of a split.

    If it has no splits, the ids go to the costliest clusters.
    """
    if not any(len(result.options.splits) for result in results):
        return Exchange()
    return max(_by_exchange(results), _by_marginal_gain(results), key=lambda trade: trade.gain)


def merged(clusters: Clusters, merges: Merges) -> Clusters:
    """Carry out merges among clusters that are in order of id."""
    if not len(merges):
        return clusters
    gone, heir = np.searchsorted(clusters.key, [merges.key, merges.heir])
    rows, weight, cost = (
        values + sum_by(heir, values[gone], len(clusters))
        for values in (clusters.rows, clusters.weight, clusters.cost)
    )
    centers = clusters.centers.copy()
    pull = ratio(clusters.weight[gone], weight[heir])[:, None]
    np.add.at(centers, heir, pull * (centers[gone] - centers[heir]))
    is_left = ~np.isin(clusters.key, merges.key)
    return Clusters(clusters.key, centers, rows, weight, cost).where(is_left)


def _by_exchange(results: list[Refined]) -> Exchange:
    """Pair the cheapest merges with the best splits, wherever they are."""
    merges = Merges.concat([_merges_across(results), *(r.options.merges for r in results)])
    splits = Splits.concat([result.options.splits for result in results])
    return Exchange.of(merges.compatible(), splits[np.argsort(-splits.gain, kind="stable")])


def _merges_across(results: list[Refined]) -> Merges:
    """Find merges among the heaviest clusters. The regions may have cut a large group apart."""
    most = max(_HEAVIEST // len(results), 1)
    heaviest = Clusters.concat(
        [r.clusters[np.argsort(-r.clusters.weight, kind="stable")[:most]] for r in results]
    )
    centers = heaviest.centers.astype(np.float64)
    shifted = centers - np.median(centers, axis=0)
    scores = row_norms(shifted) - 2 * shifted @ shifted.T
    nearest = np.argsort(scores, axis=1, kind="stable")[:, :_NEIGHBOURS]
    return Merges.among(centers, heaviest.weight, nearest).renamed(heaviest.key)


def _by_marginal_gain(results: list[Refined]) -> Exchange:
    """Even out the marginal gains of the regions whose cost falls as a power of their centres."""
    results = [result for result in results if _is_even(result)]
    if len(results) < 2:
        return Exchange()
    held = np.array([len(result.clusters) for result in results])
    gains = np.array([result.options.marginal_gain for result in results])
    usual = np.exp(np.average(np.log(gains), weights=held))
    growth = (gains / usual) ** (1 / (1 + np.array([_exponent(r) for r in results]))) - 1
    change = np.trunc(held * np.clip(growth, -_TRADED, _TRADED)).astype(int)
    merges = Merges.concat(
        [
            result.options.merges[np.flatnonzero(_is_cheap(result))[: max(-more, 0)]]
            for result, more in zip(results, change, strict=True)
        ]
    )
    given = len(merges) / max(-change[change < 0].sum(), 1)
    return Exchange(merges, gain=float((gains - usual) @ change / 2) * given)


def _exponent(result: Refined) -> float:
    """The a of a cost that follows 1 / centres^a."""
    return float(result.options.marginal_gain * len(result.clusters) / result.clusters.cost.sum())


def _is_cheap(result: Refined) -> Mask:
    """Which merges lose no more than they would among evenly spread rows."""
    options = result.options
    return options.merges.loss <= (1 + _RELAXATION * _exponent(result)) * options.marginal_gain


def _is_even(result: Refined) -> bool:
    """Whether many merges and splits bear out the region's marginal gain.

    Among tight groups they do not: a centre there is all that some group has, or adds nothing.
    """
    options = result.options
    if options.marginal_gain <= 0 or not result.clusters.cost.any():
        return False
    rich = (1 + _RELAXATION * _exponent(result)) * options.splits.gain >= options.marginal_gain
    enough = _TRADED / 3 * len(result.clusters)
    return bool(rich.sum() >= enough and _is_cheap(result).sum() >= enough)
