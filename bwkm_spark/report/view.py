"""What the report shows of a fit: few clusters and, of sparse rows, few features."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio
from bwkm_spark.core.matrix import Matrix, Sparse
from bwkm_spark.core.result import Description, Profile
from bwkm_spark.core.rows import Encoding, Points
from bwkm_spark.model.geometry import Geometry

_DESCRIBED, _MARKED = 200, 1000
_TRAITS, _SPARSE_TRAITS = 3, 8
# Sparse rows are drawn by the features that vary most, and those that describe the clusters.
_VARYING = 256


@dataclass(frozen=True)
class View:
    """The figures that the report draws. Arrays are dense over `names`, in the input's units."""

    names: list[str]
    sizes: Ints  # of all clusters
    marked: Ints  # the largest, ascending
    centers: Floats  # of those
    traits: dict[int, list[tuple[int, float]]]  # of fewer: places in `names`, and their scores
    profile: Profile
    label: Ints  # of the preview's rows
    scale: Floats | None
    is_sparse: bool
    categories: dict[int, tuple[str, str]]  # by place in `names`: the column and the value
    telling: list[str]  # the names among the traits

    @classmethod
    def of(cls, fit: Description, geometry: Geometry) -> "View":
        space, profile, order = fit.space, fit.profile, np.argsort(-fit.sizes, kind="stable")
        described, marked = np.sort(order[:_DESCRIBED]), np.sort(order[:_MARKED])
        label = geometry.index.search(space.scaled(profile.preview.x)).label
        centers, scale, kept = space.unmap(fit.centers[marked]), space.scale, None
        if geometry.is_sparse:
            top = geometry.top_features(_SPARSE_TRAITS, described)
            spread = geometry.baseline[1:2]
            varying = spread.indices[np.argsort(-spread.values, kind="stable")[:_VARYING]]
            kept = np.unique(np.concatenate([[0], varying, *(features for features, _ in top)]))

            def dense(x: Matrix) -> Floats:
                return Sparse.of(x).dense(kept)

            preview = Points.of(dense(profile.preview.x))
            profile = Profile(dense(profile.mean)[0], dense(profile.std)[0], preview)
            centers, top = dense(centers), [(np.searchsorted(kept, at), z) for at, z in top]
            scale = None if scale is None else np.where((s := dense(scale)[0]) > 0, s, 1)
        else:
            own = centers[np.searchsorted(marked, described)]
            scores = ratio(own - profile.mean, profile.std)
            top = [_traits(score, space.encoding) for score in scores]
        traits = {
            i: list(zip(at.tolist(), z.tolist(), strict=True))
            for i, (at, z) in zip(described.tolist(), top, strict=True)
        }
        known, features = geometry.names, range(space.features) if kept is None else kept.tolist()
        names = [known[j] if known else space.feature_name(j) for j in features]
        pairs = space.encoding.category_labels(space.columns) if space.encoding else {}
        categories = {place: pairs[j] for place, j in enumerate(features) if j in pairs}
        return cls(
            names=names,
            sizes=fit.sizes,
            marked=marked,
            centers=centers,
            traits=traits,
            profile=profile,
            label=label,
            scale=scale,
            is_sparse=geometry.is_sparse and not space.encoding,
            categories=categories,
            telling=[names[j] for own in traits.values() for j, _ in own],
        )


def _traits(score: Floats, encoding: Encoding | None) -> tuple[Ints, Floats]:
    """The most telling numbers, and then the category of each column that stands out most."""
    starts = encoding.starts.tolist() if encoding else [len(score)]
    best = np.argsort(-np.abs(score[: starts[0]]), kind="stable")[:_TRAITS]
    each = np.array([a + score[a:b].argmax() for a, b in pairwise(starts)], np.int64)
    at = np.r_[best, each[np.argsort(-score[each], kind="stable")[:_TRAITS]]]
    return at, score[at]
