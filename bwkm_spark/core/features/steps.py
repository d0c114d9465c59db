"""The kinds of column step, in NumPy. ColumnStep.java and model/exporting.py have the same."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features.categories import Categories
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
class Fill(Step):
    """Puts its column's mean in place of a missing number."""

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

    def carried_over(self, centers: Matrix, earlier: "OneHot") -> Matrix:
        """Convert an earlier fit's centres to these features. A lost value counts as other."""
        shapes = [(each.numbers, len(each.categories)) for each in (earlier, self)]
        if shapes[0] != shapes[1]:
            raise InputError(
                "initialCenters has {} number(s) and {} categorical column(s), but the rows have "
                "{} and {}. Name the same columns as in its fit.".format(*shapes[0], *shapes[1])
            )
        places = [np.arange(self.numbers)]
        for start, old, new in zip(self.starts, earlier.categories, self.categories, strict=False):
            places.append(start - 1 + np.array([*new.codes(old.values), new.features]))
        x = Sparse.of(centers)
        columns = np.concatenate(places)[x.indices]
        moved = Sparse.summed(x.row_ids, columns, x.values, (len(x), int(self.starts[-1])))
        return rows_of(centers).same_form(moved)


@dataclass(frozen=True)
class Normalize(Step):
    """Scales each row to length 1, for cosine distance. A zero row is invalid."""

    def apply(self, x: Matrix) -> Matrix:
        return rows_of(x).directions()


# In the order in which a row takes them. It is quicker to scale a row while it is narrow.
KINDS: tuple[type[Step], ...] = (Fill, Scale, OneHot, Normalize)
