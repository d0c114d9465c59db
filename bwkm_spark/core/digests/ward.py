"""Merging weighted points by Ward's rule: first the pairs that add least to the deviation.

Unlike a new partition, it leaves alone every point that is costly to merge. So a far row stays by
itself, and blocks do not blur however often they are merged.
"""

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio, row_norms, sum_by, tiles
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import rounded

# A point looks for its partner among so many near ones for each feature, within the limits below.
_NEIGHBOURS_PER_FEATURE = 16
_NEIGHBOURS = 128, 2048
# A round tries this share of the merges that are due, since each changes the prices near it.
_SHARE = 0.5
# It also tries this share of the points that may stay, which spares many small rounds at the end.
_SPARE = 1 / 32
# Prices are compared by so many bits, so that the order of earlier additions settles no tie.
_PRICE_BITS = 20


def ward_groups(x: Floats, weight: Floats, most: int) -> Ints:
    """Give each point one of at most so many groups, numbered from 0."""
    group, rng = np.arange(len(x)), np.random.default_rng(0)
    # A point without weight must still prefer a near partner to a far one.
    weight = np.maximum(weight / weight.max(), 1e-100)
    while len(x) > most:
        kept, joined = np.unique(_targets(x, weight, most, rng), return_inverse=True)
        sums, weight = rows_of(x).sums_by(joined, weight, x[kept]), sum_by(joined, weight)
        x, group = x[kept] + ratio(sums, weight[:, None]), joined[group]
    return group


def _targets(x: Floats, weight: Floats, most: int, rng: np.random.Generator) -> Ints:
    """Choose the point that each one joins, by the cheapest merges. Most stay as they are."""
    partner, price = np.empty(len(x), np.int64), np.empty(len(x))
    size = int(np.clip(_NEIGHBOURS_PER_FEATURE * x.shape[1], *_NEIGHBOURS))
    for rows in map(np.unique, _neighbourhoods(x, size, rng)):
        own, price[rows] = _partners(x[rows], weight[rows])
        partner[rows] = rows[own]
    every, mass = np.arange(len(x)), rounded(weight, _PRICE_BITS)
    # Of two that choose each other, the lighter one moves.
    is_heavier = (mass > mass[partner]) | ((mass == mass[partner]) & (every < partner))
    movers = np.flatnonzero((partner[partner] != every) | ~is_heavier)
    due = len(x) - most
    movers = movers[
        np.argsort(price[movers], kind="stable")[: 1 + int(_SHARE * due + _SPARE * most)]
    ]
    target, is_joined = every.tolist(), [False] * len(x)
    for mover, other in zip(movers.tolist(), partner[movers].tolist(), strict=True):
        if due and not is_joined[mover] and target[other] == other:
            target[mover], is_joined[other], due = other, True, due - 1
    return np.array(target)


def _neighbourhoods(x: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Halve the points until at most `size` lie together, and give a row of positions for each.

    Each cut goes across a direction in which they spread. A few come twice, to fill the rows.
    """
    levels = ((len(x) - 1) // size).bit_length()
    rows = np.resize(np.arange(len(x)), (1, -(-len(x) >> levels) << levels))
    for _ in range(levels):
        offsets = x.take(rows, axis=0)
        offsets -= offsets[:, :1].copy()
        along, half = offsets @ rng.standard_normal(x.shape[1]), rows.shape[1] // 2
        for _ in range(2):  # by sides, which unlike values let no far point decide the direction
            side = np.where(along < np.partition(along, half)[:, half, None], -1.0, 1.0)
            direction = (side - side.mean(axis=1, keepdims=True))[:, None] @ offsets
            direction = ratio(direction, np.abs(direction).max(axis=2, keepdims=True))
            along = (offsets @ direction.swapaxes(1, 2))[..., 0]
        order = np.argsort(rounded(along, _PRICE_BITS), kind="stable")
        rows = np.take_along_axis(rows, order, axis=1).reshape(-1, half)
    return rows


def _partners(x: Floats, weight: Floats) -> tuple[Ints, Floats]:
    """Find each point's cheapest partner, and the price: distance^2 / (1 / w + 1 / w')."""
    shifted, inverse = x - np.partition(x, len(x) // 2, axis=0)[len(x) // 2], 1 / weight
    norms, ones, partner = row_norms(shifted), np.ones(len(x)), np.empty(len(x), np.int64)
    left = np.column_stack([-2 * shifted, norms, ones])
    right = np.column_stack([shifted, ones, norms])
    for tile in tiles(len(x), len(x), at_least=128):
        prices = np.abs(left[tile] @ right.T)
        prices /= inverse[tile, None] + inverse
        prices[np.arange(len(prices)), np.arange(len(x))[tile]] = np.inf
        is_least = prices <= prices.min(axis=1, keepdims=True) * (1 + 2.0**-_PRICE_BITS)
        partner[tile] = is_least.argmax(axis=1)
    price = row_norms(x - x[partner]) / (inverse + inverse[partner])
    return partner, rounded(price, _PRICE_BITS)
