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
    reader = spark.read.format("binaryFile").option("recursiveFileLookup", "true")
    try:
        # Spark logs a stack trace for one missing path, and none when it is given several.
        return sorted({unquote(file) for file in reader.load([pattern, pattern]).inputFiles()})
    except AnalysisException:
        return []
