"""The keys of groups. Their values are spelt, and matched, as categories are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Ints
from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.features import canonical
from bwkm_spark.model.local_rows.names import ABSENT, find, names_of
from bwkm_spark.model.local_rows.tables import as_text
from bwkm_spark.model.local_rows.texts import Texts

Key = tuple[str | None, ...]


@dataclass(frozen=True)
class KeyColumns:
    names: tuple[str, ...]
    kinds: tuple[str, ...]  # as in Categories
    types: tuple[str, ...]  # in Spark SQL

    def canonical(self, texts: Sequence[str | None]) -> Key:
        """Spell a key as all its rows share it."""
        return tuple(map(_canonical, texts, self.kinds))

    def describe(self, key: Sequence[str | None]) -> str:
        """Name a group in a message."""
        values = (
            "null" if text is None else repr(text[:80]) if kind == "text" else text[:80]
            for text, kind in zip(key, self.kinds, strict=True)
        )
        return ", ".join(f"{name}={value}" for name, value in zip(self.names, values, strict=True))

    def error_in(self, key: Sequence[str | None], error: object) -> InputError:
        return InputError(f"In the group {self.describe(key)}: {error}")

    def values(self, key: Key) -> list[Any]:
        """Convert a key to Python's values."""
        convert: dict[str, Any] = {"text": str, "integer": int, "boolean": "true".__eq__}
        pairs = zip(key, self.kinds, strict=True)
        return [None if text is None else convert[kind](text) for text, kind in pairs]

    def order(self, key: Key) -> list[tuple[bool, Any]]:
        """Give a value by which groups are sorted, with nulls last."""
        return [(value is None, 0 if value is None else value) for value in self.values(key)]

    def given(self, key: Any) -> Key:
        """Read a key that a user gives: a value, a tuple of values, or a row with their names."""
        values = find(key, self.names) if names_of(key) else key
        values = values if isinstance(values, (list, tuple)) else [values]
        if len(values) != len(self.names) or any(value is ABSENT for value in values):
            raise InputError(
                f"A group's key needs a value for each of {listed(self.names)}, but it is {key!r}. "
                "Give a tuple in that order, or a dict."
            )
        return self.canonical([*map(as_text, values)])

    def find(self, columns: Sequence[Texts], ids: Mapping[Key, int]) -> Ints:
        """Find each row's group, or -1. Each distinct key is looked up once."""
        joint = first = np.zeros(len(columns[0].places), np.int64)
        for column in columns:
            mixed = joint * len(column.values) + column.places
            _, first, joint = np.unique(mixed, return_index=True, return_inverse=True)
        parts = []
        for column, kind in zip(columns, self.kinds, strict=True):
            spelt = [_canonical(text, kind) for text in column.values]
            parts.append([spelt[place] for place in column.places[first].tolist()])
        return np.array([ids.get(key, -1) for key in zip(*parts, strict=True)], np.int64)[joint]


def _canonical(text: str | None, kind: str) -> str | None:
    return canonical(text) if text and (kind == "text" or text.strip(" ")) else None
