"""Categories and missing values. A row travels as its numbers, and a code for each category."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.matrix import Matrix, Sparse, rows_of

# A missing number travels as this, which no measurement gives. Unlike NaN it equals itself, and
# unlike the mean it has no last bits that could change a row's hash from run to run.
MISSING_VALUE = -1.2345678987654321e-299
NULL, OTHER = "(null)", "(other)"
# A whole number or a boolean, as any tool spells it. Python and Java read this alike.
RESPELT = r"^[ \t\r\n]*(?:(-?[0-9]+)(?:\.0*)?|([Tt][Rr][Uu][Ee]|[Ff][Aa][Ll][Ss][Ee]))[ \t\r\n]*$"


def canonical(text: str) -> str:
    """The spelling that all values of one category share: 1 for 1.0, and true for True.

    Any other value is its own, so that 007 and 7, or 1.1 and 1.10, stay apart.
    """
    match = re.match(RESPELT, text)
    return (match[1] or match[2].lower()) if match else text


@dataclass(frozen=True)
class Categories:
    """The values that a categorical column keeps.

    A value's code is its place here, from 1. The code after the last stands for all others.
    """

    kind: str  # "text", "integer" or "boolean"
    values: tuple[str | None, ...]  # as the fitted rows spelt them; ascending, with a null last
    others: tuple[str | None, ...] = ()  # that the fit saw only in rows which did not count
    is_complete: bool = False  # whether the fit saw no value but these

    @classmethod
    def of(
        cls, kind: str, values: Sequence[str | None], others: Sequence[str | None] | None = None
    ) -> "Categories":
        """Order the values. `others` is None if there were too many to keep them all."""
        own = [value for value in values if value is not None]
        own.sort(key=(lambda value: int(canonical(value))) if kind == "integer" else str)
        return cls(
            kind, (*own, *[None] * (None in values)), tuple(others or ()), others is not None
        )

    @property
    def features(self) -> int:
        return len(self.values) + 1

    @property
    def labels(self) -> list[str]:
        """Each feature's name. Quotes keep a value apart from (null) and (other)."""
        own = (f'"{v}"' if v and v.strip('"') in (NULL, OTHER) else v for v in self.values)
        return [NULL if value is None else value for value in own] + [OTHER]

    @cached_property
    def written(self) -> dict[str | None, int]:
        """The code of each value that the fit saw."""
        own = {value: code for code, value in enumerate(self.values, 1)}
        return own | dict.fromkeys(self.others, self.features)

    @cached_property
    def _alike(self) -> dict[str, int]:
        return {canonical(text): code for text, code in reversed(self.written.items()) if text}

    def codes(self, texts: Sequence[str | None], refuses_unseen: bool = False) -> list[int]:
        """Look each value up as it is written, and then by its canonical spelling.

        An empty text is a null. A value that is to be refused as unseen gets 0. A saved model may
        hold two spellings of one category, or an empty text, and each then keeps its own code.
        """
        unseen = 0 if refuses_unseen and self.is_complete else self.features

        def code(text: str | None) -> int:
            if text in self.written:
                return self.written[text]
            if not text or (self.kind != "text" and not text.strip(" ")):
                return self.written.get(None, unseen)
            return self._alike.get(canonical(text), unseen)

        return [code(text) for text in texts]

    def refusal(self, column: str) -> tuple[str, str]:
        """Word the error for an unseen value: what stands before that value, and after it."""
        seen = listed(["null" if value is None else repr(value[:40]) for value in self.values], 6)
        return f"Column {column!r} holds ", (
            f", which the fit never saw: it saw {seen}. Write the values alike, or set "
            'handleUnseen="other" to count new ones as (other).'
        )


@dataclass(frozen=True, eq=False)
class Encoding:
    """What a fit has learnt of its columns."""

    means: Floats  # of the numbers
    categories: tuple[Categories, ...] = ()
    # These two describe the fitted rows, and are not saved.
    std: Floats = field(default_factory=lambda: np.zeros(0))  # with missing values filled
    imputed: int = 0

    @classmethod
    def of_json(cls, saved: dict[str, Any]) -> "Encoding":
        columns = (
            Categories(
                own["kind"],
                tuple(own["values"]),
                tuple(own.get("others", ())),
                own.get("is_complete", False),
            )
            for own in saved["categories"]
        )
        return cls(np.array(saved["means"], np.float64), tuple(columns))

    def as_json(self) -> dict[str, Any]:
        return {"means": self.means.tolist(), "categories": [*map(asdict, self.categories)]}

    @property
    def numbers(self) -> int:
        return len(self.means)

    @property
    def width(self) -> int:
        """The length of a row as it travels."""
        return self.numbers + len(self.categories)

    @property
    def starts(self) -> Ints:
        """The first feature of each category column, and then the number of features."""
        return np.cumsum([self.numbers, *(column.features for column in self.categories)])

    @property
    def features(self) -> int:
        return int(self.starts[-1])

    def category_labels(self, columns: Sequence[str]) -> dict[int, tuple[str, str]]:
        """Map each 0/1 feature to its column and value. `columns` has the numbers first."""
        pairs = zip(columns[self.numbers :], self.categories, strict=False)
        labels = ((name, label) for name, column in pairs for label in column.labels)
        return dict(enumerate(labels, self.numbers))

    def filled(self, x: Floats) -> Floats:
        if x.dtype != np.float64 or not (is_missing := x == MISSING_VALUE).any():
            return x
        return np.where(is_missing, np.r_[self.means, np.zeros(len(self.categories))], x)

    def dense(self, x: Floats, scale: Floats | None = None) -> Floats:
        numbers = self.filled(x)[:, : self.numbers]
        numbers = numbers if scale is None else numbers / scale[: self.numbers]
        if not self.categories:
            return numbers
        wide = np.zeros((len(x), self.features), numbers.dtype)
        wide[:, : self.numbers] = numbers
        wide.reshape(-1)[self._hot(x) + self.features * np.arange(len(x))[:, None]] = 1
        return wide

    def sparse(self, x: Floats) -> Sparse:
        columns, values = np.empty(x.shape, np.int32), np.ones(x.shape)
        columns[:, : self.numbers], columns[:, self.numbers :] = range(self.numbers), self._hot(x)
        values[:, : self.numbers] = self.filled(x)[:, : self.numbers]
        row = np.repeat(np.arange(len(x)), self.width)
        return Sparse.ordered(row, columns.ravel(), values.ravel(), (len(x), self.features))

    def _hot(self, x: Floats) -> Ints:
        hot: Ints = x[:, self.numbers :].astype(np.int64) + (self.starts[:-1] - 1)
        return hot

    def carried_over(self, centers: Matrix, earlier: "Encoding") -> Matrix:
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
        moved = Sparse.summed(x.row_ids, columns, x.values, (len(x), self.features))
        return rows_of(centers).same_form(moved)
