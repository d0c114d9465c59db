"""The columns that transform adds."""

from collections.abc import Iterable
from dataclasses import dataclass

from bwkm_spark.core.errors import InputError, check_count
from bwkm_spark.core.settings import Settings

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
    def of(cls, settings: Settings) -> "Outputs":
        check_count("numNearest", settings.num_nearest)
        return cls(
            cluster=settings.prediction_col,
            distance=settings.distance_col or "",
            nearest=settings.nearest_col or "",
            outlier_score=settings.outlier_score_col or "",
            num_nearest=int(settings.num_nearest),
        )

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
