"""What a model has learnt, and which features set each of its clusters apart."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio
from bwkm_spark.core.kmeans import Index, Probes, index_of
from bwkm_spark.core.passes import ByColumn
from bwkm_spark.core.result import Fit
from bwkm_spark.core.rows import Points
from bwkm_spark.core.sparse import Matrix, Sparse

# A feature that is 0 in more rows than this, as a word is, stands out only by being there.
_OFTEN_ZERO = 0.25


@dataclass(frozen=True)
class Geometry:
    centers: Any  # (k, d) after scaling; the arrays are all dense, or all Sparse
    cosine: bool = False
    scale: Any = None  # (d,)
    probes: Probes | None = None
    names: list[str] | None = None  # of a vector's features
    baseline: Any = None  # (3, d) after scaling: mean, deviation, and the share that is not 0

    @classmethod
    def of(cls, fit: Fit, names: list[str] | None) -> "Geometry":
        space = fit.space
        return cls(fit.centers, space.cosine, space.scale, fit.probes, names, _baseline(fit))

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.centers, Sparse)

    @cached_property
    def index(self) -> Index:
        return index_of(self.centers, self.probes, self.cosine)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "index"}

    def top_features(self, n: int, clusters: Ints) -> list[tuple[Ints, Floats]]:
        """For each, the features furthest from the overall mean, and by how many deviations."""
        baseline = Sparse.of(_described(self.centers) if self.baseline is None else self.baseline)
        used, found = baseline[1:2].columns, []
        mean, deviation, filled = baseline.dense(used)
        for i in clusters.tolist():
            center = Sparse.of(self.centers[i : i + 1]).dense(used)[0]
            score = (center - mean) / deviation
            counts = (filled >= 1 - _OFTEN_ZERO) | (np.abs(center) > np.abs(mean))
            at = np.flatnonzero(counts & (score != 0))
            at = at[np.argsort(-np.abs(score[at]), kind="stable")[:n]]
            found.append((used[at], score[at]))
        return found


def _described(rows: Matrix) -> Sparse:
    return Sparse.concat(ByColumn().reduce(Points.of(rows))[0].described(rows.shape[1]))


def _baseline(fit: Fit) -> Matrix:
    """Cosine centres are means made longer, so the rows' moments are made longer to match."""
    space, profile = fit.space, fit.profile
    centers: Matrix = fit.centers
    if isinstance(centers, Sparse):
        moments = Sparse.concat([Sparse.of(profile.mean), Sparse.of(profile.deviation)])
        overall = centers.with_values(centers.values * fit.sizes[centers.owner])
        middle = np.bincount(overall.places(overall.used()), overall.values)
        lengths = np.linalg.norm(middle), np.sqrt(moments.norms[0])
    else:
        moments = Sparse.of(np.array([profile.mean, profile.deviation]))
        lengths = (
            np.linalg.norm(fit.sizes.astype(centers.dtype) @ centers),
            np.sqrt(moments.norms[0]),
        )
    if space.cosine:
        longer = ratio(np.array([lengths[0] / fit.sizes.sum()]), np.array([lengths[1]]))[0]
        moments = moments.with_values(moments.values * max(longer, 1))
    elif space.scale is not None:
        scale = Sparse.of(space.scale if isinstance(centers, Sparse) else space.scale[None])
        moments = moments.with_values(moments.values / scale.at(moments, 1.0))
    if isinstance(centers, Sparse):
        return Sparse.concat([moments, _described(profile.preview.x)[2:]])
    return np.vstack([moments.dense(), (profile.preview.x != 0).mean(axis=0)])
