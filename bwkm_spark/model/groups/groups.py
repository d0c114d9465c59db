"""What a grouped fit has learnt: one table, with a row for each group."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.matrix import Matrix, Sparse
from bwkm_spark.model.format import Saved, decode, encode
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.model.groups.keys import Key, KeyColumns

KIND = "GroupedBWKMeansModel"
# The columns of the summary. A group without a valid row has k = 0, and nulls.
FIGURES = {
    "k": pa.int32(),
    "size": pa.int64(),
    "weight": pa.float64(),
    "trainingCost": pa.float64(),
    "explainedVariance": pa.float64(),
    "meanDistance": pa.float64(),
    "hasFewRows": pa.bool_(),
    "standsOut": pa.bool_(),
    "numSkipped": pa.int64(),
    "numImputed": pa.int64(),
}
# A group's model is the metadata and the matrices of a saved one.
RECORD = pa.schema(
    {"key": pa.list_(pa.string()), **FIGURES, "metadata": pa.string(), "matrices": pa.binary()}
)
# The parts of a sparse matrix, as they are laid out.
_SPARSE = {"indptr": "<i8", "indices": "<i4", "values": "<f8"}


def packed(geometry: Geometry) -> dict[str, Any]:
    """Lay out a group's model as the last two cells of its row."""
    saved = encode(replace(geometry, baseline=None))
    shapes, parts = {}, []
    for name, matrix in {**saved.matrices, "baseline": geometry.baseline}.items():
        if isinstance(matrix, Sparse):
            shapes[name] = [*matrix.shape, len(matrix.values)]
            parts += [np.asarray(getattr(matrix, part), kind) for part, kind in _SPARSE.items()]
        else:
            shapes[name] = [*matrix.shape]
            parts.append(np.asarray(matrix, "<f8"))
    metadata = json.dumps({**saved.metadata, "shapes": shapes}, separators=(",", ":"))
    return {"metadata": metadata, "matrices": b"".join(part.tobytes() for part in parts)}


def _unpacked(text: str, content: bytes) -> Geometry:
    metadata, offset = json.loads(text), 0

    def read(kind: str, count: int) -> Any:
        nonlocal offset
        values = np.frombuffer(content, kind, count, offset).copy()
        offset += values.nbytes
        return values

    def matrix(rows: int, width: int, cells: int | None = None) -> Matrix:
        if cells is None:
            return np.asarray(read("<f8", rows * width).reshape(rows, width))
        indptr, indices, values = map(read, _SPARSE.values(), (rows + 1, cells, cells))
        return Sparse(indptr, indices, values, width)

    return decode(Saved(metadata, {name: matrix(*own) for name, own in metadata["shapes"].items()}))


@dataclass(frozen=True)
class Groups:
    columns: KeyColumns
    table: pa.Table  # an id, and then RECORD; in the order of the keys

    @classmethod
    def of(cls, columns: KeyColumns, records: pa.Table) -> "Groups":
        """Put the groups' records in order, and number them."""
        order = [columns.order(columns.canonical(key)) for key in records["key"].to_pylist()]
        table = records.take(sorted(range(len(order)), key=order.__getitem__))
        return cls(columns, table.add_column(0, "id", pa.array(range(len(table)), pa.int32())))

    @classmethod
    def decode(cls, saved: Saved) -> "Groups":
        columns = {name: tuple(own) for name, own in saved.metadata["keys"].items()}
        return cls(KeyColumns(**columns), saved.matrices["groups"])

    def encode(self) -> Saved:
        return Saved({"keys": asdict(self.columns)}, {"groups": self.table})

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def keys(self) -> list[list[str | None]]:
        """The keys, as the fitted rows spelt them."""
        return list(self.table["key"].to_pylist())

    @cached_property
    def ids(self) -> dict[Key, int]:
        """The id of each group that has a model, by its canonical key."""
        pairs = enumerate(zip(self.keys, self.table["k"].to_pylist(), strict=True))
        return {self.columns.canonical(key): i for i, (key, k) in pairs if k}

    def geometries(self) -> Iterator[tuple[int, Geometry]]:
        """Yield each group that has a model, with its id."""
        for batch in self.table.select(["id", "metadata", "matrices"]).to_batches(1024):
            for i, text, content in zip(*batch.to_pydict().values(), strict=True):
                if text:
                    yield i, _unpacked(text, content)

    @cached_property
    def first(self) -> Geometry:
        """One group's model, for what all have in common."""
        return next(self.geometries())[1]

    def geometry_of(self, key: Any) -> Geometry:
        """Find the model of the group whose key a user gives."""
        wanted = self.columns.given(key)
        if (i := self.ids.get(wanted)) is None:
            raise InputError(
                f"There is no model for the group {self.columns.describe(wanted)}. The summary "
                "lists the groups."
            )
        return _unpacked(self.table["metadata"][i].as_py(), self.table["matrices"][i].as_py())

    def key_arrays(self, ids: Sequence[int]) -> dict[str, pa.Array]:
        """Make a column of text for each key column, with a row for each of these groups."""
        rows = pa.array(ids, pa.int64())
        texts = (pa.array(own, pa.string()).take(rows) for own in zip(*self.keys, strict=True))
        return dict(zip(self.columns.names, texts, strict=True))

    def __getstate__(self) -> dict[str, Any]:
        return {"columns": self.columns, "table": self.table}
