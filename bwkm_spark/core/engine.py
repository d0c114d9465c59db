"""The entry points of the algorithm."""

import math
import time
import warnings
from dataclasses import replace

import numpy as np

from bwkm_spark.core import limits
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import Sphere
from bwkm_spark.core.fitting import Data, History, Observer, learn_scale, with_spreads
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.log import logger
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.passes import Source
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.balanced.request import check_request
from bwkm_spark.core.routes.balanced.route import fit_within_limits
from bwkm_spark.core.routes.blocks.route import fit_blocks
from bwkm_spark.core.routes.paper.route import fit_paper
from bwkm_spark.core.routes.regions.plan import training_share
from bwkm_spark.core.routes.regions.route import fit_regions
from bwkm_spark.core.routes.sparse.route import fit_sparse
from bwkm_spark.core.rows import Space, SparseSpace
from bwkm_spark.core.settings import Settings

# Boxes say nothing in high dimension. From this width on, regions are quicker and better.
_MANY_FEATURES = 64
# With fewer centres than this, the sample and one pass do as well at any width.
_SOME_CENTERS = 32
# Narrow rows suit the blocks, until the driver's work on a full sample, which follows k x d,
# outweighs a round on the executors.
_MANY_CENTER_VALUES = 12_000
# A pattern for the warning about fewer distinct rows than k.
SHORT_OF_ROWS = "k is .* distinct row"

_ROUTES = {"blocks": fit_blocks, "regions": fit_regions, "sparse": fit_sparse, "paper": fit_paper}


def fit(source: Source, settings: Settings, observer: Observer | None = None) -> Fit:
    """Cluster the source's rows. The observer sees each round and its centres."""
    check(settings, source.space)
    if settings.size_limits:
        check_request(settings, source)
    return _run(source, settings, [settings.k], observer)[0]


def sweep(source: Source, settings: Settings, ks: list[int]) -> list[Fit]:
    """Make one fit for each of the ascending `ks`."""
    settings = for_sweep(settings, ks)
    check(settings, source.space)
    limits.check_sweep_size(ks, source.space.dense_features or 1)
    return _run(source, settings, ks)


def for_sweep(settings: Settings, ks: list[int]) -> Settings:
    """Refuse settings that no sweep takes, and give them the largest k."""
    if settings.strategy != "fast" or settings.initial_centers is not None:
        raise InputError(
            'A sweep needs strategy="fast" and no initialCenters, because all its k share one '
            "calibrated sample. Clear these params, or fit each k on its own."
        )
    for name in settings.size_limits:
        raise InputError(f"A sweep cannot keep to {name}. Clear it, or fit each k on its own.")
    return replace(settings, k=ks[-1])


def _run(
    source: Source, settings: Settings, ks: list[int], observer: Observer | None = None
) -> list[Fit]:
    """Draw the sample, learn the scaling, and take a route."""
    limits.check_travel(settings.k, source.space.dense_features, 4, source.center_bytes)
    context = Context(
        np.random.default_rng(settings.seed % 2**64),
        spherical=source.space.measure.is_spherical,
        prune=settings.prune,
        keeps_idle=settings.initial_centers is not None,
        max_distances=settings.max_distances or math.inf,
        deadline=time.monotonic() + (settings.max_seconds or math.inf),
    )
    history = History(context, source.space.measure.cost_factor, settings.max_iter, observer)
    data = Data(source, _sample_size(source, settings), settings.seed, context)
    if settings.standardize:
        data.set_steps(data.space.steps.with_step(learn_scale(data)))
    if settings.initial_centers is not None:
        given = data.space.from_input_units(settings.initial_centers)
        settings = replace(settings, initial_centers=given)
    route = _choose_route(data, settings, ks)
    logger.info("route: %s", route)
    if route in ("regions", "sparse") and settings.max_error_bound is not None:
        raise InputError(
            f"maxErrorBound needs blocks, and these rows take the route {route!r}, which has no "
            "bound but the cost itself. Clear it, and stop by relTol instead."
        )
    fits = _ROUTES[route](data, settings, context, history, ks)
    _warn_if_short(fits[-1], settings.k)
    if settings.size_limits:
        fits = [fit_within_limits(fits[-1], data, settings, context, history)]
    return [with_spreads(each, data, context) for each in fits]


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


def _sample_size(source: Source, settings: Settings) -> int:
    k, space = settings.k, source.space
    is_wide = settings.strategy == "fast" and settings.rel_tol > 0 and _is_wide(k, space.features)
    return space.sample_size(k, settings.sample_size, only_a_start=is_wide)


def _warn_if_short(result: Fit, k: int) -> None:
    if len(result.centers) < k:
        warnings.warn(
            f"k is {k}, but the fit found only {len(result.centers)} distinct row(s) with "
            "weight, so the model has one centre for each.",
            stacklevel=2,
        )


def check(settings: Settings, space: Space) -> None:
    """Refuse settings that do not suit one another, or these rows."""
    limits.check_size(settings.k, space.features, space.dense_features)
    asked = {
        "standardize=True": settings.standardize,
        "logCols": settings.log_cols,
        "featureWeights": settings.feature_weights,
    }
    param = next(filter(asked.get, asked), None)
    if param and space.measure.is_spherical:
        raise InputError(
            f'{param} cannot be combined with distanceMeasure="{space.measure.name}", whose '
            "centres are directions with no units. Leave it out, or scale the features in an "
            "earlier step."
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
    centers = settings.initial_centers
    if centers is None:
        return
    if centers.shape != (settings.k, length := space.steps.center_length):
        raise InputError(
            f"initialCenters has {len(centers)} centres of length {centers.shape[1]}, but k is "
            f"{settings.k} and the rows have length {length}. Make them agree, or "
            "leave k unset."
        )
    if (sphere := space.steps.find(Sphere)) and (outside := sphere.is_outside(centers)).any():
        raise InputError(space.out_of_range("initialCenters", f"{centers[outside][0]:g}"))
    peaks = rows_of(centers).peaks()
    if not float(peaks.max()) <= limits.MAX_VALUE or (space.cosine and not peaks.all()):
        raise InputError(
            f"initialCenters must be finite, within {limits.MAX_VALUE:g} and, for cosine distance, "
            "not the zero vector. Correct or remove such centres."
        )
