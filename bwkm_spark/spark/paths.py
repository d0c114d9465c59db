"""Paths as Spark's readers see them."""

import re
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession


def literal_path(path: str) -> str:
    """Readers take a path as a glob, and writers do not."""
    return re.sub(r"([*?\[\]{}\\])", r"\\\1", path)


def list_files(spark: SparkSession, pattern: str) -> list[str]:
    """The files at or under the paths that match, in order of name."""
    # Spark logs a stack trace for a missing plain path, and none for a glob.
    is_root = re.fullmatch(r"\w+://[^/]*", pattern)
    quiet = pattern if is_root else re.sub(r"([A-Za-z0-9])$", r"[\1]", pattern)
    reader = spark.read.format("binaryFile").option("recursiveFileLookup", "true")
    try:
        return sorted(unquote(file) for file in reader.load(quiet).inputFiles())
    except AnalysisException:
        return []
