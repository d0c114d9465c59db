"""What `standardize` divides each feature by."""

from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Mask
from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.matrix import Matrix, Sparse, rows_of
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import ByLeaf, ColumnStatsPass, column_moments

# A result of some additions is off by about this share of its size, in float64 and in float32.
_ROUNDING, _FLOAT32_ROUNDING = 1e-14, 3e-7
# What a subtraction leaves of such errors is smaller than this, and has at most so many bits.
_RESIDUE, _RESIDUE_BITS = 1e-9, 8
# Rounding errors that are large in themselves are scaled down to this size.
_HARMLESS = 1e-3
_TELLING_ROWS = 1000


def learn_scale(data: Data) -> Matrix:
    """Find the standard deviations, in one pass unless an earlier one gave them."""
    space, sample = data.space, data.sample.points.x[:_TELLING_ROWS]
    if encoding := space.encoding:
        numbers = Sparse.of(sample).dense(np.arange(encoding.numbers))
        scale = _scale(encoding.means, encoding.std, numbers)
        converted: Matrix = space.converted(np.r_[scale, np.ones(space.features - len(scale))])
        return converted
    if space.dense_features:
        return _scale(*data.run(ByLeaf()).moments(), sample)
    moments = column_moments(data.run(ColumnStatsPass()), space.features)
    mean, std = moments.dense(moments[1:].indices)
    # A feature that is 0 in some rows, and is not in others, varies by more than rounding.
    is_noise = std <= _ROUNDING * np.abs(mean)
    return moments[1:].with_values(_unless_noise(std, is_noise))


def _scale(mean: Floats, std: Floats, sample: Any) -> Floats:
    """Leave alone a feature that varies only by rounding, such as a sum of shares."""
    x = np.asarray(rows_of(sample).dense(), np.float64)
    is_float32 = (rounded(x, 24) == x).all(axis=0) & (x % 1 != 0).any(axis=0)
    rounding = np.where(is_float32, _FLOAT32_ROUNDING, _ROUNDING)
    has_few_bits = (rounded(x, _RESIDUE_BITS) == x).all(axis=0) & x.any(axis=0)
    is_residue = has_few_bits & (np.abs(mean) + std < _RESIDUE)
    return _unless_noise(std, is_residue | (std <= rounding * np.abs(mean)))


def _unless_noise(std: Floats, is_noise: Mask) -> Floats:
    return np.where(is_noise, np.maximum(std / _HARMLESS, 1.0), std)
