"""Scoring rows that are in memory, in whatever form they come."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Ints
from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.kmeans import Assigner
from bwkm_spark.core.rows import Space
from bwkm_spark.model import tables


def predict_locally(
    value: Any, assigner: Assigner, feature_names: list[str] | None, impute: bool
) -> int | Ints:
    """Find the cluster of one row, or of each row of a table."""
    x, is_one = _local_rows(value, assigner.space, feature_names, impute)
    label = _for_rows(x, assigner, feature_names).assign(x).label
    return int(label[0]) if is_one else label


def table_rows(
    table: Any, assigner: Assigner, feature_names: list[str] | None, impute: bool
) -> tuple[Any, Assigner]:
    """Convert a table to rows, and give the assigner that takes them."""
    x, _ = _local_rows(table, assigner.space, feature_names, impute)
    return x, _for_rows(x, assigner, feature_names)


def named_column(table: Any, name: str) -> Any:
    """Look up a table's column, or give None."""
    (place,) = _places([name], [str(own) for own in _names_of(table) or []])
    return None if place is None else tables.column_at(table, place)


class _Columns(list[Any]):
    """A table's columns, in the order of a row's values."""


def _for_rows(x: Any, assigner: Assigner, feature_names: list[str] | None) -> Assigner:
    """Adapt the assigner to rows whose categories are 0/1 features already."""
    if x.shape[1] == assigner.space.width:
        return assigner
    space = replace(assigner.space, columns=tuple(feature_names or ()), encoding=None)
    return replace(assigner, space=space)


def _local_rows(
    value: Any, space: Space, feature_names: list[str] | None, impute: bool
) -> tuple[Any, bool]:
    """Convert to rows like those that executors get, and say whether one was given alone."""
    if hasattr(type(value), "sparkSession"):
        raise TypeError("predict takes local rows. Give a Spark DataFrame to transform instead.")
    if space.is_vector and tables.is_table(value):
        column = named_column(value, space.columns[0])
        if column is not None and tables.holds_vectors(column):
            return tables.rows_of_vectors(column, space, impute), False
        names = [str(name) for name in _names_of(value) or []]
        if not feature_names and len(names) != space.width:
            raise InputError(
                f"predict needs a column {space.columns[0]!r} of vectors, or {space.width} columns "
                f"of numbers, but it got {listed(names)}. Rename or select them."
            )
    elif space.is_vector and isinstance(value, Mapping) and space.columns[0] in value:
        own = value[space.columns[0]]
        value = own if hasattr(own, "__len__") else value
    layouts = [[] if space.is_vector else list(space.columns), feature_names or []]
    layouts = [names for names in layouts if names]
    if isinstance(value, (list, tuple)) and _names_of(value) is None and _holds_named_rows(value):
        value = [_in_order(row, layouts, space.is_vector) for row in value]
    value = _in_order(value, layouts, space.is_vector)
    if isinstance(value, _Columns):
        return tables.rows_of_columns(value, space, impute), False
    if tables.is_sparse_vector(value) and not (space.dense_features or space.encoding):
        _check_shape((value.size,), space)
        return tables.as_sparse(value), True
    value = value.toArray() if hasattr(value, "toArray") else value
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
    given = value if is_numeric else np.asarray(value, object if space.encoding else np.float64)
    if given.shape == (0,) and space.is_vector and (space.skip_invalid or impute):
        given = np.full(space.width, np.nan)
    _check_shape(given.shape, space)
    x = np.atleast_2d(given)
    x = tables.rows_of_columns(x.T, space, impute) if space.encoding else x
    return np.asarray(x, np.float64), given.ndim == 1


def _names_of(value: Any) -> list[Any] | None:
    """The names of a row's values, or of a table's columns, if it has any."""
    if isinstance(value, Mapping):
        return list(value)
    if tables.is_pandas(value, "Series"):
        return list(value.index)
    if isinstance(value, (np.ndarray, np.void)):
        return list(value.dtype.names) if value.dtype.names else None
    # A Row, a named tuple, an Arrow table, and any other DataFrame.
    for attribute in ("__fields__", "_fields", "column_names", "columns"):
        if (names := getattr(value, attribute, None)) is not None:
            return list(names)
    return None


def _holds_named_rows(rows: Sequence[Any]) -> bool:
    plain = (int, float, str, list)
    return any(not isinstance(row, plain) and _names_of(row) is not None for row in rows)


def _in_order(value: Any, layouts: list[list[str]], is_vector: bool) -> Any:
    """Order the values of whatever has names by the first layout whose names it has."""
    names = _names_of(value)
    if names is None or not layouts:
        return value
    if is_vector and len(names) == 1 < len(layouts[0]):  # its one value is the whole vector
        return value
    places = [_places(layout, [str(name) for name in names]) for layout in layouts]
    for own in places:
        if None not in own:
            return _taken(value, names, [place for place in own if place is not None])
    is_a_table = isinstance(value, Mapping) or hasattr(value, "columns")
    may_go_by_position = is_vector or not is_a_table
    # Other names, such as 0, 1, 2 or Spark's _1, _2, _3, say nothing against the given order.
    for own in places:
        is_in_place = all(place in (None, i) for i, place in enumerate(own))
        if is_in_place and len(own) == len(names) and may_go_by_position:
            return _taken(value, names, list(range(len(names))))
    missing = [name for name, place in zip(layouts[0], places[0], strict=True) if place is None]
    raise InputError(
        f"predict needs the column(s) {listed(missing)}, but it got {listed([*map(str, names)])}. "
        "Add them."
    )


def _places(wanted: list[str], names: list[str]) -> list[int | None]:
    """Find where each wanted name stands: as it is written, or else in any letter case."""
    exact: dict[str, list[int]] = {}
    folded: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        exact.setdefault(name, []).append(place)
        folded.setdefault(name.lower(), []).append(place)
    found = [exact.get(name) or folded.get(name.lower(), []) for name in wanted]
    for name, own in zip(wanted, found, strict=True):
        if len(own) > 1:
            raise InputError(f"predict got {len(own)} columns named {name!r}. Rename or drop one.")
    return [own[0] if own else None for own in found]


def _taken(value: Any, names: list[Any], places: list[int]) -> Any:
    """The values, or the columns, at these places."""
    if tables.is_table(value):
        return _Columns(tables.column_at(value, place) for place in places)
    if isinstance(value, tuple) or tables.is_pandas(value, "Series"):
        cells = list(value)
        return [cells[place] for place in places]
    columns = [value[names[place]] for place in places]
    return _Columns(columns) if np.ndim(columns[0]) else columns


def _check_shape(shape: tuple[int, ...], space: Space) -> None:
    if len(shape) not in (1, 2) or shape[-1] not in (space.width, space.features):
        raise InputError(
            f"predict needs a vector of length {space.width}, or a 2-D array of such rows, but it "
            f"got shape {shape}."
        )
