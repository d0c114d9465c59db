"""The columns that a fit or a model reads."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.features import (
    ColumnStats,
    ColumnSteps,
    Fill,
    Log,
    Normalize,
    OneHot,
    Sphere,
    Weigh,
    check_place,
)
from bwkm_spark.core.limits import stays_sparse
from bwkm_spark.core.rows import Space, SparseSpace
from bwkm_spark.core.settings import Settings
from bwkm_spark.model.geometry import NO_MEAN_PLACE, Geometry


@dataclass(frozen=True)
class Input:
    """Which columns to read, and what becomes of an invalid row."""

    features: str | Sequence[str]
    weight: str | None = None
    categorical: Sequence[str] = ()
    settings: Settings = Settings()
    is_for_digest: bool = False  # its categories stay dense, and its means are not yet needed

    @classmethod
    def of(cls, settings: Settings) -> "Input":
        """Read the params that name the input's columns."""
        columns, column = settings.features_cols, settings.features_col
        categorical = settings.categorical_cols or []
        for param, names in {"featuresCols": columns, "categoricalCols": categorical}.items():
            if names and column != Settings.features_col:
                raise InputError(
                    f"Both featuresCol ({column!r}) and {param} ({listed(names)}) are set. Set "
                    "only one, and name plain number columns in featuresCols."
                )
        for name in set(categorical) & set(columns or []):
            raise InputError(
                f"Column {name!r} is in both featuresCols and categoricalCols. Keep it in one."
            )
        features = columns or ([] if categorical else column)
        return cls(features, settings.weight_col or None, categorical, settings)

    @property
    def imputes(self) -> bool:
        return self.settings.handle_invalid == "impute"

    @property
    def needs_column_stats(self) -> bool:
        """Whether a fit must first learn its categories or means."""
        return self.imputes or bool(self.categorical)

    @property
    def may_be_sparse(self) -> bool:
        """Whether a fit may hold its rows sparse, if most of their values are 0."""
        has_dense_codes = self.categorical and (self.settings.size_limits or self.is_for_digest)
        return not (self.settings.strategy == "paper" or has_dense_codes)

    def fit_space(self, width: int, stats: ColumnStats | None = None, non_zeros: int = 0) -> Space:
        """Make a fit's space, for packed rows of this width. With `non_zeros`, they are sparse."""
        names = None if isinstance(self.features, str) else (*self.features, *self.categorical)
        steps = self._first_steps(ColumnSteps(width, names))
        if stats:
            steps = steps.with_step(Fill(stats.means))
            if not self.is_for_digest or self.settings.distance_measure == "cosine":
                self.check_means(stats)
        if stats and stats.categories:
            one_hot = OneHot(len(stats.means), stats.categories)
            if self.may_be_sparse and stays_sparse(one_hot.length(width), width):
                one_hot, non_zeros = replace(one_hot, is_sparse=True), width
            steps = steps.with_step(one_hot)
        if weights := self.settings.feature_weights:
            factors = np.ones(width)
            factors[_positions("featureWeights", weights, names)] = np.sqrt([*weights.values()])
            features = [1] * steps.numbers + [column.features for column in steps.categories]
            steps = steps.with_step(Weigh(factors.repeat(features)))
        if self.settings.distance_measure == "cosine":
            steps = steps.with_step(Normalize())
        return self._space(steps, non_zeros, refuses_unseen=False)

    def check_means(self, stats: ColumnStats) -> None:
        """Refuse a number that has no mean."""
        if not stats.has_values.all():
            name = self.numbers_space(len(stats.means)).value_name(int(stats.has_values.argmin()))
            raise InputError(
                f"{name} has no value in any row with weight, so it has no mean to fill its "
                "missing values with. Leave it out."
            )

    def vector_space(self, width: int, non_zeros: float) -> Space:
        """Make a fit's space for Vectors with so many values that are not 0, on average."""
        if not stays_sparse(width, non_zeros):
            return self.fit_space(width)
        return self.fit_space(width, non_zeros=1 << max(math.ceil(non_zeros) - 1, 0).bit_length())

    def numbers_space(self, numbers: int) -> Space:
        """Make the space in which a fit learns the means and deviations of its numbers."""
        names = None if isinstance(self.features, str) else tuple(self.features)
        return self._space(self._first_steps(ColumnSteps(numbers, names)), 0, refuses_unseen=False)

    def _first_steps(self, steps: ColumnSteps) -> ColumnSteps:
        """Add the steps that come before any that a fit learns."""
        numbers = () if isinstance(self.features, str) else self.features
        if logs := self.settings.log_cols:
            steps = steps.with_step(Log(np.sort(_positions("logCols", logs, numbers))))
        if self.settings.distance_measure == "haversine":
            check_place(numbers, self.categorical)
            if self.imputes:
                raise InputError(NO_MEAN_PLACE)
            steps = steps.with_step(Sphere())
        return steps

    def model_space(self, geometry: Geometry) -> Space:
        """Make a model's space, and check that these columns suit it."""
        steps = geometry.steps_with_fill() if self.imputes else geometry.steps.without(Fill)
        if not isinstance(self.features, str) and len(self.features) != steps.numbers:
            raise InputError(
                f"featuresCols names {len(self.features)} columns, but the model was fitted on "
                f"{steps.numbers} features. Name the same columns as in the fit."
            )
        if len(self.categorical) != len(steps.categories):
            raise InputError(
                f"categoricalCols names {len(self.categorical)} column(s), but the model was "
                f"fitted on {len(steps.categories)}. Name the same columns as in the fit."
            )
        if not isinstance(self.features, str):
            fitted, n = steps.names or (*self.features, *self.categorical), steps.numbers
            numbers = _in_fitted_order("featuresCols", self.features, fitted[:n])
            categorical = _in_fitted_order("categoricalCols", self.categorical, fitted[n:])
            steps = replace(steps, names=(*numbers, *categorical))
        non_zeros = (steps.width if steps.categories else 1) if geometry.is_sparse else 0
        return self._space(steps, non_zeros, self.settings.handle_unseen == "error")

    def _space(self, steps: ColumnSteps, non_zeros: int, refuses_unseen: bool) -> Space:
        space = Space(
            steps,
            vector_column=self.features if isinstance(self.features, str) else None,
            weight_column=self.weight,
            skip_invalid=self.settings.handle_invalid == "skip",
            refuses_unseen=refuses_unseen,
        )
        return SparseSpace(**vars(space), non_zeros=non_zeros) if non_zeros else space

    def in_order_of(self, space: Space) -> "Input":
        """Name the plain columns in the order in which this space has them."""
        if space.vector_column:
            return self
        columns, n = space.columns, space.steps.numbers
        return replace(self, features=list(columns[:n]), categorical=list(columns[n:]))


