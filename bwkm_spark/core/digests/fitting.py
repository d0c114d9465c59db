"""Fitting a digest: the engine clusters its blocks' means, and their scatter completes the cost."""

from dataclasses import replace

import numpy as np

from bwkm_spark.core import engine
from bwkm_spark.core.arrays import Ints, ratio, row_norms, sum_by
from bwkm_spark.core.digests.moments import Moments, factors_of
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import ColumnSteps, Scale, Weigh
from bwkm_spark.core.fitting import PREVIEW_ROWS, scale_of
from bwkm_spark.core.log import logger
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import MemorySource
from bwkm_spark.core.result import Fit, Overview
from bwkm_spark.core.rows import HAVERSINE, DensePoints, Points, Space, row_hashes
from bwkm_spark.core.settings import Settings

# A scale keeps so many bits, which the order of the additions in a digest does not reach.
_SCALE_BITS = 36
# No pass will correct a search on a digest, and it is quick, so it runs this many times as often.
_SEARCHES = 3
# With more centres than this, optima differ too little for that to pay.
_FEW_CENTERS = 64


def with_scale(steps: ColumnSteps, blocks: Moments, precision: Ints) -> ColumnSteps:
    """Add the step that standardizes the numbers of all rows, with missing values filled."""
    whole = blocks.whole()
    std = rounded(whole.std[0], _SCALE_BITS)
    return steps.with_step(
        scale_of(whole.mean[0, : steps.numbers], std[: steps.numbers], precision)
    )


def fit_digest(
    blocks: Moments, space: Space, settings: Settings, ks: list[int] | None
) -> list[Fit]:
    """Fit the settings' k, or else sweep `ks`. The space has all its steps, the scale too."""
    blocks = blocks.filled().distinct()
    _check(blocks, settings, max(ks or [settings.k]))
    logger.info(
        "fitting the means of %s blocks; a round's cost leaves out their scatter", len(blocks)
    )
    source = _source(blocks, space, settings.seed)
    searches = settings.n_init * (_SEARCHES if not ks and settings.k <= _FEW_CENTERS else 1)
    settings = replace(settings, standardize=False, sample_size=len(blocks), n_init=searches)
    fits = engine.sweep(source, settings, ks) if ks else [engine.fit(source, settings)]
    factors = factors_of(space.steps)
    blocks = replace(blocks, mean=blocks.mean * factors, scatter=blocks.scatter * factors**2)
    sample = _stand_ins(blocks, space)
    whole = blocks.whole()
    overview = Overview(whole.mean[0], whole.std[0], _drawn(sample))
    fits = [replace(fit, space=space, sample=sample, overview=overview) for fit in fits]
    return [_estimated(fit, blocks) for fit in fits]


def _check(blocks: Moments, settings: Settings, k: int) -> None:
    asked = [*settings.size_limits]
    asked += ["maxErrorBound"] if settings.max_error_bound is not None else []
    asked += ['strategy="paper"'] if settings.strategy == "paper" else []
    for param in asked:
        raise InputError(
            f"{param} needs the rows, and a digest has none. Clear it, or fit on them."
        )
    if k > len(blocks) and blocks.scatter.any():
        raise InputError(
            f"k is {k:,}, and the digest has only {len(blocks):,} blocks. Lower k, or digest the "
            "rows again with this k."
        )


def _source(blocks: Moments, space: Space, seed: int) -> MemorySource:
    """Give the means as rows in the input's units, which is how the engine takes given centres."""
    # On the sphere, rows pull a centre towards their mean with a force as long as that mean.
    length = np.sqrt(row_norms(blocks.mean)) if space.measure.is_spherical else np.ones(len(blocks))
    x = space.steps.without(Scale, Weigh).undo(blocks.mean)
    # They are ordered by their place in the digest, which no mean's last bit changes.
    hashes = row_hashes(np.arange(len(x), dtype=np.float64)[:, None], seed)
    rows = Points(x, blocks.weight * length, np.ones(len(x), np.int64), hashes)
    return MemorySource(
        rows.where(length > 0), space=replace(space, steps=space.steps.from_input_units)
    )


def _estimated(fit: Fit, blocks: Moments) -> Fit:
    """Give each block's rows to the centre nearest to their mean, which cannot lower the cost."""
    found, k, measure = fit.index.search(blocks.mean), len(fit.centers), fit.space.measure
    costs = blocks.scatter.sum(axis=1) + blocks.weight * found.squared
    squares = blocks.weight * measure.distance(ratio(costs, blocks.weight)) ** 2
    cost = float(squares.sum() if measure == HAVERSINE else measure.cost_factor * costs.sum())
    weights, within = sum_by(found.label, blocks.weight, k), cost - fit.cost
    history = (replace(each, cost=each.cost and each.cost + within) for each in fit.history)
    return replace(
        fit,
        is_estimate=True,
        cost=cost,
        sizes=np.rint(sum_by(found.label, blocks.count, k)).astype(np.int64),
        weights=weights,
        spreads=np.sqrt(ratio(sum_by(found.label, squares, k), weights)),
        stop_reason="digest" if fit.stop_reason in ("fixedPoint", "relTol") else fit.stop_reason,
        is_fixed_point=False,
        error_bound=cost,
        blocks=len(blocks),
        passes=0,
        history=tuple(history),
    )


def _stand_ins(blocks: Moments, space: Space) -> DensePoints:
    """Make two points for each block that have its mean and scatter, for scores and pictures."""
    rng, blocks = np.random.default_rng(0), blocks.where(blocks.weight > 0)
    offsets = blocks.std * rng.choice([-1.0, 1.0], blocks.mean.shape)
    is_spread = np.asarray(offsets.any(axis=1))
    x = np.concatenate([blocks.mean + offsets, (blocks.mean - offsets)[is_spread]])
    own = np.r_[np.arange(len(blocks)), np.flatnonzero(is_spread)]
    share = np.where(is_spread[own], 0.5, 1)
    count = np.ceil(share * blocks.count[own]).astype(np.int64)
    x = rows_of(x).unit() if space.measure.is_spherical else x
    return Points(x, share * blocks.weight[own], count)[rng.permutation(len(x))]


def _drawn(points: DensePoints) -> DensePoints:
    """Draw a preview in proportion to the counts. No point comes more often than its rows."""
    total = np.cumsum(points.count)
    rows = np.linspace(0, total[-1], min(PREVIEW_ROWS, total[-1]), endpoint=False)
    return Points.of(points.x[np.searchsorted(total, rows, side="right")])
