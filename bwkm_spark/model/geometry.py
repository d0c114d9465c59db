"""What a model has learnt, and which features set each of its clusters apart."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import ColumnSteps, Fill, Log, OneHot
from bwkm_spark.core.kmeans import Index, Probes, index_of
from bwkm_spark.core.matrix import Sparse, rows_of, shifts, stacked
from bwkm_spark.core.passes import moments_of
from bwkm_spark.core.result import Fit
from bwkm_spark.core.rows import COSINE, HAVERSINE, Measure, Points, measure_of
from bwkm_spark.core.scores import SampleEvaluator
from bwkm_spark.model.outliers import OutlierScales

# A feature that is 0 in more rows than this, as a word is, stands out only by being there.
_OFTEN_ZERO = 0.25
# So many sampled rows give their mean distance to within about 1%.
_USUAL_ROWS = 10_000
# A way that has been halved so often is lost in the last bit of its start.
_HALVINGS = 64
NO_MEAN_PLACE = (
    'handleInvalid="impute" cannot fill in a place, since a mean latitude or longitude is no guess '
    'at where a row is. Set handleInvalid="skip" to leave such rows out.'
)


@dataclass(frozen=True)
class DriftBaseline:
    """What the fitted rows were like, to compare later rows with."""

    sizes: list[int]
    mean_distance: float
    is_exact: bool  # or else that distance is the sample's


@dataclass(frozen=True)
class Geometry:
    """What a model has learnt."""

    centers: Any  # (k, d) points; the arrays are all dense, or all Sparse
    steps: ColumnSteps
    probes: Probes | None = None
    baseline: Any = None  # (3, d) of the points: mean, deviation, and the share that is not 0
    drift_baseline: DriftBaseline | None = None
    penalties: Floats | None = None  # (k,) added to the squared distances to assign a row
    spreads: Floats | None = None  # (k,) the fitted rows' root mean square distances
    weights: Floats | None = None  # (k,) the fitted rows' total weight in each cluster

    @classmethod
    def of(cls, fit: Fit, attributes: tuple[str, ...] | None = None) -> "Geometry":
        """Take what a fit has learnt. `attributes` are the names of a Vector's values."""
        steps, sample = fit.space.steps, SampleEvaluator(fit, _USUAL_ROWS)
        distances = fit.space.measure.distance(fit.index.search(sample.rows.x).squared)
        distance = float(sample.rows.count @ distances / sample.rows.count.sum())
        return cls(
            centers=fit.centers,
            steps=replace(steps, names=steps.names or attributes),
            probes=fit.probes,
            baseline=_baseline(fit),
            drift_baseline=DriftBaseline(fit.sizes.tolist(), distance, sample.is_whole),
            penalties=fit.penalties,
            spreads=fit.spreads,
            weights=fit.weights,
        )

    @property
    def measure(self) -> Measure:
        return measure_of(self.steps)

    def steps_with_fill(self) -> ColumnSteps:
        """Give steps that impute. A fit that learnt no means for that has them in its baseline."""
        if self.steps.find(Fill):
            return self.steps
        if self.measure == HAVERSINE:
            raise InputError(NO_MEAN_PLACE)
        if self.baseline is None or self.measure == COSINE or self.is_sparse:
            raise InputError(
                "This model does not have the means of its features, so it cannot impute. Fit "
                'it again with handleInvalid="impute", or set handleInvalid="skip".'
            )
        return self.steps.with_step(Fill(self.steps.without(Log).undo(self.baseline[0])))

    def outlier_scales(self) -> OutlierScales:
        if self.spreads is None:
            raise InputError(
                "This model was saved without its clusters' spreads, which the outlier score "
                "needs. Refit it, with its centres as initialCenters or with --init-from."
            )
        return OutlierScales.of(self.centers, self.measure, self.spreads, self.weights)

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.centers, Sparse)

    @cached_property
    def index(self) -> Index:
        return index_of(self.centers, self.probes, self.measure.is_spherical, self.penalties)

    def centers_in_input_units(self) -> Any:
        """Undo the scaling. Sparse centres stay sparse."""
        return self.steps.undo(self.centers)

    def _centers_among(self, other: "Geometry") -> Any:
        """Convert the centres to the input's units, in the categories of another model."""
        centers, own = self.centers_in_input_units(), self.steps.find(OneHot)
        if own and (theirs := other.steps.find(OneHot)):
            centers = theirs.carried_over(centers, own)
        return centers

    def shifts_from(self, earlier: "Geometry") -> Floats:
        """Compute how far each centre lies from the earlier one of its id.

        That is in the input's units, or for places in kilometres.
        """
        if self.measure == earlier.measure == HAVERSINE:
            return HAVERSINE.distance(shifts(earlier.centers, self.centers) ** 2)
        after = self.centers_in_input_units()
        return shifts(rows_of(after).same_form(earlier._centers_among(self)), after)

    def moved_to_others(self, earlier: "Geometry") -> dict[int, int]:
        """Map each id whose centre lies nearer to another earlier one than its own, to that id."""
        centers = rows_of(earlier.centers).same_form(self._centers_among(earlier))
        index = index_of(earlier.centers, None, earlier.measure.is_spherical, None)
        found = index.search(earlier.steps.from_input_units.apply(centers))
        own = index.squared_to(found.x, np.arange(len(index)))
        return {i: int(found.label[i]) for i in np.flatnonzero(found.squared < own).tolist()}

    def held_back(self, earlier: "Geometry") -> "Geometry":
        """Move centres back towards their earlier selves, until none is nearer to another's."""
        start = self.steps.from_input_units.apply(earlier._centers_among(self))
        held = self
        for share in 0.5 ** np.arange(1, _HALVINGS + 1):
            if not (ids := list(held.moved_to_others(earlier))):
                return held
            centers = held.centers.copy()
            centers[ids] = start[ids] + share * (self.centers[ids] - start[ids])
            held = replace(self, centers=centers)
        return held

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "index"}

    def top_features(self, n: int, clusters: Ints) -> list[tuple[Ints, Floats]]:
        """Find each cluster's features furthest from the overall mean, in standard deviations."""
        if self.measure == HAVERSINE:
            raise InputError("A place has no features that set it apart. Read clusterCenters().")
        baseline = self.baseline
        if baseline is None:  # the model was saved without it, and the centres must do
            baseline = _with_filled_share(moments_of(Points.of(self.centers)), self.centers)
        baseline = Sparse.of(baseline)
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


