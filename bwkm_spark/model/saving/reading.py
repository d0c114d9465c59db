"""Reading a save, from whatever reaches its files: Spark, or PyArrow.

An overwrite first copies the old save to PATH/previous, and empties that folder last. Until then,
a load that finds the main copy broken uses the previous one.
"""

import contextlib
import json
import warnings
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import Floats, as_float32_if_exact
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.limits import BLOCK_CENTER_VALUES
from bwkm_spark.core.matrix import Matrix, Sparse
from bwkm_spark.model.arrow import to_floats, to_ints
from bwkm_spark.model.format import FOLDERS, FORMAT_VERSION, TABLE, Saved, entry_of, fingerprint
from bwkm_spark.model.saving import importing
from bwkm_spark.model.saving.migration import migrated

_BAD_CENTERS = "its centres are missing or cut short"


class Damaged(InputError):
    """The files are missing, cut short or do not belong together."""


class Foreign(InputError):
    """Another library, or a later release, saved the files."""


class Store(Protocol):
    """Reads a save's folders."""

    def is_folder(self, path: str) -> bool: ...

    def has_files(self, folder: str) -> bool: ...

    def text(self, folder: str) -> str: ...

    def matrix(self, folder: str, shape: list[int], cells: int | None) -> Matrix:
        """Read a matrix, which is sparse if it has `cells`."""

    def batches(self, folder: str) -> list[pa.RecordBatch]:
        """Read a table's rows, in any order."""

    def vectors(self, folder: str) -> list[pa.RecordBatch]:
        """Read pyspark.ml's centres: their ids, and their Vectors' size, indices and values."""

    def damage(self, error: Exception) -> str | None:
        """Give the cause of an error if the files are at fault. A store that fails is no damage."""


@contextlib.contextmanager
def loading(kind: str, path: str) -> Iterator[None]:
    """Say in any error of the block what could not be loaded."""
    try:
        yield
    except InputError as error:
        reason = str(error).rstrip(".")
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        reason = f"its metadata is not valid ({error!r}). Restore it or fit again"
    else:
        return
    raise InputError(f"Cannot load a {kind} from {path}: {reason}.") from None


def read_save(store: Store, path: str, *kinds: str, within: str = "model") -> Saved:
    """Read the save of an instance of these kinds, or the one before an unfinished overwrite.

    The path may also be a job's output, which holds the save in the folder `within`.
    """
    if not store.has_files(f"{path}/metadata") and store.is_folder(f"{path}/{within}"):
        path += f"/{within}"
    saved = _read_any(store, path)
    if (kind := saved.metadata["kind"]) not in kinds:
        local = ", or without Spark with LocalGroupedModel" if TABLE in saved.matrices else ""
        raise InputError(f"it holds a {kind}. Load it with that class{local}")
    return saved


def _read_any(store: Store, path: str) -> Saved:
    with contextlib.suppress(Damaged):
        return read_main(store, path)
    previous = read_previous(store, path)
    if previous is None:
        try:
            return read_main(store, path)  # an overwrite may have ended meanwhile
        except Damaged as error:
            raise InputError(f"{error}. Check the path, restore it or fit again") from None
    warnings.warn(
        f"An overwrite of {path} has not finished, so this is the save from before it.",
        stacklevel=2,
    )
    return previous


def read_main(store: Store, path: str) -> Saved:
    metadata = _read_json(store, f"{path}/metadata")
    found = metadata.get("class") if isinstance(metadata, dict) else None
    if found in importing.KINDS:
        return _read_imported(store, path, importing.our_metadata(metadata))
    if not found or not isinstance(metadata.get("formatVersion"), int):
        raise Foreign(
            f"it holds {found or 'something else'}, which neither bwkm_spark nor pyspark.ml's "
            "KMeans saved. Load it with the class that saved it"
        )
    if metadata["formatVersion"] > FORMAT_VERSION:
        raise Foreign(
            f"it has format version {metadata['formatVersion']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade bwkm_spark"
        )
    matrices = {}
    for folder in FOLDERS:
        if expected := metadata.get(entry_of(folder)):
            with _reading(store, _BAD_CENTERS):
                size = expected["shape"], expected.get("nonZeros")
                if folder == TABLE:
                    table = pa.Table.from_batches(store.batches(f"{path}/{folder}"))
                    matrices[folder] = table.sort_by("id")
                else:
                    matrices[folder] = store.matrix(f"{path}/{folder}", *size)
            if not fingerprint(matrices[folder]).items() <= expected.items():
                raise Damaged("its centres do not match the checksum in its metadata")
    return migrated(Saved(metadata, matrices))


def read_previous(store: Store, path: str) -> Saved | None:
    """Read the save from before an overwrite: a save of its own or, in format 1, one line."""
    if store.has_files(f"{path}/previous/metadata"):
        with contextlib.suppress(Damaged, Foreign):
            return read_main(store, f"{path}/previous")
    try:
        line = _read_json(store, f"{path}/previous")
    except Damaged:
        return None
    if not isinstance(line, list) or len(line) != 2:
        return None
    metadata, centers = line
    matrices = {} if centers is None else {"data": np.array(centers, np.float64)}
    return migrated(Saved(metadata, matrices))


def matrix_of(batches: list[pa.RecordBatch], shape: list[int], is_sparse: bool) -> Matrix:
    """Assemble a matrix from its saved rows, and let them go. A large one is float32 if exact."""
    if (found := sum(map(len, batches))) != shape[0]:
        raise ValueError(f"there are {found:,} of {shape[0]:,}")
    if is_sparse:
        table = pa.Table.from_batches(batches).sort_by("cluster").combine_chunks()
        indices, values = (table[name].chunk(0) for name in ("indices", "center"))
        row = np.repeat(np.arange(shape[0]), to_ints(values.value_lengths()))
        return Sparse.ordered(row, to_ints(indices.flatten()), to_floats(values.flatten()), shape)
    matrix: Floats = np.full(shape, np.nan)
    while batches:
        batch = batches.pop()
        matrix[to_ints(batch["cluster"])] = to_floats(batch["center"].flatten()).reshape(
            -1, shape[1]
        )
    return as_float32_if_exact(matrix) if matrix.size > BLOCK_CENTER_VALUES else matrix


@contextlib.contextmanager
def _reading(store: Store, problem: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if cause := store.damage(error):
            raise Damaged(f"{problem} ({cause})") from None
        raise


def _read_json(store: Store, path: str) -> Any:
    with _reading(store, "its metadata is missing or cut short"):
        return json.loads(store.text(path))


def _read_imported(store: Store, path: str, metadata: dict[str, Any]) -> Saved:
    if metadata["kind"] != "BWKMeansModel":
        return Saved(metadata, {})
    cosine = importing.is_cosine(metadata)
    with _reading(store, _BAD_CENTERS):
        centers = importing.their_centers(store.vectors(f"{path}/data"), cosine)
    steps = [{"kind": "Normalize"}] if cosine else []
    model = {"width": centers.shape[1], "names": None, "steps": steps}
    return Saved({**metadata, "model": model}, {"data": centers})
