"""What a model has learnt, and which features set each of its clusters apart."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.kmeans import Index, Probes, index_of
from bwkm_spark.core.passes import ColumnStatsPass
from bwkm_spark.core.result import Fit
from bwkm_spark.core.rows import Encoding, Points, Space, SparseSpace
from bwkm_spark.core.scores import SampleRunner, measure
from bwkm_spark.core.sparse import Matrix, Sparse, shifts

# A feature that is 0 in more rows than this, as a word is, stands out only by being there.
_OFTEN_ZERO = 0.25
# So many sampled rows give their mean distance to within about 1%.
_USUAL_ROWS = 10_000


@dataclass(frozen=True)
class DriftBaseline:
    """What the fitted rows were like, to compare later rows with."""

    sizes: list[int]
    mean_distance: float
    is_exact: bool  # or else that distance is the sample's


@dataclass(frozen=True)
class Geometry:
    centers: Any  # (k, d) after scaling; the arrays are all dense, or all Sparse
    cosine: bool = False
    scale: Any = None  # (d,)
    probes: Probes | None = None
    names: list[str] | None = None  # of the fitted features, unless some are categories
    baseline: Any = None  # (3, d) after scaling: mean, deviation, and the share that is not 0
    encoding: Encoding | None = None
    drift_baseline: DriftBaseline | None = None

    @classmethod
    def of(cls, fit: Fit, names: list[str] | None) -> "Geometry":
        space = fit.space
        own = cls(fit.centers, space.cosine, space.scale, fit.probes, names, _baseline(fit))
        sample = SampleRunner.of(fit, _USUAL_ROWS)
        distance = measure(sample, own.index, space)[0].mean_distance
        drift_baseline = DriftBaseline(fit.sizes.tolist(), distance, sample.is_whole)
        return replace(own, encoding=space.encoding, drift_baseline=drift_baseline)

    def for_imputing(self) -> Encoding:
        """Get an encoding with the fit's means. A fit that filled none has them in its baseline."""
        if self.encoding:
            return self.encoding
        if self.baseline is None or self.cosine or self.is_sparse:
            raise InputError(
                "This model does not have the means of its features, so it cannot impute. Fit "
                'it again with handleInvalid="impute", or set handleInvalid="skip".'
            )
        return Encoding(self.baseline[0] * (1 if self.scale is None else self.scale))

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.centers, Sparse)

    @cached_property
    def index(self) -> Index:
        return index_of(self.centers, self.probes, self.cosine)

    def centers_in_input_units(self) -> Matrix:
        """Undo the scaling. Sparse centres stay sparse."""
        space = (SparseSpace if self.is_sparse else Space)(self.centers.shape[1], scale=self.scale)
        return space.unmap(self.centers)

    def shifts_from(self, earlier: "Geometry") -> Floats:
        """How far each centre lies from the earlier one of its id, in the input's units."""
        before = earlier.centers_in_input_units()
        if self.encoding and earlier.encoding:
            before = self.encoding.carried_over(before, earlier.encoding)
        return shifts(before, self.centers_in_input_units())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "index"}

    def top_features(self, n: int, clusters: Ints) -> list[tuple[Ints, Floats]]:
        """Find each cluster's features furthest from the overall mean, in standard deviations."""
        baseline = Sparse.of(_described(self.centers) if self.baseline is None else self.baseline)
        used, found = baseline[1:2].indices, []
        mean, std, filled = baseline.dense(used)
        for i in clusters.tolist():
            center = Sparse.of(self.centers[i : i + 1]).dense(used)[0]
            score = (center - mean) / std
            counts = (filled >= 1 - _OFTEN_ZERO) | (np.abs(center) > np.abs(mean))
            at = np.flatnonzero(counts & (score != 0))
            at = at[np.argsort(-np.abs(score[at]), kind="stable")[:n]]
            found.append((used[at], score[at]))
        return found


def _described(rows: Matrix) -> Sparse:
    return Sparse.concat(ColumnStatsPass().reduce(Points.of(rows))[0].described(rows.shape[1]))


def _baseline(fit: Fit) -> Matrix:
    """Describe the fitted rows in the centres' space: mean, deviation and share of non-zeros.

    Cosine centres are means made longer, so the rows' moments are made longer to match.
    """
    space, profile = fit.space, fit.profile
    centers: Matrix = fit.centers
    if isinstance(centers, Sparse):
        moments = Sparse.concat([Sparse.of(profile.mean), Sparse.of(profile.std)])
        overall = centers.with_values(centers.values * fit.sizes[centers.row_ids])
        middle = np.bincount(overall.places(overall.used()), overall.values)
        lengths = np.linalg.norm(middle), np.sqrt(moments.norms[0])
    else:
        moments = Sparse.of(np.array([profile.mean, profile.std]))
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
