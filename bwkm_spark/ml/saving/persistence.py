"""Saving and loading, through DataFrames alone so that Spark Connect can do both.

PATH/metadata holds one line of JSON, and the folders beside it hold matrices as Parquet. DataFrames
cannot rename files, so an overwrite first copies the old save to PATH/previous, and empties
that folder last. Until then, a load that finds the main copy broken uses the previous one.
"""

import contextlib
import json
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np
from pyspark.ml.util import MLReader, MLWriter
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.rows import Encoding
from bwkm_spark.core.version import VERSION
from bwkm_spark.ml.checks import Centers, as_matrix
from bwkm_spark.ml.checks import matrix as as_param
from bwkm_spark.ml.params import BWKMeansParams
from bwkm_spark.ml.saving import importing
from bwkm_spark.ml.saving.matrices import read_matrix, write_matrix
from bwkm_spark.model.format import (
    FOLDERS,
    FORMAT_VERSION,
    Saved,
    decode,
    encode,
    entry_of,
    fingerprint,
)
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, is_corrupt, is_missing, root_cause
from bwkm_spark.spark.platform.paths import hadoop_path, list_files, load

# initialCenters with more values than this go to a folder of their own.
_JSON_VALUES = 1 << 12
_BAD_CENTERS = "its centres are missing or cut short"

T = TypeVar("T", bound=BWKMeansParams)


class _Damaged(InputError):
    """The files are missing, cut short or do not belong together."""


class _Foreign(InputError):
    """Another library, or a later release, saved the files."""


@contextlib.contextmanager
def _reading(problem: str) -> Iterator[None]:
    """Raise `_Damaged` if the files are at fault. A store or a cluster that fails is no damage."""
    try:
        yield
    except InputError:
        raise
    except SPARK_ERRORS as error:
        if not (is_missing(error) or is_corrupt(error)):
            raise
        raise _Damaged(f"{problem} ({root_cause(error)})") from None
    except (ValueError, LookupError) as error:  # of parsing what was read
        raise _Damaged(f"{problem} ({root_cause(error)})") from None


def _describe(instance: BWKMeansParams, kind: str, geometry: Geometry | None) -> Saved:
    # A Pipeline imports each stage by this name, so ours must be the public one.
    cls = type(instance)
    module = "bwkm_spark" if cls.__module__.startswith("bwkm_spark.") else cls.__module__
    params, matrices = {param.name: value for param, value in instance._paramMap.items()}, {}
    metadata = {
        "class": f"{module}.{cls.__name__}",
        "kind": kind,
        "uid": instance.uid,
        "paramMap": params,
        "defaultParamMap": {p.name: value for p, value in instance._defaultParamMap.items()},
    }
    if geometry:  # a model is scored on other platforms than it was fitted on
        params.pop("kernel", None)
    given = params.get("initialCenters")
    if isinstance(given, Centers):
        metadata["initialEncoding"] = given.encoding.as_json()
    if isinstance(given, Centers) or (
        given is not None and len(given) * len(given[0]) > _JSON_VALUES
    ):
        matrices["initial"] = as_matrix(params.pop("initialCenters"))
    learnt = encode(geometry) if geometry else Saved({}, {})
    return Saved(metadata | learnt.metadata, matrices | learnt.matrices)


def _write_text(spark: SparkSession, path: str, text: str) -> None:
    frame = spark.range(1, numPartitions=1).select(F.lit(text))
    frame.write.mode("overwrite").option("compression", "none").text(path)


def _write(spark: SparkSession, path: str, saved: Saved) -> None:
    metadata = {
        **saved.metadata,
        "formatVersion": FORMAT_VERSION,
        "bwkmVersion": VERSION,
        "sparkVersion": spark.version,
        "timestamp": round(time.time() * 1000),
    }
    for folder, matrix in saved.matrices.items():
        metadata[entry_of(folder)] = {**metadata.get(entry_of(folder), {}), **fingerprint(matrix)}
        write_matrix(spark, f"{path}/{folder}", matrix)
    _write_text(spark, f"{path}/metadata", json.dumps(metadata))


class Writer(MLWriter):
    def __init__(self, instance: BWKMeansParams, kind: str, geometry: Geometry | None = None):
        super().__init__()
        self._instance, self._kind, self._geometry = instance, kind, geometry

    def format(self, source: str) -> "Writer":
        if source != "internal":
            raise InputError(
                f"Format {source!r} is not available here. For PMML, use "
                'model.toMLlib().write().format("pmml").'
            )
        return self

    def save(self, path: str) -> None:
        spark, path = self.sparkSession, hadoop_path(path).rstrip("/")
        exists = bool(list_files(spark, path))
        if exists and not self.shouldOverwrite:
            raise FileExistsError(
                f"Path {path} already exists. To replace it, use write().overwrite().save(path)."
            )
        has_previous = exists and _keep_previous(spark, path)
        _write(spark, path, _describe(self._instance, self._kind, self._geometry))
        if has_previous:
            _write_text(spark, f"{path}/previous", "")


