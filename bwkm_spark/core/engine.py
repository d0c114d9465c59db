"""The entry points of the algorithm."""

import logging
import math
import time
import warnings
from dataclasses import replace

import numpy as np

from bwkm_spark.core import limits
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.fitting import Data, History, Observer
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.limits import MAX_VALUE
from bwkm_spark.core.passes import ByLeaf, ColumnStatsPass, Source
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.blocks.route import fit_blocks
from bwkm_spark.core.routes.paper.route import fit_paper
from bwkm_spark.core.routes.regions.plan import training_share
from bwkm_spark.core.routes.regions.route import fit_regions
from bwkm_spark.core.routes.sparse.route import fit_sparse
from bwkm_spark.core.rows import Space, SparseSpace
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.sparse import Matrix, Sparse

logger = logging.getLogger("bwkm_spark")

# Boxes say nothing in high dimension. From these sizes on, regions are quicker and better.
_SOME_CENTERS, _MANY_FEATURES = 32, 64
# Narrow rows suit the blocks, until the driver's work on a full sample, which follows k x d,
# outweighs a round on the executors.
_MANY_CENTER_VALUES = 12_000


_ROUTES = {"blocks": fit_blocks, "regions": fit_regions, "sparse": fit_sparse, "paper": fit_paper}


def fit(source: Source, settings: Settings, observer: Observer | None = None) -> Fit:
    """Cluster the source's rows. The observer sees each round and its centres."""
    _check(settings, source.space)
    return _run(source, settings, [settings.k], observer)[0]


def sweep(source: Source, settings: Settings, ks: list[int]) -> list[Fit]:
    """Make one fit for each of the ascending `ks`."""
    if settings.strategy != "fast" or settings.initial_centers is not None:
        raise InputError(
            'A sweep needs strategy="fast" and no initialCenters, because all its k share one '
            "calibrated sample. Clear these params, or fit each k on its own."
        )
    settings = replace(settings, k=ks[-1])
    _check(settings, source.space)
    is_sparse = isinstance(source.space, SparseSpace)
    limits.check_sweep_size(ks, 1 if is_sparse else source.space.features)
    return _run(source, settings, ks)


def _run(
    source: Source, settings: Settings, ks: list[int], observer: Observer | None = None
) -> list[Fit]:
    data, settings, context, history = _begin(source, settings, observer)
    route = _choose_route(data, settings, ks)
    logger.info("route: %s", route)
    if route in ("regions", "sparse") and settings.max_error_bound is not None:
        warnings.warn(
            f"On the route {route!r}, errorBound is the cost itself, so maxErrorBound stops this "
            f"fit once its cost is at most {settings.max_error_bound:g}. To stop when rounds gain "
            "little, use relTol instead.",
            stacklevel=2,
        )
    fits = _ROUTES[route](data, settings, context, history, ks)
    _warn_if_short(fits[-1], settings.k)
    return fits


def _choose_route(data: Data, settings: Settings, ks: list[int]) -> str:
    if isinstance(data.space, SparseSpace):
        return "sparse"
    if settings.strategy == "paper":
        return "paper"
    return "regions" if _needs_regions(data, settings, ks) else "blocks"


def _needs_regions(data: Data, settings: Settings, ks: list[int]) -> bool:
    k, features = settings.k, data.space.features
    if settings.num_probes or not limits.fits_blocks(ks, features):
        return True
    # Exact mode must move every row. Past a training set, blocks do that with less traffic.
    rows = len(data.sample.points) / data.sample.rate
    if not settings.rel_tol and training_share(k, features, rows) < 1:
        return False
    return _is_wide(k, features) or (k * features >= _MANY_CENTER_VALUES and data.sample.rate < 1)


def _is_wide(k: int, features: int) -> bool:
    return k >= _SOME_CENTERS and features >= _MANY_FEATURES


def _begin(
    source: Source, settings: Settings, observer: Observer | None = None
) -> tuple[Data, Settings, Context, History]:
    """Draw the sample and learn the scaling. The initial centres come back in the data's space."""
    size = _sample_size(source, settings)
    context = Context(
        np.random.default_rng(settings.seed % 2**64),
        spherical=source.space.cosine,
        prune=settings.prune,
        max_distances=settings.max_distances or math.inf,
        deadline=time.monotonic() + (settings.max_seconds or math.inf),
    )
    history = History(context, source.space.cost_factor, observer)
    data = Data(source, size, settings.seed, context)
    is_sparse, encoding = isinstance(data.space, SparseSpace), data.space.encoding
    if settings.standardize and encoding:
        data.scale_by(Sparse.of(encoding.scale[None]) if is_sparse else encoding.scale)
    elif settings.standardize and is_sparse:
        data.scale_by(data.run(ColumnStatsPass()).described(data.space.features)[1])
    elif settings.standardize:
        std = data.run(ByLeaf()).moments()[1]
        data.scale_by(np.where(std > 0, std, 1.0))
    if settings.initial_centers is not None:
        settings = replace(settings, initial_centers=data.space.scaled(settings.initial_centers))
    return data, settings, context, history


def _sample_size(source: Source, settings: Settings) -> int:
    k, space = settings.k, source.space
    if isinstance(space, SparseSpace):
        return limits.sparse_sample_size(k, space.filled, settings.sample_size)
    limits.check_travel(k, space.features, 4, source.center_bytes)
    is_wide = settings.strategy == "fast" and settings.rel_tol > 0 and _is_wide(k, space.features)
    return limits.sample_size(k, space.features, settings.sample_size, is_wide)


def _warn_if_short(result: Fit, k: int) -> None:
    if len(result.centers) < k:
        warnings.warn(
            f"k is {k}, but the fit found only {len(result.centers)} distinct row(s) with "
            "weight, so the model has one centre for each.",
            stacklevel=2,
        )


def _check(settings: Settings, space: Space) -> None:
    limits.check_size(settings.k, space.features, isinstance(space, SparseSpace))
    if settings.standardize and space.cosine:
        raise InputError(
            'standardize=True cannot be combined with distanceMeasure="cosine", whose centres '
            "are directions with no units. Scale the features in an earlier step instead."
        )
    if settings.strategy == "paper" and (
        settings.num_probes or not limits.fits_blocks([settings.k], space.features)
    ):
        raise InputError(
            f'strategy="paper" takes no numProbes, k up to {limits.BLOCK_K:,} and k x features up '
            f"to {limits.BLOCK_CENTER_VALUES:,}, but they are {settings.num_probes}, "
            f"{settings.k:,} and {settings.k * space.features:,}. Use the default strategy."
        )
    start, final = settings.starting_blocks, settings.initial_blocks
    if (start or np.inf) <= settings.k or (final or np.inf) <= (start or settings.k + 1):
        raise InputError(
            f"initialBlocks > startingBlocks > k must hold, but they are {final}, {start} and "
            f"{settings.k}. Raise them, or leave them unset."
        )
    centers: Matrix | None = settings.initial_centers
    if centers is None:
        return
    if centers.shape != (settings.k, space.features):
        raise InputError(
            f"initialCenters has {len(centers)} centres of length {centers.shape[1]}, but k is "
            f"{settings.k} and the rows have length {space.features}. Make them agree, or "
            "leave k unset."
        )
    peaks = centers.peaks() if isinstance(centers, Sparse) else np.abs(centers).max(axis=1)
    if not float(peaks.max()) <= MAX_VALUE or (space.cosine and not peaks.all()):
        raise InputError(
            f"initialCenters must be finite, within {MAX_VALUE:g} and, for cosine distance, not "
            "the zero vector. Correct or remove such centres."
        )
