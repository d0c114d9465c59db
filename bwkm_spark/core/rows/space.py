"""Which rows are valid, and the space in which their distances are taken."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwkm_spark.core import limits
from bwkm_spark.core.arrays import Floats, Mask
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import MISSING_VALUE, ColumnSteps, Fill, Sphere
from bwkm_spark.core.matrix import Matrix, Sparse, rows_of
from bwkm_spark.core.rows import refusals
from bwkm_spark.core.rows.measures import COSINE, Measure, measure_of
from bwkm_spark.core.rows.points import AnyPoints, Points

# An error shows this many of a row's values, which fit on a line.
_SHOWN_VALUES = 12


def is_valid_weight(weight: Floats) -> Mask:
    """Say which weights are finite and not negative."""
    return (weight >= 0) & (weight < np.inf)


@dataclass(frozen=True)
class Space:
    """The space of dense rows: their column steps, and what becomes of an invalid one."""

    steps: ColumnSteps
    vector_column: str | None = "features"  # None if each packed value has a column of its name
    weight_column: str | None = None
    skip_invalid: bool = False
    refuses_unseen: bool = False  # categories, of a column that kept all those of the fit

    @property
    def width(self) -> int:
        """The length of a packed row."""
        return self.steps.width

    @property
    def features(self) -> int:
        """The length of a point."""
        return self.steps.features

    @property
    def dense_features(self) -> int:
        """The features that are held dense: all, or none."""
        return self.features

    @property
    def point_values(self) -> int:
        """A lower bound on the values that a point takes to work on."""
        return self.features

    @property
    def columns(self) -> tuple[str, ...]:
        """The input columns that hold the features."""
        return (self.vector_column,) if self.vector_column else self.steps.names or ()

    @property
    def measure(self) -> Measure:
        return measure_of(self.steps)

    @property
    def cosine(self) -> bool:
        return self.measure == COSINE

    @property
    def feature_names(self) -> list[str]:
        return [self.feature_name(i) for i in range(self.steps.center_length)]

    def feature_name(self, i: int) -> str:
        names = self.steps.feature_names
        return names[i] if names else f"{self.vector_column}[{i}]"

    def value_name(self, position: Any) -> str:
        """Name a value of a packed row, to begin a message with."""
        if self.vector_column:
            return f"Column {self.vector_column!r}, at position {position},"
        return f"Column {self.columns[position]!r}"

    def sample_size(self, k: int, requested: int | None, only_a_start: bool) -> int:
        """Choose how many distinct rows to sample.

        Centres fitted on s rows cost about k / s more than centres fitted on all, so a few
        thousand rows per centre usually make the first pass the last. Far fewer give a start.
        """
        usual = min(max(100_000, (128 if only_a_start else 4096) * k), limits.SAMPLE_ROWS)
        least = k + min(k, limits.BLOCK_CENTER_VALUES // self.features)
        return max(min(requested or usual, limits.SAMPLE_BYTES // (8 * self.features)), least)

    def row_bytes(self, value_bytes: int) -> int:
        """Estimate the size of a row as it travels."""
        return self.width * value_bytes + 24

    def as_points(self, x: Any) -> Any:
        """Convert to the form of this space's points and centres."""
        return x

    def as_packed(self, x: Any) -> Any:
        """Convert to the form of this space's packed rows. Codes are always held dense."""
        return x if self.steps.categories else self.as_points(x)

    def from_input_units(self, centers: Matrix) -> Any:
        """Make points of centres that are in the input's units. `steps.undo` goes back."""
        return self.steps.from_input_units.apply(self.as_points(centers))

    def no_rows(self) -> AnyPoints:
        return Points.of(self.as_packed(np.zeros((0, self.width))))

    def of_points(self) -> "Space":
        """Make a space for rows that this one has already admitted."""
        return type(self)(ColumnSteps(self.features))

    def admit(self, rows: AnyPoints) -> AnyPoints:
        """Make points of the valid ones among some packed rows."""
        rows = rows.where(self.valid(rows))
        return replace(rows, x=self.steps.apply(rows.x))

    def valid(self, rows: AnyPoints) -> Mask:
        """Say which packed rows can be used. Unless invalid rows are skipped, the first raises."""
        x, weight = rows.x, rows.weight
        valid, is_too_large = is_valid_weight(weight), weight > limits.MAX_WEIGHT
        if self.cosine or not rows_of(x).peak() <= limits.MAX_VALUE:
            peaks = rows_of(self._filled(x)).peaks().astype(np.float64)
            valid &= np.isfinite(peaks) & ((peaks > 0) | (not self.cosine))
            is_too_large |= peaks > limits.MAX_VALUE
        if sphere := self.steps.find(Sphere):  # swapped columns must not lose rows in silence
            outside = sphere.is_outside(x)
            is_too_large |= outside[:, 0] | outside[:, 1]
        for i in np.flatnonzero(np.where(valid, is_too_large, not self.skip_invalid))[:1]:
            raise InputError(self.refusal(rows_of(x[i : i + 1]).dense()[0], float(weight[i])))
        return valid

    def _filled(self, x: Any) -> Any:
        fill = self.steps.find(Fill)
        return fill.apply(x) if fill else x

    def refusal(self, row: Floats, weight: float) -> str:
        """Say what is wrong with a packed row, for which `valid` raises."""
        row = row.astype(np.float64)
        numbers = np.where(row == MISSING_VALUE, np.nan, row)[: self.steps.numbers]
        shown = [f"{value:g}" for value in numbers[:_SHOWN_VALUES]]
        example = f"[{', '.join(shown)}{', ...' if len(row) > _SHOWN_VALUES else ''}]"
        for j in np.flatnonzero(~np.isfinite(row))[:1]:
            name, place = self.value_name(j), f", as in the row {example}"
            if np.isnan(row[j]):
                return refusals.missing_value(name, place)
            return refusals.infinite_value(name, f"{row[j]:g}", place)
        if self.cosine and not self._filled(row[None]).any():
            return refusals.zero_vector(self.columns)
        if not 0 <= weight < np.inf:
            held = refusals.MISSING if np.isnan(weight) else f"{weight:g}"
            return refusals.bad_weight(self.weight_column, held, example)
        sphere = self.steps.find(Sphere)
        is_outside = sphere.is_outside(row) if sphere else np.abs(row) > limits.MAX_VALUE
        for j in np.flatnonzero(is_outside)[:1]:
            return self.out_of_range(self.value_name(j), f"{row[j]:g}")
        return refusals.too_heavy(self.weight_column, weight)

    def out_of_range(self, name: str, value: str) -> str:
        return (refusals.no_place if self.steps.find(Sphere) else refusals.too_large)(name, value)

    def wrong_length(self, length: int | str) -> str:
        return refusals.wrong_length(self.columns[0], length, self.width)


@dataclass(frozen=True)
class SparseSpace(Space):
    """The space of rows that are mostly zeros, and stay so."""

    non_zeros: int = 1  # at least those of an average row

    @property
    def dense_features(self) -> int:
        return 0

    @property
    def point_values(self) -> int:
        return 2 * self.non_zeros if self.steps.categories else 1

    def sample_size(self, k: int, requested: int | None, only_a_start: bool) -> int:
        """Sample as many rows as the driver can afford, since most terms of texts are rare."""
        most = limits.SAMPLE_CELLS // self.non_zeros
        return max(min(requested or limits.SAMPLE_ROWS, most), 2 * k)

    def row_bytes(self, value_bytes: int) -> int:
        return 12 * self.non_zeros + 40

    def as_points(self, x: Matrix) -> Sparse:
        return Sparse.of(x)


def space_of(x: Matrix, steps: ColumnSteps | None = None, **how: Any) -> Space:
    """Make a space whose points have the form and length of these."""
    return (SparseSpace if isinstance(x, Sparse) else Space)(
        steps or ColumnSteps(x.shape[1]), **how
    )
