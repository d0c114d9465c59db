"""Which rows are valid, and how they map into the space where distances are taken."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bwkm_spark.core import limits
from bwkm_spark.core.arrays import Floats, Mask
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.rows.encoding import MISSING_VALUE, Encoding
from bwkm_spark.core.rows.points import AnyPoints, Points
from bwkm_spark.core.rows.refusals import Refusals


def is_valid_weight(weight: Floats) -> Mask:
    """Say which weights are finite and not negative."""
    return (weight >= 0) & (weight < np.inf)


@dataclass(frozen=True)
class Space:
    """The space of dense rows."""

    features: int
    columns: tuple[str, ...] = ("features",)  # one name per value of a row, or one for the vector
    weight_column: str | None = None
    skip_invalid: bool = False
    cosine: bool = False
    scale: Any = None  # (d,) what each feature is divided by
    is_vector: bool = False
    encoding: Encoding | None = None
    refuses_unseen: bool = False  # categories, of a column that kept all those of the fit

    @property
    def width(self) -> int:
        """The length of a row before it is mapped."""
        return self.encoding.width if self.encoding else self.features

    @property
    def mapped_values(self) -> int:
        """A lower bound on the values that a mapped row takes to work on."""
        return self.features

    @property
    def dense_features(self) -> int:
        """The features that are held dense: all, or none."""
        return self.features

    @property
    def cost_factor(self) -> float:
        """The cost of a unit of squared distance. For unit vectors, 1 - cosine is half of it."""
        return 0.5 if self.cosine else 1.0

    @property
    def feature_names(self) -> list[str]:
        return [self.feature_name(i) for i in range(self.features)]

    @cached_property
    def _names(self) -> list[str]:
        if not self.encoding:
            return list(self.columns)
        labels = self.encoding.category_labels(self.columns).values()
        return [*self.columns[: self.encoding.numbers], *map("=".join, labels)]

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

    def feature_name(self, i: int) -> str:
        return f"{self.columns[0]}[{i}]" if self.is_vector else self._names[i]

    def distance(self, squared: Floats) -> Floats:
        return self.cost_factor * squared if self.cosine else np.sqrt(squared)

    def converted(self, x: Any) -> Any:
        """Convert to the form of this space's mapped rows and centres."""
        return x

    def held(self, x: Any) -> Any:
        """Convert to the form that this space's rows have before they are mapped."""
        return x if self.encoding else self.converted(x)

    def map(self, x: Any) -> Any:
        if self.encoding and self.scale is not None:  # it is quicker to scale the narrow rows
            return self.encoding.dense(x, self.scale)
        return self.scaled(self.encoding.dense(x) if self.encoding else x)

    def scaled(self, x: Any) -> Any:
        """Scale or normalise features that are in the input's units. `unmap` goes back."""
        x = self.converted(x)
        if self.scale is not None:
            return rows_of(x).mapped(lambda values: values / self._scale_at(x))
        if not self.cosine:
            return x
        # Dividing by the largest entry first keeps the squares in range.
        return rows_of(rows_of(x).divided(rows_of(x).peaks())).unit()

    def _scale_at(self, x: Any) -> Any:
        """Look up the scale of each of these rows' values."""
        return self.scale

    def no_rows(self) -> AnyPoints:
        return Points.of(self.held(np.zeros((0, self.width))))

    def mapped(self) -> "Space":
        """Make a space for rows that this one has already admitted."""
        return type(self)(self.features)

    def unmap(self, centers: Any) -> Any:
        """Convert to the input's units, in float64."""
        scale = 1.0 if self.scale is None else self._scale_at(centers)
        return rows_of(centers).mapped(lambda values: np.multiply(values, scale, dtype=np.float64))

    def admit(self, rows: AnyPoints) -> AnyPoints:
        """The valid rows, mapped."""
        rows = rows.where(self.valid(rows))
        return replace(rows, x=self.map(rows.x))

    def valid(self, rows: AnyPoints) -> Mask:
        """Which rows can be used. Unless invalid rows are skipped, the first one raises."""
        x, weight = rows.x, rows.weight
        x = self.encoding.filled(x) if self.encoding and self.cosine else x
        valid = is_valid_weight(weight)
        if x.size and not max(-float(x.min()), float(x.max())) <= limits.MAX_VALUE:
            valid &= np.isfinite(x).all(axis=1)
            self._refuse_overflow(x[valid].astype(np.float64))
        if self.cosine:
            valid &= x.any(axis=1)
        if not (self.skip_invalid or valid.all()):
            row = int(valid.argmin())
            raise InputError(self._describe(x[row], float(weight[row])))
        if (heaviest := weight.max(initial=0, where=valid)) > limits.MAX_WEIGHT:
            raise InputError(self.refusals.too_heavy % f"{heaviest:g}")
        return valid

    @property
    def refusals(self) -> Refusals:
        return Refusals.of(self.columns, self.width, self.weight_column)

    def wrong_length(self, length: int) -> str:
        return self.refusals.wrong_length % length if length else self.refusals.empty % ()

    @property
    def has_names(self) -> bool:
        """Whether each value of an unmapped row has a column of its own."""
        return len(self.columns) == self.width

    def name(self, feature: int) -> str:
        """Name a value of an unmapped row, to begin a message with."""
        if self.has_names:
            return f"Column {self.columns[feature]!r}"
        return f"Column {self.columns[0]!r}, at position {feature},"

    def _refuse_overflow(self, x: Floats) -> None:
        for row, feature in np.argwhere(np.abs(x) > limits.MAX_VALUE)[:1]:
            raise InputError(self.refusals.too_large % (self.name(feature), f"{x[row, feature]:g}"))

    def _describe(self, row: Floats, weight: float) -> str:
        refusals, numbers = self.refusals, row[: self.encoding.numbers] if self.encoding else row
        shown = np.where(numbers.astype(np.float64) == MISSING_VALUE, np.nan, numbers)
        example = ", ".join([f"{value:g}" for value in shown[:12]] + ["..."] * (len(row) > 12))
        if not np.isfinite(row).all():
            feature = int(np.isfinite(row).argmin())
            if np.isnan(row[feature]):
                return refusals.missing_value % (self.name(feature), example)
            return refusals.infinite_value % (self.name(feature), f"{row[feature]:g}", example)
        if self.cosine and not row.any():
            return refusals.zero_vector % ()
        if np.isnan(weight):
            return refusals.missing_weight % example
        return refusals.bad_weight % (f"{weight:g}", example)
