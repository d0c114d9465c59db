"""How some rows compare with the fitted ones."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.features import Sphere
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.rows import HAVERSINE, Space
from bwkm_spark.model.geometry import DriftBaseline, Geometry, lengthened

# A row counts as an outlier at this many times its cluster's usual distance.
OUTLIER_SCORE = 3
# A smaller share counts as this, so that an empty cluster has a logarithm.
_LEAST_SHARE = 1e-4
# Of more features than this, only those that have shifted most are listed.
_MOST_FEATURES = 1000
# Means that differ by less than this share of their size differ by rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class FeatureShift:
    feature: str
    mean: float  # in the input's units
    fit_mean: float
    shift: float  # in the fit's standard deviations; infinite if a constant has changed


@dataclass(frozen=True, kw_only=True)
class Drift:
    """The figures of some scored rows. One that needs what an old model lacks is None."""

    sizes: Ints
    skipped: int
    mean_distance: float | None  # None if no row was scored
    outliers: int | None
    shifts: list[FeatureShift]  # the largest first
    imputed: dict[str, int]  # cells, by column
    unseen: dict[str, int | None]  # None for a column of which the fit kept only some values
    fitted: DriftBaseline | None

    @property
    def psi(self) -> float | None:
        """The population stability index of the clusters' shares."""
        if not (self.fitted and self.sizes.any()):
            return None
        now, before = (
            np.maximum(np.divide(sizes, np.sum(sizes)), _LEAST_SHARE)
            for sizes in (self.sizes, self.fitted.sizes)
        )
        return float((now - before) @ np.log(now / before))

    def clusters(self) -> list[dict[str, Any]]:
        fitted = self.fitted.sizes if self.fitted else []
        now, before = int(self.sizes.sum()) or 1, sum(fitted) or 1
        return [
            {
                "cluster": i,
                "size": size,
                "share": size / now,
                "fitShare": fitted[i] / before if fitted else None,
            }
            for i, size in enumerate(self.sizes.tolist())
        ]

    def figures(self) -> dict[str, Any]:
        """Name the figures as users know them."""
        return {
            "psi": self.psi,
            "numRows": int(self.sizes.sum()),
            "numSkipped": self.skipped,
            "numOutliers": self.outliers,
            "numImputed": sum(self.imputed.values()),
            "numUnseen": sum(filter(None, self.unseen.values())),
            "meanDistance": self.mean_distance,
            "fitMeanDistance": self.fitted and self.fitted.mean_distance,
            "isFitMeanDistanceExact": self.fitted and self.fitted.is_exact,
            "imputed": self.imputed,
            "unseen": self.unseen,
            "clusters": self.clusters(),
            "features": [
                {"feature": s.feature, "mean": s.mean, "fitMean": s.fit_mean, "shift": s.shift}
                for s in self.shifts
            ],
        }


def feature_shifts(geometry: Geometry, space: Space, mean: Any, sizes: Ints) -> list[FeatureShift]:
    """Compare the mean of some points, in clusters of these sizes, with the fitted points'."""
    now, before = Sparse.of(mean), Sparse.of(geometry.baseline)[:2]
    now = lengthened(now, geometry.centers, sizes) if space.cosine else now
    moments = Sparse.concat([now, before])
    if space.measure == HAVERSINE:
        return _of_places(moments.dense(), space)
    used = moments.used() if geometry.is_sparse else np.arange(space.features)
    values, means = moments.dense(used), space.steps.undo(moments[:2]).dense(used)
    is_same = np.isclose(values[0], values[1], rtol=_ROUNDING, atol=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = np.where(is_same, 0, (values[0] - values[1]) / values[2])
    names = space.steps.feature_names or geometry.steps.names  # a Vector's attributes
    return [
        FeatureShift(
            names[used[j]] if names else space.feature_name(used[j]),
            mean=float(means[0, j]),
            fit_mean=float(means[1, j]),
            shift=float(shift[j]),
        )
        for j in np.argsort(-np.abs(shift), kind="stable")[:_MOST_FEATURES]
    ]


def _of_places(moments: Floats, space: Space) -> list[FeatureShift]:
    """Measure the move to the north and to the east, against the places' whole spread."""
    now, before, std = moments
    means, spread = space.steps.undo(moments[:2]).T.tolist(), math.hypot(*std)
    moves = (Sphere.axes_at(before)[1:] @ (now - before)).tolist()
    shifts = [
        0.0 if abs(move) < _ROUNDING else move / spread if spread else math.copysign(math.inf, move)
        for move in moves
    ]
    found = (
        FeatureShift(space.feature_name(j), means[j][0], means[j][1], shifts[j]) for j in range(2)
    )
    return sorted(found, key=lambda own: -abs(own.shift))
