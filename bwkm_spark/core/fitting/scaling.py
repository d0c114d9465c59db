"""What `standardize` divides each feature by."""

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask
from bwkm_spark.core.features import Scale, Weigh
from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import ByLeaf, NonZerosPass, column_moments

# A result of some additions in float64 is off by about this share of its size.
_ROUNDING = 1e-14
# In float32, it is off by about this share.
_FLOAT32_ROUNDING = 3e-7
_FLOAT32_BITS = 24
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
        numbers = Sparse.of(sample).dense(np.arange(len(stats.means)))
        return scale_of(stats.means, stats.std, precision_of(numbers))
    if space.dense_features:
        mean, std = data.run(ByLeaf()).moments()
        factors = weigh.factors if (weigh := space.steps.find(Weigh)) else 1.0
        return scale_of(mean / factors, std / factors, precision_of(sample))
    moments = column_moments(data.run(NonZerosPass()), space.features)
    mean, std = moments.dense(moments[1:].indices)
    # A feature that is 0 in some rows, and is not in others, varies by more than rounding.
    is_noise = std <= _ROUNDING * np.abs(mean)
    return Scale(moments[1:].with_values(_unless_noise(std, is_noise)))


def precision_of(sample: Floats) -> Ints:
    """Find (2, d) figures: the bits that each feature's values need, and if any has a fraction.

    Those of two samples combine by their maximum.
    """
    x = np.asarray(sample, np.float64)
    fits = [(rounded(x, bits) == x).all(axis=0) for bits in (_RESIDUE_BITS, _FLOAT32_BITS)]
    bits = np.where(fits[0], _RESIDUE_BITS * x.any(axis=0), np.where(fits[1], _FLOAT32_BITS, 53))
    return np.array([bits, (x % 1 != 0).any(axis=0)])


def scale_of(mean: Floats, std: Floats, precision: Ints) -> Scale:
    """Divide by the deviation, unless a feature varies only by rounding, like a sum of shares."""
    bits, has_fractions = precision
    rounding = np.where((bits <= _FLOAT32_BITS) & (has_fractions > 0), _FLOAT32_ROUNDING, _ROUNDING)
    is_residue = (bits == _RESIDUE_BITS) & (np.abs(mean) + std < _RESIDUE)
    return Scale(_unless_noise(std, is_residue | (std <= rounding * np.abs(mean))))


def _unless_noise(std: Floats, is_noise: Mask) -> Floats:
    return np.where(is_noise, np.maximum(std / _HARMLESS, 1.0), std)
