"""Finding values by name, in a row or a table of any kind."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.errors import InputError
from bwkm_spark.model.local_rows import tables

ABSENT = object()
_PART = re.compile(r"`((?:[^`]|``)*)`|([^.`]+)")


def names_of(value: Any) -> list[Any] | None:
    """List the names of a row's values or a table's columns. pandas' 0, 1, 2 are none."""
    if isinstance(value, Mapping):
        return list(value)
    if isinstance(value, (np.ndarray, np.void)):
        return list(value.dtype.names) if value.dtype.names else None
    if tables.is_pandas(value, "Series") or tables.is_pandas(value, "DataFrame"):
        labels = list(value.keys())
        return None if labels == list(range(len(labels))) else labels
    if isinstance(value, pa.StructArray):
        return [field.name for field in value.type]
    # A Row, a named tuple, an Arrow table, and any other DataFrame.
    for attribute in ("__fields__", "_fields", "column_names", "columns"):
        if (names := getattr(value, attribute, None)) is not None:
            return list(names)
    return None


def find(value: Any, wanted: Sequence[str]) -> list[Any]:
    """Look up each name as Spark does: in any letter case, in backticks, or as a struct's field.

    A row gives values, and a table columns. A name that it lacks gives ABSENT.
    """
    names = names_of(value) or []
    exact: dict[str, list[int]] = {}
    folded: dict[str, list[int]] = {}
    for place, name in enumerate(map(str, names)):
        exact.setdefault(name, []).append(place)
        folded.setdefault(name.lower(), []).append(place)

    def at(name: str) -> Any:
        places = exact.get(name) or folded.get(name.lower(), [])
        if len(places) > 1:
            raise InputError(f"There are {len(places)} columns named {name!r}. Rename or drop one.")
        return _value_at(value, names[places[0]], places[0]) if places else ABSENT

    def at_path(name: str) -> Any:
        first, *fields = [q.replace("``", "`") or plain for q, plain in _PART.findall(name)] or [""]
        found = at(first)
        for field in fields:
            found = _field_of(found, field)
        return found

    return [at_path(name) if (own := at(name)) is ABSENT else own for name in wanted]


def _value_at(value: Any, name: Any, place: int) -> Any:
    if tables.is_table(value):
        return tables.column_at(value, place)
    if isinstance(value, pa.StructArray):
        return value.flatten()[place]
    if tables.is_pandas(value, "Series"):
        return value.iloc[place]
    return value[place] if isinstance(value, tuple) else value[name]


def _field_of(struct: Any, field: str) -> Any:
    """Take a field of one struct, or of a column of them. That of a null struct is null."""
    if tables.is_null(struct):
        return None
    if isinstance(struct, list) or tables.is_pandas(struct, "Series"):
        cells = [_field_of(cell, field) for cell in struct]
        return ABSENT if any(cell is ABSENT for cell in cells) else cells
    return find(struct, [field])[0] if names_of(struct) else ABSENT
