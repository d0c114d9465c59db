"""What a loop hands back."""

from dataclasses import replace
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.blocks import Assessment, Measurement, summarize
from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.fitting.history import History
from bwkm_spark.core.kmeans import Context, DenseIndex, Index
from bwkm_spark.core.matrix import M, rows_of
from bwkm_spark.core.passes import CostPass, moments_of
from bwkm_spark.core.result import Fit, Overview
from bwkm_spark.core.rows import HAVERSINE, AnyPoints, Space
from bwkm_spark.core.settings import Settings

# The report's picture is drawn from so many sampled rows.
PREVIEW_ROWS = 3000
# Wide rows are cut to so many values, since the fit's result holds them.
_PREVIEW_VALUES = 1 << 20


def ordered(centers: M, settings: Settings) -> M:
    """Sort centres, unless the user gave them. A pass must know the order, which decides ties."""
    return centers[rows_of(centers).order()] if settings.initial_centers is None else centers


def fit_of_blocks(
    route: str, data: Data, history: History, best: Measurement, found: Assessment, reason: str
) -> Fit:
    """Make the result of a route whose blocks cover all rows."""
    return make_fit(
        route,
        data,
        history,
        index=DenseIndex(best.centers),
        cost=best.cost,
        sizes=best.sizes,
        weights=best.weights,
        spreads=None if data.space.measure.is_spherical else best.spreads,
        reason=reason,
        is_fixed_point=best.lloyd_step(history.context)[1],
        assessment=found,
        moments=best.blocks.moments(),
    )


def make_fit(
    route: str,
    data: Data,
    history: History,
    *,
    index: Index,
    cost: float,
    sizes: Ints,
    weights: Floats,
    spreads: Floats | None,
    reason: str,
    is_fixed_point: bool,
    assessment: Assessment,
    moments: tuple[Any, Any],
) -> Fit:
    """Make the result from the best centres and their exact figures, in the data's space.

    `moments` are the rows' mean and standard deviation.
    """
    space, sample = data.space, data.sample.points
    return Fit(
        route=route,
        space=space,
        centers=index.centers,
        probes=index.probes,
        cost=space.measure.cost_factor * cost,
        sizes=sizes,
        weights=weights,
        spreads=spreads,
        stop_reason=reason,
        is_fixed_point=is_fixed_point,
        error_bound=space.measure.cost_factor * assessment.error_bound,
        blocks=len(assessment.label),
        rounds=min(len(history.rounds), history.max_iter),
        passes=data.source.passes,
        distances=history.context.distances,
        skipped=data.snapshot.skipped,
        imputed=data.imputed,
        history=history.closed(cost),
        overview=overview_of(data, moments),
        sample=data.every_row or sample,
    )


def sample_moments(sample: AnyPoints, space: Space) -> tuple[Any, Any]:
    """Compute the mean and the standard deviation of some rows, in the form of the space."""
    if space.dense_features:
        return summarize(sample.widened(), np.zeros(len(sample), np.int64)).moments()
    moments = moments_of(sample)
    return moments[:1], moments[1:]


def overview_of(data: Data, moments: tuple[Any, Any]) -> Overview:
    """Describe the points by their mean and standard deviation, and by a few of them."""
    sample = data.sample.points
    affordable = _PREVIEW_VALUES // rows_of(sample.x).row_values or 1
    return Overview(*moments, sample[np.arange(min(PREVIEW_ROWS, affordable, len(sample)))])


def with_spreads(fit: Fit, data: Data, context: Context) -> Fit:
    """Measure the clusters' spreads, in one pass, unless the fit's own passes gave them.

    The routes take chords between places. The cost along the Earth follows from the spreads.
    """
    measure, spreads = data.space.measure, fit.spreads
    if spreads is None:
        spreads = data.run(CostPass((fit.index,), measure)).spreads(len(fit.centers))
        *earlier, last = fit.history
        last = replace(last, distances=last.distances + context.distances - fit.distances)
        fit = replace(fit, passes=data.source.passes, distances=context.distances)
        fit = replace(fit, spreads=spreads, history=(*earlier, last))
    return replace(fit, cost=float(fit.weights @ spreads**2)) if measure == HAVERSINE else fit
