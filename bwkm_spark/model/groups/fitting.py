"""Fitting one group's rows, and making its record."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwkm_spark.core.engine import SHORT_OF_ROWS
from bwkm_spark.core.errors import NoValidRows
from bwkm_spark.core.features import OneHot
from bwkm_spark.core.fitting.choosing import suggest_k
from bwkm_spark.core.result import Fit
from bwkm_spark.core.scores import SampleEvaluator
from bwkm_spark.core.small import fit_each
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.model.groups.groups import packed
from bwkm_spark.model.input import Input
from bwkm_spark.model.local_rows.source import LocalTable


@dataclass(frozen=True)
class GroupFit:
    """How each group is fitted."""

    spec: Input  # whose settings have any initial centres as a matrix
    ks: list[int] | None  # from which each group chooses
    initial_categories: OneHot | None  # of the initial centres
    attributes: tuple[str, ...] | None  # the names of a Vector's values

    def __call__(self, rows: LocalTable) -> dict[str, Any]:
        """Fit the rows, and give the group's record, but for its key."""
        source, settings = rows.source(self.spec), self.spec.settings
        if self.initial_categories and (one_hot := source.space.steps.find(OneHot)):
            centers = one_hot.carried_over(settings.initial_centers, self.initial_categories)
            settings = replace(settings, initial_centers=centers)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", SHORT_OF_ROWS)  # the record says so
            try:
                return self.record(fit_each(source, settings, self.ks))
            except NoValidRows:
                return empty_record(len(rows))

    def record(self, fits: list[Fit]) -> dict[str, Any]:
        """Describe the fit of the only k, or that of the k which suits the group."""
        by_k = dict(zip(self.ks or [self.spec.settings.k], fits, strict=True))
        k, stands_out = min(by_k), None
        if self.ks:
            sample = SampleEvaluator(fits[-1])
            silhouettes = {k: sample.score(fit.index)[1].silhouette for k, fit in by_k.items()}
            suggestion = suggest_k(by_k, silhouettes, sample.rows)
            k, stands_out = suggestion.k, suggestion.stands_out
        fit = by_k[k]
        geometry = Geometry.of(fit, self.attributes)
        return {
            "k": len(fit.centers),
            "size": int(fit.sizes.sum()),
            "weight": float(fit.weights.sum()),
            "trainingCost": fit.cost,
            "explainedVariance": _explained(fit),
            "meanDistance": geometry.drift_baseline and geometry.drift_baseline.mean_distance,
            "hasFewRows": len(fit.centers) < k,
            "standsOut": stands_out,
            "numSkipped": fit.skipped,
            "numImputed": fit.imputed,
            **packed(geometry),
        }


def empty_record(skipped: int) -> dict[str, Any]:
    """Describe a group that has no valid row, and so no model."""
    counts = {"k": 0, "size": 0, "weight": 0.0, "numSkipped": skipped, "numImputed": 0}
    return {**counts, "hasFewRows": True}


def _explained(fit: Fit) -> float:
    """Compute the share of a single centre's cost that the clusters save."""
    std, measure = fit.overview.std, fit.space.measure
    variance = float(np.square(getattr(std, "values", std)).sum())
    if measure.is_spherical:  # that centre is the mean, made longer
        variance = 2 * variance / (1 + np.sqrt(max(1 - variance, 0)))
    whole = measure.cost_factor * variance * fit.weights.sum()
    return float(np.clip(1 - fit.cost / whole, 0, 1)) if whole else 1.0
