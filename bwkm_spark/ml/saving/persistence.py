"""Saving and loading, through DataFrames alone so that Spark Connect can do both."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import pyarrow as pa
from pyspark.ml.util import MLReader, MLWriter
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.matrix import Matrix
from bwkm_spark.ml.accessors import BWKMeansParams
from bwkm_spark.ml.centers import as_matrix, checked_centers
from bwkm_spark.ml.saving.matrices import read_matrix, write_matrix
from bwkm_spark.model.centers import Centers
from bwkm_spark.model.format import Saved, decode, decode_step, encode, encode_step
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.model.saving.reading import loading, read_save
from bwkm_spark.model.saving.writing import check_free, write_save
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.errors import (
    SPARK_ERRORS,
    is_corrupt,
    is_denied,
    is_missing,
    root_cause,
)
from bwkm_spark.spark.platform.paths import hadoop_path, list_files, load

# initialCenters with more values than this go to a folder of their own.
_JSON_VALUES = 1 << 12

T = TypeVar("T", bound=BWKMeansParams)


@dataclass(frozen=True)
class SparkStore:
    """A save's files, as Spark reaches them."""

    spark: SparkSession

    def is_folder(self, path: str) -> bool:
        return self.has_files(path)

    def has_files(self, folder: str) -> bool:
        return bool(list_files(self.spark, folder))

    def text(self, folder: str) -> str:
        return "".join(row[0] for row in load(self.spark, "text", folder).take(2))

    def matrix(self, folder: str, shape: list[int], cells: int | None) -> Matrix:
        return read_matrix(self.spark, folder, shape, cells)

    def vectors(self, folder: str) -> list[pa.RecordBatch]:
        vector = F.unwrap_udt(F.col("clusterCenter")).alias("v")
        fields = load(self.spark, "parquet", folder).select("clusterIdx", vector)
        return collect_arrow(fields.select("clusterIdx", "v.size", "v.indices", "v.values"))

    def is_taken(self, path: str) -> bool:
        return self.has_files(path)

    def write_text(self, folder: str, text: str) -> None:
        _write_text(self.spark, folder, text)

    def write_matrix(self, folder: str, matrix: Matrix) -> None:
        write_matrix(self.spark, folder, matrix)

    def damage(self, error: Exception) -> str | None:
        if isinstance(error, SPARK_ERRORS):
            is_damage = (is_missing(error) or is_corrupt(error)) and not is_denied(error)
            return root_cause(error) if is_damage else None
        return root_cause(error) if isinstance(error, (ValueError, LookupError)) else None


def _describe(instance: BWKMeansParams, kind: str, geometry: Geometry | None) -> Saved:
    # A Pipeline imports each stage by this name, so ours must be the public one.
    cls = type(instance)
    module = "bwkm_spark" if cls.__module__.startswith("bwkm_spark.") else cls.__module__
    params = {param.name: value for param, value in instance._paramMap.items()}
    matrices: dict[str, Matrix] = {}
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
        metadata["initialCategories"] = encode_step(given.one_hot, matrices)
    if isinstance(given, Centers) or (
        given is not None and len(given) * len(given[0]) > _JSON_VALUES
    ):
        matrices["initial"] = as_matrix(params.pop("initialCenters"))
    learnt = encode(geometry) if geometry else Saved({}, {})
    return Saved(metadata | learnt.metadata, matrices | learnt.matrices)


def _write_text(spark: SparkSession, path: str, text: str) -> None:
    frame = spark.range(1, numPartitions=1).select(F.lit(text))
    frame.write.mode("overwrite").option("compression", "none").text(path)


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
        saved = _describe(self._instance, self._kind, self._geometry)
        saved.metadata["sparkVersion"] = spark.version
        if not self.shouldOverwrite:
            check_free(SparkStore(spark), path, "use write().overwrite().save(path)")
        write_save(SparkStore(spark), path, saved)


class Reader(MLReader[Any], Generic[T]):
    """Loads a save. It builds only the class that it was made for, whatever the files name."""

    def __init__(self, kind: str, create: Callable[[Any], T]) -> None:
        super().__init__()
        self._kind, self._create = kind, create

    def load(self, path: str) -> T:
        path = hadoop_path(path).rstrip("/")
        with loading(self._kind, path):
            return self._build(read_save(SparkStore(self.sparkSession), path, self._kind))

    def _build(self, saved: Saved) -> T:
        metadata = saved.metadata
        matrices = saved.matrices
        geometry = decode(saved) if "data" in matrices else None
        instance = self._create(geometry)._resetUid(metadata["uid"])
        instance._setDefault(**metadata["defaultParamMap"])
        given = {"initialCenters": matrices["initial"]} if "initial" in matrices else {}
        if "initialCategories" in metadata:
            earlier = decode_step(metadata["initialCategories"], matrices)
            given = {"initialCenters": Centers(checked_centers(matrices["initial"]), earlier)}
        return instance._set(**metadata["paramMap"], **given)
