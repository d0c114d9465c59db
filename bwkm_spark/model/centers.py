"""Centres as users get them: in the input's units, and tagged with their categories."""

from collections.abc import Iterable
from typing import Any

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.features import OneHot
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.model.geometry import Geometry


class Centers(list[Any]):
    """A list of centres that knows which category each of their values stands for."""

    def __init__(self, rows: Iterable[Any], one_hot: OneHot) -> None:
        super().__init__(rows)
        self.one_hot = one_hot


def with_categories(centers: Any, one_hot: OneHot | None) -> Any:
    """Tag centres with any categories, so that a refit finds each one's place."""
    return Centers(centers, one_hot) if one_hot else centers


def listed_centers(geometry: Geometry) -> list[Floats]:
    """List a model's centres by id, as dense arrays."""
    dense = rows_of(geometry.centers_in_input_units()).dense()
    rows: list[Floats] = with_categories(list(dense), geometry.steps.find(OneHot))
    return rows
