"""Saving and loading, through DataFrames alone so that Spark Connect can do both."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import pyarrow as pa
from pyspark.ml.param import Params
from pyspark.ml.util import MLReader, MLWriter
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.matrix import Matrix
from bwkm_spark.ml.centers import as_matrix, checked_centers
from bwkm_spark.ml.saving.matrices import read_matrix, write_matrix
from bwkm_spark.model.centers import Centers
from bwkm_spark.model.format import Saved, decode_step, encode_step
from bwkm_spark.model.saving.reading import loading, read_save
from bwkm_spark.model.saving.writing import write_save
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.errors import (
    SPARK_ERRORS,
    is_corrupt,
    is_denied,
    is_missing,
    root_cause,
)
from bwkm_spark.spark.platform.frames import frame_of
from bwkm_spark.spark.platform.paths import hadoop_path, list_files, load

# initialCenters with more values than this go to a folder of their own.
_JSON_VALUES = 1 << 12
# One Spark job writes about so many bytes of a table, which Spark Connect can carry.
_JOB_BYTES = 48 << 20

T = TypeVar("T", bound=Params)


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

    def batches(self, folder: str) -> list[pa.RecordBatch]:
        return collect_arrow(load(self.spark, "parquet", folder))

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

    def write_table(self, folder: str, table: pa.Table) -> None:
        step = -(-len(table) // (1 + table.nbytes // _JOB_BYTES))
        for first in range(0, len(table), step):
            writer = frame_of(self.spark, table[first : first + step]).write
            writer.mode("append" if first else "overwrite").parquet(folder)

    def damage(self, error: Exception) -> str | None:
        if isinstance(error, SPARK_ERRORS):
            is_damage = (is_missing(error) or is_corrupt(error)) and not is_denied(error)
            return root_cause(error) if is_damage else None
        return root_cause(error) if isinstance(error, (ValueError, LookupError)) else None


def describe(instance: Params, kind: str, learnt: Saved | None = None) -> Saved:
    """Lay out an instance's params, beside anything that it has learnt."""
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
    if learnt:  # a model is scored on other platforms than it was fitted on
        params.pop("kernel", None)
    given = params.get("initialCenters")
    if isinstance(given, Centers):
        metadata["initialCategories"] = encode_step(given.one_hot, matrices)
    if isinstance(given, Centers) or (
        given is not None and len(given) * len(given[0]) > _JSON_VALUES
    ):
        matrices["initial"] = as_matrix(params.pop("initialCenters"))
    learnt = learnt or Saved({}, {})
    return Saved(metadata | learnt.metadata, matrices | learnt.matrices)


def _write_text(spark: SparkSession, path: str, text: str) -> None:
    frame = spark.range(1, numPartitions=1).select(F.lit(text))
    frame.write.mode("overwrite").option("compression", "none").text(path)


class Writer(MLWriter):
    def __init__(self, described: Callable[[], Saved]) -> None:
        super().__init__()
        self._described = described

    def format(self, source: str) -> "Writer":
        if source != "internal":
            raise InputError(
                f"Format {source!r} is not available here. For PMML, use "
                'model.toMLlib().write().format("pmml").'
            )
        return self

    def save(self, path: str) -> None:
        spark, path = self.sparkSession, hadoop_path(path).rstrip("/")
        saved = self._described()
        saved.metadata["sparkVersion"] = spark.version
        remedy = "use write().overwrite().save(path)"
        write_save(SparkStore(spark), path, saved, self.shouldOverwrite, remedy)


class Reader(MLReader[Any], Generic[T]):
    """Loads a save. It builds only the classes that it was made for, whatever the files name."""

    def __init__(self, builders: Mapping[str, Callable[[Saved], T]]) -> None:
        super().__init__()
        self._builders = builders

    def load(self, path: str) -> T:
        path = hadoop_path(path).rstrip("/")
        with loading(next(iter(self._builders)), path):
            saved = read_save(SparkStore(self.sparkSession), path, *self._builders)
            return self._builders[saved.metadata["kind"]](saved)


def restore(instance: T, saved: Saved) -> T:
    """Give a new instance the uid and the params of a save."""
    metadata, matrices = saved.metadata, saved.matrices
    instance._resetUid(metadata["uid"])._setDefault(**metadata["defaultParamMap"])
    given = {"initialCenters": matrices["initial"]} if "initial" in matrices else {}
    if "initialCategories" in metadata:
        earlier = decode_step(metadata["initialCategories"], matrices)
        given = {"initialCenters": Centers(checked_centers(matrices["initial"]), earlier)}
    return instance._set(**metadata["paramMap"], **given)
