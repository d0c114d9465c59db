"""The kinds of column step, in NumPy. ColumnStep.java and model/exporting/ have the same."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, tiles
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features.categories import Categories
from bwkm_spark.core.features.elementary import signed_exp, signed_log, sine
from bwkm_spark.core.matrix import Matrix, Sparse, rows_of

# A missing number is packed as this, which no measurement gives. Unlike NaN it equals itself, and
# unlike the mean it has no last bits that could change a row's hash from run to run.
MISSING_VALUE = -1.2345678987654321e-299


class Step(ABC):
    """One step on the way from a packed row to a point."""

    # Centres in the input's units have taken the steps that keep those units, and no others.
    keeps_units: ClassVar[bool] = False

    @abstractmethod
    def apply(self, x: Any) -> Any:
        """Take the step. The rows given are not changed."""

    def undo(self, centers: Any) -> Any:
        """Take centres back to the units that they had before this step, if it can."""
        return centers

    def length(self, before: int) -> int:
        """Count a row's values after this step."""
        return before

    def names(self, before: Sequence[str]) -> Sequence[str]:
        """Name a row's values after this step."""
        return before


@dataclass(frozen=True, eq=False)
class Log(Step):
    """Puts some numbers on a signed log scale. MISSING_VALUE is so small that it stays as it is."""

    columns: Ints  # ascending

    def apply(self, x: Matrix) -> Matrix:
        return self._mapped(x, signed_log)

    def undo(self, centers: Matrix) -> Matrix:
        return self._mapped(centers, signed_exp)

    def _mapped(self, x: Matrix, function: Callable[[Floats], Floats]) -> Matrix:
        if isinstance(x, Sparse):
            values, is_own = x.values.astype(np.float64), np.isin(x.indices, self.columns)
            values[is_own] = function(values[is_own])
            return x.with_values(values)
        result = x.astype(np.float64)
        rows = np.atleast_2d(result)
        for tile in tiles(len(rows), 4 * len(self.columns)):
            rows[tile, self.columns] = function(rows[tile, self.columns])
        return result


@dataclass(frozen=True)
class Sphere(Step):
    """Turns a latitude and a longitude, in degrees, into a point on the unit sphere.

    The first axis runs through the poles, so that centres in their order go from south to north.
    """

    # Longitudes are counted from -180 or from 0.
    low: ClassVar[Floats] = np.array([-90.0, -180.0])
    high: ClassVar[Floats] = np.array([90.0, 360.0])

    @staticmethod
    def axes_at(direction: Floats) -> Floats:
        """Give the unit vectors that point up, north and east at the place in this direction."""
        angles = np.radians(Sphere().undo(direction))
        (sin_north, sin_east), (cos_north, cos_east) = np.sin(angles), np.cos(angles)
        return np.array(
            [
                [sin_north, cos_north * sin_east, cos_north * cos_east],
                [cos_north, -sin_north * sin_east, -sin_north * cos_east],
                [0, cos_east, -sin_east],
            ]
        )

    def is_outside(self, x: Floats) -> Mask:
        """Say which values are no latitude or longitude."""
        return (x < self.low) | (x > self.high)

    def apply(self, x: Floats) -> Floats:
        points = np.empty((len(x), 3))
        for tile in tiles(len(x), 8):
            latitude, east = np.array(x[tile].T, np.float64, order="C")
            east -= 360 * (east > 180)
            size, radius = np.abs(east), sine(90 - np.abs(latitude))
            points[tile, 0] = sine(latitude)
            points[tile, 1] = radius * sine(np.copysign(np.minimum(size, 180 - size), east))
            points[tile, 2] = radius * sine(90 - size)
        return points

    def undo(self, centers: Floats) -> Floats:
        north, east, front = centers.T
        angles = np.arctan2(north, np.hypot(east, front)), np.arctan2(east, front)
        return np.asarray(np.degrees(np.stack(angles, axis=-1)))

    def length(self, before: int) -> int:
        return 3


@dataclass(frozen=True, eq=False)
class Fill(Step):
    """Puts its column's mean in place of a missing number, on the log scale if it has one."""

    keeps_units: ClassVar[bool] = True
    means: Floats  # of a row's first values

    def apply(self, x: Floats) -> Floats:
        if x.dtype != np.float64 or not (is_missing := x == MISSING_VALUE).any():
            return x
        return np.where(is_missing, np.pad(self.means, (0, x.shape[1] - len(self.means))), x)


