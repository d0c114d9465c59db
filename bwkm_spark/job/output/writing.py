"""Scored rows as files that hold the input's values unchanged."""

from pyspark.sql import DataFrame, DataFrameWriter

from bwkm_spark.spark.platform.paths import load

_TYPED = ("parquet", "orc", "delta", "iceberg")
# Spark's defaults for text trim spaces, stop at milliseconds and leave out JSON's nulls.
_TIMES = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}
_OPTIONS = {
    "csv": {
        "header": "true",
        "escape": '"',
        "ignoreLeadingWhiteSpace": "false",
        "ignoreTrailingWhiteSpace": "false",
        **_TIMES,
    },
    "json": {"ignoreNullFields": "false", **_TIMES},
    "xml": _TIMES,
}


def writer_options(format: str) -> dict[str, str]:
    if format.lower() in _TYPED:
        return {}
    return _OPTIONS.get(format.lower(), {"header": "true", "escape": '"'})


def writer_of(rows: DataFrame, format: str | None) -> DataFrameWriter:
    return rows.write.format(format).options(**writer_options(format)) if format else rows.write


def read_back(rows: DataFrame, format: str, folder: str, scored: list[str]) -> DataFrame:
    """Read the written rows again. `scored` names their cluster and their distance.

    Rows in a format that we do not know are scored again.
    """
    kind = format.lower()
    if kind not in (*_TYPED, "csv", "json"):
        return rows
    options = {**_OPTIONS.get(kind, {}), "multiLine": kind == "csv"}
    names = (f"`{f.name.replace('`', '``')}`" for f in rows.schema)
    typed = dict(zip(scored, ["int", "double"], strict=True))
    kinds = [typed.get(name, "string") for name in rows.columns]
    schema = None if kind in _TYPED else ", ".join(map(" ".join, zip(names, kinds, strict=True)))
    return load(rows.sparkSession, format, folder, options, schema)