def _keep_previous(spark: SparkSession, path: str) -> bool:
    """Make sure that PATH/previous holds the save that loads now, if one does."""
    try:
        old = _read_main(spark, path)
    except (_Damaged, _Foreign):
        return _read_previous(spark, path) is not None
    _write(spark, f"{path}/previous", old)
    return True


def _read_json(spark: SparkSession, path: str) -> Any:
    with _reading("its metadata is missing or cut short"):
        return json.loads("".join(row[0] for row in load(spark, "text", path).take(2)))


def _read_main(spark: SparkSession, path: str) -> Saved:
    metadata = _read_json(spark, f"{path}/metadata")
    found = metadata.get("class") if isinstance(metadata, dict) else None
    if found in importing.KINDS:
        return _read_imported(spark, path, importing.our_metadata(metadata))
    if not found or not isinstance(metadata.get("formatVersion"), int):
        raise _Foreign(
            f"it holds {found or 'something else'}, which neither bwkm_spark nor pyspark.ml's "
            "KMeans saved. Load it with the class that saved it"
        )
    if metadata["formatVersion"] > FORMAT_VERSION:
        raise _Foreign(
            f"it has format version {metadata['formatVersion']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade bwkm_spark"
        )
    matrices = {}
    for folder in FOLDERS:
        if expected := metadata.get(entry_of(folder)):
            with _reading(_BAD_CENTERS):
                size = expected["shape"], expected.get("nonZeros")
                matrices[folder] = read_matrix(spark, f"{path}/{folder}", *size)
            if not fingerprint(matrices[folder]).items() <= expected.items():
                raise _Damaged("its centres do not match the checksum in its metadata")
    return Saved(metadata, matrices)


def _read_imported(spark: SparkSession, path: str, metadata: dict[str, Any]) -> Saved:
    if metadata["kind"] != "BWKMeansModel":
        return Saved(metadata, {})
    cosine = importing.is_cosine(metadata)
    with _reading(_BAD_CENTERS):
        centers = importing.their_centers(load(spark, "parquet", f"{path}/data"), cosine)
    return Saved({**metadata, "model": {"cosine": cosine, "scale": None}}, {"data": centers})


def _read_previous(spark: SparkSession, path: str) -> Saved | None:
    """Read the save from before an overwrite: a save of its own or, in format 1, one line."""
    if list_files(spark, f"{path}/previous/metadata"):
        with contextlib.suppress(_Damaged, _Foreign):
            return _read_main(spark, f"{path}/previous")
    try:
        line = _read_json(spark, f"{path}/previous")
    except _Damaged:
        return None
    if not isinstance(line, list) or len(line) != 2:
        return None
    metadata, centers = line
    return Saved(metadata, {} if centers is None else {"data": np.array(centers, np.float64)})


class Reader(MLReader[Any], Generic[T]):
    """Loads a save. It builds only the class that it was made for, whatever the files name."""

    def __init__(self, kind: str, create: Callable[[Any], T]) -> None:
        super().__init__()
        self._kind, self._create = kind, create

    def load(self, path: str) -> T:
        return self.load_with_geometry(path)[0]

    def load_with_geometry(self, path: str) -> tuple[T, Any]:
        """Load the instance, and the Geometry in it if it is a model."""
        path = hadoop_path(path).rstrip("/")
        try:
            return self._build(self._read(path))
        except InputError as error:
            reason = str(error).rstrip(".")
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            reason = f"its metadata is not valid ({error!r}). Restore it or fit again"
        raise InputError(f"Cannot load a {self._kind} from {path}: {reason}.")

    def _read(self, path: str) -> Saved:
        spark = self.sparkSession
        with contextlib.suppress(_Damaged):
            return _read_main(spark, path)
        previous = _read_previous(spark, path)
        if previous is None:
            try:
                return _read_main(spark, path)  # an overwrite may have ended meanwhile
            except _Damaged as error:
                raise InputError(f"{error}. Check the path, restore it or fit again") from None
        warnings.warn(
            f"An overwrite of {path} has not finished, so this is the save from before it.",
            stacklevel=2,
        )
        return previous

    def _build(self, saved: Saved) -> tuple[T, Geometry | None]:
        metadata = saved.metadata
        if metadata["kind"] != self._kind:
            raise InputError(f"it holds a {metadata['kind']}. Load it with that class")
        matrices = saved.matrices
        geometry = decode(saved) if "data" in matrices else None
        instance = self._create(geometry)._resetUid(metadata["uid"])
        instance._setDefault(**metadata["defaultParamMap"])
        given = {"initialCenters": matrices["initial"]} if "initial" in matrices else {}
        if "initialEncoding" in metadata:
            earlier = Encoding.of_json(metadata["initialEncoding"])
            given = {"initialCenters": Centers(as_param(matrices["initial"]), earlier)}
        return instance._set(**metadata["paramMap"], **given), geometry
