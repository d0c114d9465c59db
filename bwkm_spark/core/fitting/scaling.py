"""What `standardize` divides each feature by."""

import numpy as np

from bwkm_spark.core.arrays import Floats, Mask
from bwkm_spark.core.features import Scale, Weigh
from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import ByLeaf, NonZerosPass, column_moments

# A result of some additions in float64 is off by about this share of its size.
_ROUNDING = 1e-14
# In float32, it is off by about this share.
_FLOAT32_ROUNDING = 3e-7
# What a subtraction leaves of such errors is smaller than this.
_RESIDUE = 1e-9
# It has at most so many bits, which tells it from a measurement that is merely small.
_RESIDUE_BITS = 8
# Rounding errors that are large in themselves are scaled down to this size.
_HARMLESS = 1e-3


def learn_scale(data: Data) -> Scale:
    """Find the standard deviations, in one pass unless an earlier one gave them."""
    space, sample = data.space, data.telling_points()
    if stats := data.source.column_stats:
        return _scale(stats.means, stats.std, Sparse.of(sample).dense(np.arange(len(stats.means))))
    if space.dense_features:
        mean, std = data.run(ByLeaf()).moments()
        factors = weigh.factors if (weigh := space.steps.find(Weigh)) else 1.0
        return _scale(mean / factors, std / factors, sample)
    moments = column_moments(data.run(NonZerosPass()), space.features)
    mean, std = moments.dense(moments[1:].indices)
    # A feature that is 0 in some rows, and is not in others, varies by more than rounding.
    is_noise = std <= _ROUNDING * np.abs(mean)
    return Scale(moments[1:].with_values(_unless_noise(std, is_noise)))


def _scale(mean: Floats, std: Floats, sample: Floats) -> Scale:
    """Leave alone a feature that varies only by rounding, such as a sum of shares."""
    x = np.asarray(sample, np.float64)
    is_float32 = (rounded(x, 24) == x).all(axis=0) & (x % 1 != 0).any(axis=0)
    rounding = np.where(is_float32, _FLOAT32_ROUNDING, _ROUNDING)
    has_few_bits = (rounded(x, _RESIDUE_BITS) == x).all(axis=0) & x.any(axis=0)
    is_residue = has_few_bits & (np.abs(mean) + std < _RESIDUE)
    return Scale(_unless_noise(std, is_residue | (std <= rounding * np.abs(mean))))


def _unless_noise(std: Floats, is_noise: Mask) -> Floats:
    return np.where(is_noise, np.maximum(std / _HARMLESS, 1.0), std)
