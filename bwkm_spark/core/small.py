"""Fits of a few rows, for the many small groups of a table. The engine would take far longer."""

from dataclasses import replace

import numpy as np

from bwkm_spark.core import engine
from bwkm_spark.core.arrays import Floats, Ints, ratio, sum_by
from bwkm_spark.core.features import Weigh
from bwkm_spark.core.fitting import precision_of, scale_of
from bwkm_spark.core.kmeans import restarts
from bwkm_spark.core.limits import MIN_EXTENT
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import MemorySource
from bwkm_spark.core.result import Fit, Overview
from bwkm_spark.core.rows import HAVERSINE, DensePoints, Points, Space
from bwkm_spark.core.settings import Settings

# With more centres, the engine's search finds better ones than many starts do.
_MOST_CENTERS = 24
# With more rows x centres, the engine is as quick.
_MOST_SCORES = 60_000
# So it is with more values than this in them.
_MOST_VALUES = 1 << 22
# A fit that has any of these away from its default asks for what only the engine does.
_FOR_THE_ENGINE = (
    *("min_cluster_size", "max_cluster_size", "balance_tol", "strategy", "num_probes", "max_iter"),
    *("tol", "error_tol", "max_error_bound", "max_distances", "max_seconds"),
)
# The last steps, in exact arithmetic, are seldom more than two.
_MAX_STEPS = 100


def fit_each(source: MemorySource, settings: Settings, ks: list[int] | None) -> list[Fit]:
    """Fit the settings' k, or else each of `ks`: by many starts if that suits, or by the engine."""
    fits = (
        _by_starts(source, settings, ks or [settings.k]) if _suits(source, settings, ks) else None
    )
    return fits or (engine.sweep(source, settings, ks) if ks else [engine.fit(source, settings)])


def _suits(source: MemorySource, settings: Settings, ks: list[int] | None) -> bool:
    k, space = ks[-1] if ks else settings.k, source.space
    scores = k * source.count()
    is_small = (
        k <= _MOST_CENTERS and scores <= _MOST_SCORES and scores * space.features <= _MOST_VALUES
    )
    is_plain = all(getattr(settings, name) == getattr(Settings, name) for name in _FOR_THE_ENGINE)
    is_seeded = settings.initial_centers is None and not settings.forgy
    return is_small and is_plain and is_seeded and bool(space.dense_features)


def _by_starts(source: MemorySource, settings: Settings, ks: list[int]) -> list[Fit] | None:
    """Fit each k. Rows that need more care, or an error, are left to the engine."""
    space, given = source.space, source.points.widened()
    engine.check(settings, space)
    rows = _distinct(given.where(space.valid(given)))
    if not rows.weight.any():
        return None
    if settings.standardize:
        space = _with_scale(space, rows.where(rows.weight > 0))
    every = replace(rows, x=space.steps.apply(rows.x))
    points = every.where(every.weight > 0)
    if space.steps.categories or space.measure.is_spherical or source.column_stats:
        points = _distinct(points)  # the steps may have made some equal
    overview = Overview(*_moments(points.x, points.weight), points)
    if 0 < overview.std.max() < MIN_EXTENT or (len(points) > 1 and not overview.std.any()):
        return None
    found = [_centers(points, k, settings, space.measure.is_spherical) for k in ks]
    skipped = len(given) - int(rows.count.sum())
    imputed = source.column_stats.missing if source.column_stats else 0
    fits = [_measured(centers, every, space, overview) for centers in found if centers is not None]
    is_sound = len(fits) == len(ks) and all(fit.weights.all() for fit in fits)
    return [replace(fit, skipped=skipped, imputed=imputed) for fit in fits] if is_sound else None


def _distinct(points: DensePoints) -> DensePoints:
    """Sort the points, and add up equal ones, so that their order changes nothing."""
    if not len(points):
        return points
    x = np.add(points.x, 0.0, order="C")  # which turns -0.0 into 0.0
    points = replace(points, x=x)[x.view(f"S{8 * x.shape[1]}").ravel().argsort()]  # by their bytes
    starts = np.flatnonzero(np.concatenate([[True], rows_of(points.x[1:]).differs(points.x[:-1])]))
    if len(starts) == len(points):
        return points
    weight, count = (np.add.reduceat(own, starts) for own in (points.weight, points.count))
    return Points(points.x[starts], rounded(weight), count)


def _moments(x: Floats, weight: Floats) -> tuple[Floats, Floats]:
    offsets, shares = x - x[0], weight / weight.sum()
    shift = shares @ offsets
    return x[0] + shift, np.sqrt(shares @ (offsets - shift) ** 2)


def _with_scale(space: Space, rows: DensePoints) -> Space:
    x = space.steps.without(Weigh).apply(rows.x)[:, : space.steps.numbers]
    scale = scale_of(*_moments(x, rows.weight), precision_of(x))
    return replace(space, steps=space.steps.with_step(scale))


def _centers(points: DensePoints, k: int, settings: Settings, spherical: bool) -> Floats | None:
    x, weight = points.x, points.weight
    if len(x) <= k:
        return x[rows_of(x).order()]
    rng = np.random.default_rng(settings.seed % 2**64)
    centers = x[:1] if k == 1 else restarts(x, weight, k, rng, spherical, settings.n_init)
    if centers is None:
        return None
    label = np.full(len(x), -1)
    for _ in range(_MAX_STEPS):
        before, label = label, _nearest(x, centers)[0]
        if np.array_equal(before, label):
            break
        # Offsets from a member keep a constant coordinate exact.
        member = np.zeros(k, np.int64)
        member[label] = np.arange(len(x))
        shares = (label == np.arange(k)[:, None]) * weight
        shift = ratio(shares @ (x - x[member[label]]), shares.sum(axis=1, keepdims=True))
        centers = rows_of(x[member] + shift).unit() if spherical else x[member] + shift
        centers = centers[order := rows_of(centers).order()]
        label = order.argsort()[label]
    return centers


def _nearest(x: Floats, centers: Floats) -> tuple[Ints, Floats]:
    """Find each point's centre and squared distance, as an Index defines them."""
    offsets = np.ascontiguousarray(x.T)[:, None] - centers.T[..., None]  # (d, k, n)
    squared = np.add.reduce(np.square(offsets, out=offsets), axis=0)  # from first to last
    return squared.argmin(axis=0), squared.min(axis=0)


def _measured(centers: Floats, points: DensePoints, space: Space, overview: Overview) -> Fit:
    (label, squared), k, measure = _nearest(points.x, centers), len(centers), space.measure
    weights = sum_by(label, points.weight, k)
    squares = sum_by(label, points.weight * measure.distance(squared) ** 2, k)
    cost = squares.sum() if measure == HAVERSINE else measure.cost_factor * points.weight @ squared
    return Fit(
        route="starts",
        space=space,
        centers=centers,
        probes=None,
        cost=float(cost),
        sizes=sum_by(label, points.count, k).astype(np.int64),
        weights=weights,
        spreads=np.sqrt(ratio(squares, weights)),
        skipped=0,
        overview=overview,
        sample=points,
        stop_reason="relTol",
        is_fixed_point=False,
        error_bound=float(cost),
        blocks=k,
        rounds=0,
        passes=1,
        distances=0,
        history=(),
    )
