"""Merging weighted points by Ward's rule: first the pairs that add least to the deviation.

Unlike a new partition, it leaves alone every point that is costly to merge. So a far row stays by
itself, and blocks do not blur however often they are merged.
"""

from collections.abc import Iterator

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, row_norms, sum_by, tiles
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import rounded

# A point looks for its partner among so many near ones for each feature, within the limits below.
_NEIGHBOURS_PER_FEATURE = 16
_NEIGHBOURS = 128, 2048
# A round tries the merges that are due, and this share of the points that may stay. Since some
# merges exclude others, it would otherwise take many small rounds to finish.
_SPARE = 1 / 16
# Prices are compared by so many bits, so that the order of earlier additions settles no tie.
_PRICE_BITS = 20


def ward_groups(x: Floats, weight: Floats, most: int) -> Ints:
    """Give each point one of at most so many groups, numbered from 0."""
    group, rng = np.arange(len(x)), np.random.default_rng(0)
    # A point without weight must still prefer a near partner to a far one.
    weight = np.maximum(weight / weight.max(), 1e-100)
    while len(x) > most:
        tried = len(x) - most + int(_SPARE * most)
        kept, joined = np.unique(_targets(x, weight, tried, rng), return_inverse=True)
        sums, weight = rows_of(x).sums_by(joined, weight, x[kept]), sum_by(joined, weight)
        x, group = x[kept] + ratio(sums, weight[:, None]), joined[group]
    return group


def _targets(x: Floats, weight: Floats, tried: int, rng: np.random.Generator) -> Ints:
    """Choose the point that each one joins, by the cheapest merges. Most stay as they are."""
    partner, price = np.empty(len(x), np.int64), np.empty(len(x))
    size = int(np.clip(_NEIGHBOURS_PER_FEATURE * x.shape[1], *_NEIGHBOURS))
    for rows in _neighbourhoods(x, np.arange(len(x)), size, rng):
        own, price[rows] = _partners(x[rows], weight[rows])
        partner[rows] = rows[own]
    every, mass = np.arange(len(x)), rounded(weight, _PRICE_BITS)
    # Of two that choose each other, the lighter one moves.
    is_heavier = (mass > mass[partner]) | ((mass == mass[partner]) & (every < partner))
    movers = np.flatnonzero((partner[partner] != every) | ~is_heavier)
    movers = movers[np.argsort(price[movers], kind="stable")[:tried]]
    target, is_joined = every.tolist(), [False] * len(x)
    for mover, other in zip(movers.tolist(), partner[movers].tolist(), strict=True):
        if not is_joined[mover] and target[other] == other:
            target[mover], is_joined[other] = other, True
    return np.array(target)


def _neighbourhoods(x: Floats, rows: Ints, size: int, rng: np.random.Generator) -> Iterator[Ints]:
    """Halve the points across a direction in which they spread, which differs in each round."""
    if len(rows) <= size:
        yield np.sort(rows)
        return
    offsets = x[rows] - x[rows[0]]
    offsets -= offsets.mean(axis=0)
    # Signs, unlike values, let no far point decide the direction.
    side = np.sign(offsets @ rng.standard_normal(x.shape[1]))
    for _ in range(2):
        direction = (side - side.mean()) @ offsets
        along = offsets @ (direction / (np.abs(direction).max() or 1))
        side = np.sign(along - np.median(along))
    order = np.argsort(rounded(along, _PRICE_BITS), kind="stable")
    for half in np.array_split(rows[order], 2):
        yield from _neighbourhoods(x, np.sort(half), size, rng)


def _partners(x: Floats, weight: Floats) -> tuple[Ints, Floats]:
    """Find each point's cheapest partner, and the price: distance^2 / (1 / w + 1 / w')."""
    shifted, inverse = x - np.median(x, axis=0), 1 / weight
    norms, partner = row_norms(shifted), np.empty(len(x), np.int64)
    left, right = np.c_[-2 * shifted, norms, 0 * norms + 1], np.c_[shifted, 0 * norms + 1, norms]
    for tile in tiles(len(x), len(x), at_least=128):
        prices = np.abs(left[tile] @ right.T)
        prices /= inverse[tile, None] + inverse
        prices[np.arange(len(prices)), np.arange(len(x))[tile]] = np.inf
        is_least = prices <= prices.min(axis=1, keepdims=True) * (1 + 2.0**-_PRICE_BITS)
        partner[tile] = is_least.argmax(axis=1)
    price = row_norms(x - x[partner]) / (inverse + inverse[partner])
    return partner, rounded(price, _PRICE_BITS)
