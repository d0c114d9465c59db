"""Writing a save, by whatever reaches its files: Spark, or PyArrow.

PATH/metadata holds one line of JSON, and the folders beside it hold matrices as Parquet. DataFrames
cannot rename files, so an overwrite first copies the old save to PATH/previous.
"""

import json
import time
from collections.abc import Iterator
from typing import Protocol

import numpy as np
import pyarrow as pa

from bwkm_spark.core.matrix import Matrix, Sparse, rows_of
from bwkm_spark.core.version import VERSION
from bwkm_spark.model.format import FORMAT_VERSION, TABLE, Saved, entry_of, fingerprint
from bwkm_spark.model.saving.reading import Damaged, Foreign, Store, read_main, read_previous

# One Arrow batch of a matrix holds about so many values.
_BATCH_VALUES = 1 << 20


class WritableStore(Store, Protocol):
    """Writes a save's folders. Each write replaces all that its folder held."""

    def is_taken(self, path: str) -> bool:
        """Whether there is any file at or under the path."""

    def write_text(self, folder: str, text: str) -> None: ...

    def write_matrix(self, folder: str, matrix: Matrix) -> None: ...

    def write_table(self, folder: str, table: pa.Table) -> None: ...


def write_save(
    store: WritableStore,
    path: str,
    saved: Saved,
    overwrite: bool = False,
    remedy: str = "pass overwrite=True",
) -> None:
    """Write a save. One that it overwrites still loads, until this one does."""
    is_taken = store.is_taken(path)
    if is_taken and not overwrite:
        raise FileExistsError(f"Path {path} already exists. To replace it, {remedy}.")
    has_previous = is_taken and _keep_previous(store, path)
    _write(store, path, saved)
    if has_previous:
        store.write_text(f"{path}/previous", "")


def _keep_previous(store: WritableStore, path: str) -> bool:
    """Make sure that PATH/previous holds the save that loads now, if one does."""
    try:
        old = read_main(store, path)
    except (Damaged, Foreign):
        return read_previous(store, path) is not None
    _write(store, f"{path}/previous", old)
    return True


def _write(store: WritableStore, path: str, saved: Saved) -> None:
    metadata = {
        **saved.metadata,
        "formatVersion": FORMAT_VERSION,
        "bwkmVersion": VERSION,
        "timestamp": round(time.time() * 1000),
    }
    for folder, matrix in saved.matrices.items():
        metadata[entry_of(folder)] = {**metadata.get(entry_of(folder), {}), **fingerprint(matrix)}
        (store.write_table if folder == TABLE else store.write_matrix)(f"{path}/{folder}", matrix)
    store.write_text(f"{path}/metadata", json.dumps(metadata))


def matrix_batches(matrix: Matrix, first: int = 0) -> Iterator[pa.RecordBatch]:
    """Lay out a matrix's rows, whose ids begin at `first`. `matrix_of` reads them."""
    step = max(_BATCH_VALUES // max(rows_of(matrix).row_values, 1), 1)
    for start in range(0, len(matrix), step):
        some = matrix[start : start + step]
        if isinstance(some, Sparse):
            offsets, lists = some.indptr, {"center": some.values, "indices": some.indices}
        else:
            offsets = np.arange(len(some) + 1) * some.shape[1]
            lists = {"center": some.astype(np.float64).reshape(-1)}
        ids, edges = first + start + np.arange(len(some), dtype=np.int32), offsets.astype("i4")
        columns = {name: pa.ListArray.from_arrays(edges, v) for name, v in lists.items()}
        yield pa.RecordBatch.from_pydict({"cluster": ids, **columns})
