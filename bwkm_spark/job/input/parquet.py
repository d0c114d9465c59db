"""Parquet files with types that Spark lacks, such as float16 or nanosecond timestamps."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.input.locating import Located
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, with_causes
from bwkm_spark.spark.platform.paths import load
from bwkm_spark.spark.platform.plans import analyze
from bwkm_spark.spark.platform.session import input_error
from bwkm_spark.spark.platform.sql import identifier

_LACKED = re.compile(
    r"Illegal Parquet type|Unsupported Parquet type|PARQUET_TYPE_|UNSUPPORTED_TIME_TYPE"
    r"|DECIMAL_PRECISION_EXCEEDS"
)
# From the name of an Arrow type to that of the type as which Spark reads it.
_TYPES = {
    **{"bool": "boolean", "float": "float", "double": "double", "null": "int"},
    **{"int8": "tinyint", "int16": "smallint", "int32": "int", "int64": "bigint"},
    **{"uint8": "smallint", "uint16": "int", "uint32": "bigint", "uint64": "decimal(20,0)"},
    **{"date32": "date", "date64": "date", "duration": "bigint"},
    **dict.fromkeys(["string", "large_string", "string_view"], "string"),
    **dict.fromkeys(["binary", "large_binary", "binary_view", "fixed_size_binary"], "binary"),
}
# Of a decimal in Spark.
_MOST_DIGITS = 38


@dataclass(frozen=True)
class Unreadable:
    """A column of a type that Spark lacks."""

    name: str
    type: str

    @property
    def holds_numbers(self) -> bool:
        return bool(re.search("float16|decimal", self.type))

    def refusal(self, remedy: str = "name other features with --columns") -> InputError:
        return InputError(
            f"Column {self.name!r} has the Parquet type {self.type}, which Spark cannot read. Save "
            f"it as another type, such as float32 or a string, or {remedy}."
        )


def read_parquet(
    spark: SparkSession,
    source: Located,
    options: Mapping[str, str],
    is_passed_on: Callable[[str], bool],
) -> tuple[DataFrame, list[Unreadable]]:
    """Read the columns that Spark can, and list the others.

    Timestamps are read to the microsecond. In a column that is passed on, a finer one is an error.
    """
    try:
        df = source.load(spark, options)
        analyze(df)
        return df, []
    except SPARK_ERRORS as error:
        if not _LACKED.search(with_causes(error)):
            raise
    merges = {key.lower(): value.lower() for key, value in options.items()}.get("mergeschema")
    files = source.files if merges == "true" else source.files[:1]
    fields = {field.name: field for file in files for field in _schema_of(spark, file)}
    columns, unreadable, converted = [], [], {}
    for name, field in fields.items():
        if pa.types.is_timestamp(field.type) and field.type.unit == "ns":
            columns.append(f"{identifier(name)} bigint")
            converted[name] = _from_nanoseconds(name, bool(field.type.tz), is_passed_on(name))
        elif kind := _spark_type(field.type):
            columns.append(f"{identifier(name)} {kind}")
        else:
            unreadable.append(Unreadable(name, str(field.type).replace("halffloat", "float16")))
    if not columns:
        raise unreadable[0].refusal()
    df = source.load(spark, options, ", ".join(columns))
    return df.withColumns(converted) if converted else df, unreadable


def _schema_of(spark: SparkSession, file: str) -> pa.Schema:
    """Read the schema from the file's footer, through Spark, which alone may reach the file."""
    content = load(spark, "binaryFile", file)

    def tail(size: int) -> bytes:
        return bytes(content.select(F.substring("content", -size, size)).collect()[0][0])

    footer = tail(int.from_bytes(tail(8)[:4], "little") + 8)
    return pq.ParquetFile(pa.BufferReader(b"PAR1" + footer)).schema_arrow


def _from_nanoseconds(name: str, has_zone: bool, must_be_exact: bool) -> Column:
    column = identifier(name)
    micros = f"(({column} - pmod({column}, 1000)) div 1000)"
    seconds = f"CAST({micros} AS decimal(18, 0)) * 0.000001"
    local = f"TIMESTAMP_NTZ '1970-01-01 00:00:00' + make_dt_interval(0, 0, 0, {seconds})"
    moment = F.expr(f"timestamp_micros({micros})" if has_zone else local)
    error = input_error(
        F.lit(f"Column {name!r} holds nanoseconds, just after "),
        moment.cast("string"),
        F.lit(", which Spark would cut off. Save it as text, or pass --drop-columns to omit it."),
    )
    is_cut = F.expr(f"pmod({column}, 1000) != 0")
    return F.when(is_cut, error).otherwise(moment) if must_be_exact else moment


def _spark_type(kind: pa.DataType) -> str | None:
    """Write the type in Spark SQL, or return None if Spark lacks it or any part of it."""
    if pa.types.is_dictionary(kind):
        return _spark_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return None if "uuid" in kind.extension_name else _spark_type(kind.storage_type)
    if pa.types.is_timestamp(kind):
        return None if kind.unit == "ns" else "timestamp" if kind.tz else "timestamp_ntz"
    if pa.types.is_decimal(kind):
        return f"decimal({kind.precision},{kind.scale})" if kind.precision <= _MOST_DIGITS else None
    if pa.types.is_struct(kind):
        parts = {identifier(field.name): _spark_type(field.type) for field in kind}
        inside = ", ".join(f"{name}: {part}" for name, part in parts.items())
        return f"struct<{inside}>" if all(parts.values()) else None
    if pa.types.is_map(kind):
        key, item = _spark_type(kind.key_type), _spark_type(kind.item_type)
        return f"map<{key}, {item}>" if key and item else None
    if hasattr(kind, "value_type"):  # any kind of list
        element = _spark_type(kind.value_type)
        return element and f"array<{element}>"
    return _TYPES.get(str(kind).partition("[")[0])
