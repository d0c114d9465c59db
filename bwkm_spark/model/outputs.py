"""The columns that transform adds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bwkm_spark.core.errors import InputError, check_count

NUM_NEAREST = 5
_PARAMS = "predictionCol", "distanceCol", "nearestCol", "outlierScoreCol"


@dataclass(frozen=True)
class Outputs:
    """The names of the output columns, in their order. One that is not wanted is empty."""

    cluster: str
    distance: str
    nearest: str
    outlier_score: str
    num_nearest: int

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> "Outputs":
        count = NUM_NEAREST if params.get("numNearest") is None else params["numNearest"]
        check_count("numNearest", count)
        cluster, distance, nearest, outlier_score = (params.get(name) or "" for name in _PARAMS)
        return cls(cluster, distance, nearest, outlier_score, int(count))

    @property
    def names(self) -> tuple[str, str, str, str]:
        return self.cluster, self.distance, self.nearest, self.outlier_score

    @property
    def need_distances(self) -> bool:
        return bool(self.distance or self.nearest or self.outlier_score)

    def nearest_count(self, k: int) -> int:
        return min(self.num_nearest, k) if self.nearest else 0

    def check_free(self, columns: Iterable[str], is_case_sensitive: bool) -> None:
        """Refuse a name that the input, or another output, has."""
        fold = str if is_case_sensitive else str.lower
        taken = set(map(fold, columns))
        for param, name in zip(_PARAMS, self.names, strict=True):
            if name and fold(name) in taken:
                raise InputError(
                    f"Output column {name!r} already exists. Drop or rename it, or set "
                    f"{param} to another name."
                )
            taken.add(fold(name))
