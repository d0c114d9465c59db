"""A local column of categories, or of keys."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import (
    Categories,
    canonical,
    check_whole,
)
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.model.local_rows import tables


@dataclass(frozen=True)
class Texts:
    """A categorical column."""

    kind: str  # as in Categories
    values: Sequence[str | None]
    places: Ints  # (n,) of each row's value

    @classmethod
    def of(cls, column: Any, name: str) -> "Texts":
        values, places = tables.distinct_values(column)
        kinds = {_kind_of(value, name) for value in values if not tables.is_null(value)}
        return cls(
            kinds.pop() if len(kinds) == 1 else "text", [*map(tables.as_text, values)], places
        )

    def commonest(self, weight: Floats, most: int, name: str) -> Categories:
        """Keep the values of most weight, each under the first of its spellings."""
        totals: dict[str | None, float] = {}
        spellings: dict[str | None, str | None] = {None: None}
        sums = sum_by(self.places, weight).tolist()
        for place in np.unique(self.places).tolist():
            text = self.values[place]
            key = canonical(text) if text else None
            totals[key] = totals.get(key, 0) + sums[place]
            if text:
                spellings[key] = min(spellings.get(key) or text, text)
        heavy = dict(zip(totals, rounded(np.array([*totals.values()])).tolist(), strict=True))
        keys = sorted(heavy, key=lambda key: (-heavy[key], key is None, key))
        ranked, with_weight = [spellings[key] for key in keys], sum(map(bool, heavy.values()))
        if self.kind == "integer":
            check_whole(name, "double", ranked[: min(with_weight, most)])
        return Categories.commonest(self.kind, ranked, with_weight, most)


def _kind_of(value: Any, column: str) -> str:
    if isinstance(value, (bool, np.bool_)):
        return "boolean"
    if isinstance(value, (str, Number)) and not isinstance(value, np.timedelta64):
        return "text" if isinstance(value, str) else "integer"
    raise InputError(
        f"Column {column!r} holds a {type(value).__name__}, and a category must be text, a whole "
        "number or a boolean. Convert it to text, or leave it out."
    )
