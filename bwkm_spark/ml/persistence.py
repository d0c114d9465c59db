"""Saving and loading, through DataFrames alone so that Spark Connect can do both.

PATH/metadata holds one line of JSON, and PATH/data a model's centres as Parquet. DataFrames
cannot rename files, so an overwrite first copies the old save to PATH/previous, and empties
that folder last. Until then, a load that finds the main copy broken uses the previous one.
"""

import hashlib
import json
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from pyspark.ml.util import MLReader, MLWriter
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from bwkm_spark import __version__
from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.errors import InputError
from bwkm_spark.ml.params import BWKMeansParams
from bwkm_spark.spark.paths import list_files, literal_path
from bwkm_spark.spark.session import root_cause

FORMAT_VERSION = 1
_DATA_SCHEMA = "cluster int, center array<double>"

T = TypeVar("T", bound=BWKMeansParams)


@dataclass(frozen=True)
class Geometry:
    centers: Floats  # (k, d) after scaling
    cosine: bool = False
    scale: Floats | None = None  # (d,)


@dataclass(frozen=True)
class _Saved:
    metadata: dict[str, Any]
    centers: Floats | None


class _Damaged(InputError):
    """The files are missing, cut short or do not belong together."""


def _checksum(centers: Floats) -> str:
    return hashlib.sha256((centers + 0.0).astype("<f8").tobytes()).hexdigest()


def _describe(instance: BWKMeansParams, kind: str, spark: SparkSession) -> dict[str, Any]:
    # A Pipeline imports each stage by this name, so ours must be the public one.
    cls = type(instance)
    module = "bwkm_spark" if cls.__module__.startswith("bwkm_spark.") else cls.__module__
    return {
        "class": f"{module}.{cls.__name__}",
        "kind": kind,
        "formatVersion": FORMAT_VERSION,
        "bwkmVersion": __version__,
        "sparkVersion": spark.version,
        "timestamp": round(time.time() * 1000),
        "uid": instance.uid,
        "paramMap": {param.name: value for param, value in instance._paramMap.items()},
        "defaultParamMap": {p.name: value for p, value in instance._defaultParamMap.items()},
    }


def _write_text(spark: SparkSession, path: str, text: str) -> None:
    frame = spark.range(1, numPartitions=1).select(F.lit(text))
    frame.write.mode("overwrite").option("compression", "none").text(path)


def _write_centers(spark: SparkSession, path: str, centers: Floats) -> None:
    frame = spark.createDataFrame(list(enumerate(centers.tolist())), _DATA_SCHEMA)
    frame.coalesce(1).write.mode("overwrite").parquet(path)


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
        spark, path = self.sparkSession, str(path).rstrip("/")
        exists = bool(list_files(spark, literal_path(path)))
        if exists and not self.shouldOverwrite:
            raise FileExistsError(
                f"Path {path} already exists. To replace it, use write().overwrite().save(path)."
            )
        has_previous = exists and _keep_previous(spark, path)
        metadata = _describe(self._instance, self._kind, spark)
        if geometry := self._geometry:
            metadata["model"] = {
                "shape": geometry.centers.shape,
                "cosine": geometry.cosine,
                "scale": None if geometry.scale is None else geometry.scale.tolist(),
                "sha256": _checksum(geometry.centers),
            }
            _write_centers(spark, f"{path}/data", geometry.centers)
        _write_text(spark, f"{path}/metadata", json.dumps(metadata))
        if has_previous:
            _write_text(spark, f"{path}/previous", "")


def _keep_previous(spark: SparkSession, path: str) -> bool:
    """Make sure that PATH/previous holds the save that loads now, if one does."""
    try:
        old = _read_main(spark, path)
    except InputError:
        return _read_previous(spark, path) is not None
    centers = None if old.centers is None else old.centers.tolist()
    _write_text(spark, f"{path}/previous", json.dumps([old.metadata, centers]))
    return True


def _read_json(spark: SparkSession, path: str) -> Any:
    try:
        return json.loads("".join(row[0] for row in spark.read.text(literal_path(path)).take(2)))
    except Exception as error:
        raise _Damaged(f"its metadata is missing or cut short ({root_cause(error)})") from None


def _read_main(spark: SparkSession, path: str) -> _Saved:
    metadata = _read_json(spark, f"{path}/metadata")
    if not isinstance(metadata, dict) or not isinstance(metadata.get("formatVersion"), int):
        found = metadata.get("class") if isinstance(metadata, dict) else None
        raise InputError(
            f"it holds {found or 'something else'}, which bwkm_spark did not save. To carry over "
            "a KMeansModel, load it with pyspark.ml and pass its centres as initialCenters"
        )
    if metadata["formatVersion"] > FORMAT_VERSION:
        raise InputError(
            f"it has format version {metadata['formatVersion']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade bwkm_spark"
        )
    if "model" not in metadata:
        return _Saved(metadata, None)
    try:
        rows = sorted(
            spark.read.schema(_DATA_SCHEMA).parquet(literal_path(f"{path}/data")).collect()
        )
        centers = np.array([row.center for row in rows], np.float64)
        expected = metadata["model"]["shape"], metadata["model"]["sha256"]
    except Exception as error:
        raise _Damaged(f"its centres are missing or cut short ({root_cause(error)})") from None
    if (list(centers.shape), _checksum(centers)) != expected:
        raise _Damaged("its centres do not match the checksum in its metadata")
    return _Saved(metadata, centers)


def _read_previous(spark: SparkSession, path: str) -> _Saved | None:
    try:
        metadata, centers = _read_json(spark, f"{path}/previous")
    except (TypeError, ValueError):
        return None
    return _Saved(metadata, None if centers is None else np.array(centers, np.float64))


class Reader(MLReader[Any], Generic[T]):
    """It builds only the class that it was made for, whatever the files name."""

    def __init__(self, kind: str, create: Callable[[Any], T]) -> None:
        super().__init__()
        self._kind, self._create = kind, create

    def load(self, path: str) -> T:
        path = str(path).rstrip("/")
        try:
            return self._build(self._read(path))
        except InputError as error:
            reason = str(error).rstrip(".")
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            reason = f"its metadata is not valid ({error!r}). Restore it or fit again"
        raise InputError(f"Cannot load a {self._kind} from {path}: {reason}.")

    def _read(self, path: str) -> _Saved:
        spark = self.sparkSession
        try:
            return _read_main(spark, path)
        except _Damaged as error:
            previous = _read_previous(spark, path)
            if previous is None:
                raise InputError(f"{error}. Check the path, restore it or fit again") from None
        warnings.warn(
            f"An overwrite of {path} did not finish, so this is the save from before it.",
            stacklevel=2,
        )
        return previous

    def _build(self, saved: _Saved) -> T:
        metadata = saved.metadata
        if metadata["kind"] != self._kind:
            raise InputError(f"it holds a {metadata['kind']}. Load it with that class")
        geometry = None
        if saved.centers is not None:
            model = metadata["model"]
            scale = model["scale"] and np.array(model["scale"], float).reshape(model["shape"][1])
            geometry = Geometry(saved.centers, bool(model["cosine"]), scale)
        instance = self._create(geometry)._resetUid(metadata["uid"])
        instance._setDefault(**metadata["defaultParamMap"])
        return instance._set(**metadata["paramMap"])
