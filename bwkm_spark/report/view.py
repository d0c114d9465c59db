"""What the report shows of a fit: few clusters and, of sparse rows, few features."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio
from bwkm_spark.core.features import Log, OneHot, Scale, Sphere, Weigh, signed_exp
from bwkm_spark.core.matrix import Matrix, Sparse
from bwkm_spark.core.result import Description, Overview
from bwkm_spark.core.rows import HAVERSINE, Points
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.report.naming import is_embedding

# The table describes so many of the largest clusters, which a reader can still scroll through.
_DESCRIBED = 200
# The picture marks the centres of so many.
_MARKED = 1000
# A cluster is described by so many numbers, and as many categories.
_TRAITS = 3
# A topic takes more words than that.
_SPARSE_TRAITS = 8
# Sparse rows are drawn by the features that vary most, and those that describe the clusters.
_VARYING = 256


@dataclass(frozen=True)
class View:
    """The figures that the report draws.

    Arrays are dense over `names`, in the input's units or their logs. Places stay on the sphere.
    """

    names: list[str]
    sizes: Ints  # of all clusters
    marked: Ints  # the largest, ascending
    centers: Floats  # of those
    traits: dict[int, list[tuple[int, float]]]  # of fewer: places in `names`, and their scores
    overview: Overview
    label: Ints  # of the preview's rows
    scale: Floats | None  # the input's units in one unit of distance, if they differ
    is_sparse: bool
    categories: dict[int, tuple[str, str]]  # by place in `names`: the column and the value
    telling: list[str]  # the names among the traits
    logs: list[int]  # the places in `names` that are on the log scale
    are_columns: bool  # the names are those of plain columns, and distances are Euclidean
    is_embedding: bool
    geometry: Geometry

    @property
    def is_place(self) -> bool:
        """Whether a row is a latitude and a longitude."""
        return self.geometry.measure == HAVERSINE

    def shown(self, value: float, j: int) -> float:
        """Convert a value of the feature at this place to the input's units."""
        return float(signed_exp(np.array(value))) if j in self.logs else value

    @classmethod
    def of(cls, fit: Description, geometry: Geometry) -> "View":
        space, order = fit.space, np.argsort(-fit.sizes, kind="stable")
        described, marked = np.sort(order[:_DESCRIBED]), np.sort(order[:_MARKED])
        label = geometry.index.search(fit.overview.preview.x).label
        undo, one_hot = space.steps.without(Log, Sphere).undo, space.steps.find(OneHot)
        mean, std, rows = map(undo, (fit.overview.mean, fit.overview.std, fit.overview.preview.x))
        centers = undo(fit.centers[marked])
        if geometry.is_sparse:
            top = geometry.top_features(_SPARSE_TRAITS, described)
            spread = geometry.baseline[1:2]
            varying = spread.indices[np.argsort(-spread.values, kind="stable")[:_VARYING]]
            kept = np.unique(np.concatenate([[0], varying, *(features for features, _ in top)]))

            def dense(x: Matrix) -> Floats:
                return Sparse.of(x).dense(kept)

            mean, std, rows = dense(mean)[0], dense(std)[0], dense(rows)
            centers, top = dense(centers), [(np.searchsorted(kept, at), z) for at, z in top]
            unit = Sparse.ordered(0 * kept, kept, np.ones(len(kept)), (1, space.features))
            scale = dense(undo(unit))[0]
        else:
            own = centers[np.searchsorted(marked, described)]
            top = [_traits(score, one_hot) for score in ratio(own - mean, std)]
            kept, scale = np.arange(space.steps.center_length), undo(np.ones(space.features))
        if space.steps.find(Sphere) or is_embedding(geometry, space):
            top = [(kept[:0], scale[:0])] * len(described)
        traits = {
            i: list(zip(at.tolist(), z.tolist(), strict=True))
            for i, (at, z) in zip(described.tolist(), top, strict=True)
        }
        known = space.steps.feature_names or geometry.steps.names  # a Vector's attributes
        names = [known[j] if known else space.feature_name(j) for j in kept.tolist()]
        pairs = one_hot.labels(space.columns) if one_hot else {}
        categories = {place: pairs[j] for place, j in enumerate(kept.tolist()) if j in pairs}
        log = space.steps.find(Log)
        return cls(
            names=names,
            sizes=fit.sizes,
            marked=marked,
            centers=centers,
            traits=traits,
            overview=Overview(mean, std, Points.of(rows)),
            label=label,
            scale=scale if space.steps.find(Scale) or space.steps.find(Weigh) else None,
            is_sparse=geometry.is_sparse and not one_hot,
            categories=categories,
            telling=[names[j] for own in traits.values() for j, _ in own],
            logs=np.flatnonzero(np.isin(kept, log.columns if log else [])).tolist(),
            are_columns=not (space.vector_column or space.measure.is_spherical),
            is_embedding=is_embedding(geometry, space),
            geometry=geometry,
        )


def _traits(score: Floats, one_hot: OneHot | None) -> tuple[Ints, Floats]:
    """The most telling numbers, and then the category of each column that stands out most."""
    starts = one_hot.starts.tolist() if one_hot else [len(score)]
    best = np.argsort(-np.abs(score[: starts[0]]), kind="stable")[:_TRAITS]
    each = np.array([a + score[a:b].argmax() for a, b in pairwise(starts)], np.int64)
    at = np.r_[best, each[np.argsort(-score[each], kind="stable")[:_TRAITS]]]
    return at, score[at]