def _positions(param: str, names: Iterable[str], columns: Sequence[str] | None) -> list[int]:
    """Find the positions of these names among the features' columns, in any letter case."""
    positions: list[int] = []
    for name in names:
        exact = [j for j, own in enumerate(columns or []) if own == name]
        found = exact or [j for j, own in enumerate(columns or []) if own.lower() == name.lower()]
        if len(found) != 1:
            known = f"one of {listed(columns)}" if columns else "a plain column"
            raise InputError(
                f"{param} names {name!r}, which is not {known}. Correct it, or name it in "
                "featuresCols too."
            )
        if found[0] in positions:
            raise InputError(f"{param} names {name!r} twice. Name each column once.")
        positions += found
    return positions


def _in_fitted_order(param: str, given: Sequence[str], fitted: Sequence[str]) -> Sequence[str]:
    """Order the columns as in the fit. One of a new name stands for the column in its place."""
    fold = str.lower if len(set(map(str.lower, fitted))) == len(fitted) else str
    by_name, wanted = {fold(name): name for name in given}, list(map(fold, fitted))
    if by_name.keys() == set(wanted):
        return [by_name[name] for name in wanted]
    for name, own in zip(map(fold, given), wanted, strict=True):
        if name != own and name in wanted:
            raise InputError(
                f"{param} names {listed(given)}, but the model was fitted on {listed(fitted)}. "
                "Name the same columns, or put each renamed one in the place of its old name."
            )
    return given
