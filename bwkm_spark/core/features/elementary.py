"""Logarithms and sines from +, -, * and / alone, whose last bit is the same on any machine.

A library's may differ between two executors, or from Java's. A row on a boundary could then change
its cluster between the fit and `transform`. ColumnStep.java takes these same operations in turn.
"""

import math

import numpy as np

from bwkm_spark.core.arrays import Floats

# Power series in the square of their argument, lowest term first. Eleven terms suit float64.
# This is 2 atanh(s) / s, for s up to 0.172.
LOG_SERIES = np.array([2 / (2 * n + 1) for n in range(11)])
# This is sin(x) / x, for x up to a right angle.
SINE_SERIES = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(11)])
# This is asin(x) / x, for x up to 0.2.
ARCSINE_SERIES = np.array([math.comb(2 * n, n) / 4**n / (2 * n + 1) for n in range(11)])
LOG_2 = 0.6931471805599453
RADIANS = math.pi / 180


def _odd_series(series: Floats, x: Floats) -> Floats:
    """Compute x times the series, by Estrin's scheme: its terms need not wait in turn."""
    terms, power = series.tolist(), x * x
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [low + high * power for low, high in pairs] + terms[len(terms) // 2 * 2 :]
        power *= power
    return np.asarray(x * terms[0])


def signed_log(x: Floats) -> Floats:
    """Compute sign(x) ln(1 + |x|)."""
    size = np.abs(x)
    whole = 1 + size
    exponent = np.frexp(whole * math.sqrt(2))[1] - 1
    mantissa = np.ldexp(whole, -exponent)
    log = exponent * LOG_2 + _odd_series(LOG_SERIES, (mantissa - 1) / (mantissa + 1))
    # The last term restores the digits that adding 1 has lost.
    return np.asarray(np.copysign(log + (size - (whole - 1)) / whole, x))


def signed_exp(x: Floats) -> Floats:
    """Invert `signed_log`."""
    return np.asarray(np.copysign(np.expm1(np.abs(x)), x))


def sine(degrees: Floats) -> Floats:
    """Compute the sine of angles from -90 to 90 degrees."""
    return _odd_series(SINE_SERIES, degrees * RADIANS)
