"""Rows that are in memory, in whatever form they come, as an assigner takes them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Mask
from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.features import Fill
from bwkm_spark.core.kmeans import Assigner
from bwkm_spark.core.rows import is_valid_weight
from bwkm_spark.model.local_rows import tables
from bwkm_spark.model.local_rows.names import ABSENT, find, names_of


@dataclass(frozen=True)
class LocalRows:
    x: Any  # like the rows that executors get, or with their categories as 0/1 features already
    is_one: bool  # it was given alone, and not in a table
    is_skipped: Mask | bool = False  # for its weight


@dataclass(frozen=True)
class LocalReader:
    """Reads a model's rows: by name if they have names, and else by position."""

    assigner: Assigner

    def read(self, value: Any) -> LocalRows:
        if hasattr(type(value), "sparkSession"):
            raise TypeError(
                "predict takes local rows. Give a Spark DataFrame to transform instead."
            )
        if names_of(value) is not None:
            return self._by_name([value], is_list=False)
        plain = (int, float, str, list)
        rows = value if isinstance(value, (list, tuple)) else ()
        if any(not isinstance(row, plain) and names_of(row) is not None for row in rows):
            return self._by_name(rows, is_list=True)
        return self._by_position(value)

    def assigner_for(self, rows: LocalRows) -> Assigner:
        """Give the assigner, adapted if the rows' categories are 0/1 features already."""
        space = self.assigner.space
        if rows.x.shape[1] == space.width:
            return self.assigner
        return replace(self.assigner, space=replace(space, steps=space.steps.from_input_units))

    def _by_name(self, given: Any, is_list: bool) -> LocalRows:
        """Read one row or table, which is alone in `given`, or a list of rows."""
        space = self.assigner.space
        names, is_vector = self._names_in(given[0])
        weight = [space.weight_column] if space.weight_column and space.skip_invalid else []
        found = [find(each, [*names, *weight]) for each in given]
        for each, values in zip(given, found, strict=True):
            if any(value is ABSENT for value in values[: len(names)]):
                raise self._lacking(each)
        is_one = not is_list and _is_row(given[0], found[0][0], is_vector)
        columns = list(zip(*found, strict=True)) if is_list or is_one else found[0]
        if is_vector:
            x = tables.rows_of_vectors(columns[0], space)
        else:
            x = tables.rows_of_columns(columns[: len(names)], space)
        if not weight or any(values[-1] is ABSENT for values in found):
            return LocalRows(x, is_one)
        weights = tables.numbers_of(columns[-1], f"Column {weight[0]!r}")
        return LocalRows(x, is_one, ~is_valid_weight(weights))

    def _names_in(self, value: Any) -> tuple[list[str], bool]:
        """Choose the model's columns, or else its features. Says if that is its one of vectors."""
        space = self.assigner.space
        found = find(value, space.columns)
        has_all = all(own is not ABSENT for own in found)
        if has_all and (not space.vector_column or tables.holds_vectors(found[0])):
            return list(space.columns), bool(space.vector_column)
        if not space.steps.feature_names:
            raise self._lacking(value)
        return space.steps.feature_names, False

    def _lacking(self, value: Any) -> InputError:
        space, names = self.assigner.space, [str(name) for name in names_of(value) or []]
        wanted = (space.steps.feature_names or []) if space.vector_column else space.columns
        pairs = zip(wanted, find(value, wanted), strict=True)
        missing = [name for name, own in pairs if own is ABSENT]
        needs = [f"the column(s) {listed(missing)}"] if missing else []
        needs += [f"a column {space.columns[0]!r} of vectors"] if space.vector_column else []
        return InputError(
            f"predict needs {' or '.join(needs)}, but it got {listed(names) or 'a row of no names'}"
            ". Rename or add them, or pass a plain array to go by position."
        )

    def _by_position(self, value: Any) -> LocalRows:
        space = self.assigner.space
        imputes = space.steps.find(Fill)
        if tables.is_sparse_vector(value) and not (space.dense_features or space.steps.categories):
            self._check_shape((value.size,))
            return LocalRows(tables.as_sparse(value), is_one=True)
        given = tables.as_array(value.toArray() if hasattr(value, "toArray") else value)
        if given.shape == (0,) and space.vector_column and (space.skip_invalid or imputes):
            given = np.full(space.width, np.nan)
        self._check_shape(given.shape)
        x = np.atleast_2d(given)
        if imputes or space.steps.categories or x.dtype.kind not in "fiub":
            x = tables.rows_of_columns(x.T, space)
        return LocalRows(np.asarray(x, np.float64), is_one=given.ndim == 1)

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        space = self.assigner.space
        if len(shape) not in (1, 2) or shape[-1] not in (space.width, space.steps.center_length):
            raise InputError(
                f"predict needs a vector of length {space.width}, or a 2-D array of such rows, but "
                f"it got shape {shape}."
            )


def _is_row(value: Any, first: Any, is_vector: bool) -> bool:
    """Whether what has names is one row, and not a table. `first` is its first feature's value."""
    if tables.is_table(value):
        return False
    if is_vector and isinstance(first, (list, tuple, np.ndarray)):
        return not any(hasattr(cell, "__len__") for cell in first[:1])
    return bool(np.ndim(first) == 0 or hasattr(first, "toArray"))
