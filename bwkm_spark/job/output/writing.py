"""Scored rows as files that hold the input's values unchanged."""

from pyspark.sql import DataFrame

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


def write_rows(rows: DataFrame, format: str, folder: str) -> None:
    options = _OPTIONS.get(format.lower(), {"header": "true", "escape": '"'})
    rows.write.format(format).options(**options).save(folder)
