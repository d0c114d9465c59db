"""The size limits that a user asks for: whether they can be had, and what they come to."""

import math

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.passes import Source
from bwkm_spark.core.result import Balance, shown_size
from bwkm_spark.core.settings import Settings

# A product such as 100 x 1.15 misses its whole number by less than this share.
_ROUNDING = 1e-13


def check_request(settings: Settings, source: Source) -> None:
    """Refuse what size limits cannot be combined with, and limits that the row count rules out."""
    name, space = next(iter(settings.size_limits)), source.space
    if settings.strategy == "paper":
        raise InputError(f'{name} cannot be combined with strategy="paper". Clear one of the two.')
    if settings.num_probes:
        raise InputError(f"{name} cannot be combined with numProbes. Clear one of the two.")
    if settings.max_error_bound is not None:
        raise InputError(f"{name} cannot be combined with maxErrorBound. Clear one of the two.")
    if not space.dense_features:
        raise InputError(
            f"{name} needs dense rows, but these are sparse Vectors of length {space.features:,}. "
            "Convert them with vector_to_array, or reduce them first, with PCA."
        )
    low, high = settings.min_cluster_size, settings.max_cluster_size
    if low is not None and high is not None and low > high:
        raise InputError(
            f"minClusterSize is {shown_size(low)}, which is above the maxClusterSize of "
            f"{shown_size(high)}. Change one of the two."
        )
    if not (space.weight_column or space.skip_invalid) and (rows := source.count()):
        check_total(settings, rows, None)


def check_total(settings: Settings, total: float, weight_column: str | None) -> None:
    """Refuse limits that k clusters cannot meet, with so many rows or so much weight in all."""
    k, low, high = settings.k, settings.min_cluster_size or 0, settings.max_cluster_size or total
    mean, have = total / k, f"the weights in {weight_column!r} add up to {shown_size(total)}"
    least, most = mean * (1 + _ROUNDING), mean * (1 - _ROUNDING)
    if not weight_column:
        least, most, have = math.floor(mean), math.ceil(mean), f"there are {shown_size(total)} rows"
    if low > least:
        need = k * (low if weight_column else math.ceil(low))
        raise InputError(
            f"{k:,} clusters with a minClusterSize of {shown_size(low)} need {shown_size(need)}, "
            f"but {have}. Lower it to {shown_size(least)} or less, or lower k."
        )
    if high < most:
        room = k * (high if weight_column else math.floor(high))
        raise InputError(
            f"{k:,} clusters with a maxClusterSize of {shown_size(high)} hold {shown_size(room)}, "
            f"but {have}. Raise it to {shown_size(most)} or more, or raise k."
        )


def balance_of(settings: Settings, k: int, total: float, sampled: Floats) -> Balance:
    """Combine the params into the least and the most size, for k clusters.

    The limits are whole if the total and the `sampled` weights are.
    """
    mean, tol = total / k, settings.balance_tol
    whole = not (total % 1 or (sampled % 1).any())
    low, high = settings.min_cluster_size or 0.0, settings.max_cluster_size or math.inf
    if tol is not None:
        below, above = mean * (1 - tol), mean * (1 + tol)
        if whole:
            below, above = min(below, math.floor(mean)), max(above, math.ceil(mean))
        low, high = max(low, below), min(high, above)
    if whole and low <= math.floor(mean) and math.ceil(mean) <= high:
        low = math.ceil(low * (1 - _ROUNDING))
        high = math.floor(high * (1 + _ROUNDING)) if high < math.inf else high
    return Balance(low, high)
