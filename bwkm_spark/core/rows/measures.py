"""The distance measures. The engine knows only squared distances between points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.features import ColumnSteps, Normalize, Sphere

# The Earth's mean radius, in kilometres.
EARTH_RADIUS = 6371.0088


@dataclass(frozen=True)
class Measure:
    """How squared distances between points become the distances and costs that the user sees."""

    name: str
    cost_factor: float  # the cost of a unit of squared distance; on the Earth, of a short one
    distance: Callable[[Floats], Floats]
    is_spherical: bool = False  # points and centres have length 1


def _half(squared: Floats) -> Floats:
    """For unit vectors, 1 - cosine is half the squared distance."""
    return 0.5 * squared


def _kilometres(squared: Floats) -> Floats:
    """Convert a squared chord of the unit sphere to its arc on the Earth."""
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(np.sqrt(squared) / 2, 1))


EUCLIDEAN = Measure("euclidean", 1.0, np.sqrt)
COSINE = Measure("cosine", 0.5, _half, is_spherical=True)
HAVERSINE = Measure("haversine", EARTH_RADIUS**2, _kilometres, is_spherical=True)


def measure_of(steps: ColumnSteps) -> Measure:
    return HAVERSINE if steps.find(Sphere) else COSINE if steps.find(Normalize) else EUCLIDEAN
