"""Paths as Spark's readers see them."""

import re
import uuid
from collections.abc import Mapping
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.spark.platform.errors import is_missing
from bwkm_spark.spark.platform.session import is_classic
from bwkm_spark.spark.platform.sql import identifier, literal

GLOB = re.compile(r"[*?\[\]{}\\]")


def hadoop_path(path: object) -> str:
    """Spell a path so that Hadoop reads it as a path.

    Hadoop would take what stands before the colon of `T07:00` for a scheme.
    """
    text = str(path)
    return "./" + text if re.match(r"[^/:]*:[^/\\]", text) else text


def load(
    spark: SparkSession,
    format: str,
    path: str,
    options: Mapping[str, object] | None = None,
    schema: str | None = None,
    is_glob: bool = False,
    plain_files: bool = False,
) -> DataFrame:
    """Read a path as it stands, as writers take it. Readers would take it for a glob.

    Escaping is no way out, since Hadoop's globs fail on a colon. With `plain_files`, the log of a
    stream is ignored, and a missing path leaves no stack trace in Spark's own log.
    """
    given = {key: str(value) for key, value in (options or {}).items()}
    if GLOB.search(path) and not is_glob:
        given["__globPaths__"] = "false"
        if not is_classic(spark):
            return _through_view(spark, format, {**given, "path": path}, schema)
    reader = spark.read.format(format).options(**given)
    return (reader.schema(schema) if schema else reader).load([path, path] if plain_files else path)


def _through_view(
    spark: SparkSession, format: str, options: dict[str, str], schema: str | None
) -> DataFrame:
    """Read through a temporary view.

    Spark Connect's reader lowers the case of options, and SQL keeps it.
    """
    view, columns = f"bwkm_{uuid.uuid4().hex}", f"({schema})" if schema else ""
    pairs = ", ".join(f"{literal(key)} {literal(value)}" for key, value in options.items())
    source = identifier(*format.split("."))
    spark.sql(f"CREATE TEMPORARY VIEW {view} {columns} USING {source} OPTIONS ({pairs})")
    return spark.table(view)


def list_files(
    spark: SparkSession, path: str, options: Mapping[str, str] | None = None, is_glob: bool = False
) -> list[str] | None:
    """The files at or under the path, in order of name; None if there is no such path."""
    options = {"recursiveFileLookup": "true", **(options or {})}
    try:
        files = load(spark, "binaryFile", path, options, None, is_glob, True).inputFiles()
    except AnalysisException as error:
        if is_missing(error):
            return None
        raise
    return sorted(set(map(unquote, files)))


def folders_above(path: str) -> list[str]:
    """List the folders from the path's own up to the root, which has no final slash."""
    root = re.match(r"(\w+:(//[^/]*)?)?", path)
    start = root.end() if root else 0
    return [path[:i] for i in range(len(path) - 1, start - 1, -1) if path[i] == "/"]