@dataclass(frozen=True, eq=False)
class Scale(Step):
    """Divides each number by its standard deviation."""

    divisors: Any  # of a row's first values; or one sparse row, of some values anywhere

    def apply(self, x: Matrix) -> Matrix:
        return rows_of(x).mapped(lambda values: values / self._divisors_of(x))

    def undo(self, centers: Matrix) -> Matrix:
        return rows_of(centers).mapped(lambda values: values * self._divisors_of(centers))

    def _divisors_of(self, x: Matrix) -> Floats:
        """Look up the divisor of each of these rows' values. One that has none gets 1."""
        if isinstance(x, Sparse):
            return Sparse.of(self.divisors).at(x, absent=1.0)
        return np.concatenate([self.divisors, np.ones(x.shape[-1] - len(self.divisors))])


@dataclass(frozen=True)
class OneHot(Step):
    """Turns each category's code into a 0/1 feature for each value that its column keeps."""

    keeps_units: ClassVar[bool] = True
    numbers: int  # that come before the codes, and stay as they are
    categories: tuple[Categories, ...]
    is_sparse: bool = False  # whether it gives sparse rows

    @property
    def starts(self) -> Ints:
        """The first feature of each categorical column, and then the number of features."""
        return np.cumsum([self.numbers, *(column.features for column in self.categories)])

    def apply(self, x: Floats) -> Matrix:
        (n, width), features = x.shape, int(self.starts[-1])
        hot = x[:, self.numbers :].astype(np.int64) + (self.starts[:-1] - 1)
        if self.is_sparse:
            columns = np.hstack([np.tile(np.arange(self.numbers), (n, 1)), hot])
            values = np.hstack([x[:, : self.numbers], np.ones(hot.shape)])
            row = np.repeat(np.arange(n), width)
            return Sparse.ordered(row, columns.ravel(), values.ravel(), (n, features))
        wide = np.zeros((n, features), x.dtype)
        wide[:, : self.numbers] = x[:, : self.numbers]
        wide.reshape(-1)[hot + features * np.arange(n)[:, None]] = 1
        return wide

    def length(self, before: int) -> int:
        return int(self.starts[-1])

    def names(self, before: Sequence[str]) -> Sequence[str]:
        return [*before[: self.numbers], *map("=".join, self.labels(before).values())]

    def labels(self, columns: Sequence[str]) -> dict[int, tuple[str, str]]:
        """Map each 0/1 feature to its column and value. `columns` has the numbers first."""
        pairs = zip(columns[self.numbers :], self.categories, strict=True)
        labels = ((name, label) for name, column in pairs for label in column.labels)
        return dict(enumerate(labels, self.numbers))

    def places_of(self, categories: Sequence[Categories]) -> Ints:
        """Find the place here of each feature of a row with these categories."""
        places = [np.arange(self.numbers)]
        for start, old, new in zip(self.starts, categories, self.categories, strict=False):
            places.append(start - 1 + np.array([*new.codes(old.values), new.features]))
        return np.concatenate(places)

    def carried_over(self, centers: Matrix, earlier: "OneHot") -> Matrix:
        """Convert an earlier fit's centres to these features. A lost value counts as other."""
        shapes = [(each.numbers, len(each.categories)) for each in (earlier, self)]
        if shapes[0] != shapes[1]:
            raise InputError(
                "initialCenters has {} number(s) and {} categorical column(s), but the rows have "
                "{} and {}. Name the same columns as in its fit.".format(*shapes[0], *shapes[1])
            )
        x = Sparse.of(centers)
        columns = self.places_of(earlier.categories)[x.indices]
        moved = Sparse.summed(x.row_ids, columns, x.values, (len(x), int(self.starts[-1])))
        return rows_of(centers).same_form(moved)


@dataclass(frozen=True, eq=False)
class Weigh(Step):
    """Multiplies each feature by the root of its column's weight."""

    factors: Floats  # of all features

    def apply(self, x: Matrix) -> Matrix:
        return rows_of(x).mapped(lambda values: values * self._factors_of(x))

    def undo(self, centers: Matrix) -> Matrix:
        return rows_of(centers).mapped(lambda values: values / self._factors_of(centers))

    def _factors_of(self, x: Matrix) -> Floats:
        return self.factors[x.indices] if isinstance(x, Sparse) else self.factors


@dataclass(frozen=True)
class Normalize(Step):
    """Scales each row to length 1, for cosine distance. A zero row is invalid."""

    def apply(self, x: Matrix) -> Matrix:
        return rows_of(x).directions()


# In the order in which a row takes them. It is quicker to scale a row while it is narrow.
KINDS: tuple[type[Step], ...] = (Log, Sphere, Fill, Scale, OneHot, Weigh, Normalize)