def _baseline(fit: Fit) -> Any:
    """Describe the fitted rows in the centres' space: mean, deviation and share of non-zeros."""
    overview = fit.overview
    if fit.space.dense_features and not fit.space.cosine:
        return np.array([overview.mean, overview.std, (overview.preview.x != 0).mean(axis=0)])
    moments = Sparse.concat([Sparse.of(overview.mean), Sparse.of(overview.std)])
    if fit.space.cosine:
        moments = lengthened(moments, fit.centers, fit.sizes)
    return _with_filled_share(moments, overview.preview.x)


def lengthened(moments: Sparse, centers: Any, sizes: Ints) -> Sparse:
    """Make the rows' moments longer, to match cosine centres, which are means made longer."""
    length = np.sqrt(rows_of(_mean(centers, sizes)).norms)
    longer = ratio(length, np.sqrt(moments.norms[:1]))[0]
    return moments.with_values(moments.values * max(longer, 1))


def _with_filled_share(moments: Sparse, x: Any) -> Any:
    """Add the share of rows in which each feature is not 0, and convert to the form of x."""
    filled = _mean(rows_of(x).mapped(lambda values: 1.0 * (values != 0)), np.ones(len(x)))
    return stacked([rows_of(filled).same_form(moments), filled])


def _mean(x: Any, weight: Any) -> Any:
    """Compute the weighted mean of the rows, as one row."""
    zero = rows_of(x[:1]).mapped(np.zeros_like)
    sums = rows_of(x).sums_by(np.zeros(len(x), np.int64), weight, zero)
    return rows_of(sums).divided(weight.sum(keepdims=True))
