"""Telling Spark's errors apart, on classic Spark and Spark Connect."""

import re
from importlib.util import find_spec

from pyspark.errors import PySparkException

# What a call to Spark raises when it fails. pyspark-client has no Py4J.
SPARK_ERRORS: tuple[type[Exception], ...] = (PySparkException,)
if find_spec("py4j"):
    from py4j.protocol import Py4JError

    SPARK_ERRORS = (PySparkException, Py4JError)

# What a request to a file system raises, whether Python or Hadoop makes it.
STORAGE_ERRORS: tuple[type[Exception], ...] = (OSError, *SPARK_ERRORS)

_MISSING = re.compile(r"PATH_NOT_FOUND|FILE_NOT_EXIST|FileNotFoundException")
# As local disks, HDFS, the object stores and Unity Catalog say it, or that no credential covers it.
_DENIED = re.compile(
    r"AccessControlException|Access ?(is )?[Dd]enied|(?i:permission[ _]denied)|not permitted"
    r"|403 Forbidden|(?i:status ?code\W+403)|INSUFFICIENT_PERMISSIONS|UnauthorizedAccessException"
    r"|AuthorizationPermissionMismatch|NoAuthWithAWSException|fs\.azure\.account\.key"
)
_CORRUPT = re.compile(
    r"ChecksumException|CRC checksum|is not a Parquet file|corrupted file|ParquetDecodingException"
    r"|can not read class|FAILED_TO_UNCOMPRESS|UNABLE_TO_INFER_SCHEMA|not a gzip file"
    r"|Parquet column cannot be converted|PARQUET_COLUMN_DATA_TYPE_MISMATCH"
)
# Parquet's decoder also meets nonsense with whichever unchecked exception comes first.
_DECODER_FAILED = re.compile(
    r"java\.(lang|util|nio)\.\w+Exception.*(\n\tat java.*)*\n\tat .*parquet"
)
_UNSUPPORTED = re.compile(
    r"(?i)not[ _](supported|implemented)|unsupported|not \w+listed|Method \S+ does not exist"
)


def root_cause(error: Exception) -> str:
    """Reduce a Spark error to one line: the message of its first Java exception, if any."""
    text = str(error).partition("JVM stacktrace:")[0].strip()
    lines = [line for line in text.splitlines() if not line.startswith("An error occurred while")]
    message = re.split(r"(?:Exception|Error): ", lines[0] if lines else repr(error))[-1]
    return re.sub(r" *SQLSTATE.*", "", message)[:400].rstrip(". ")


def with_causes(error: BaseException) -> str:
    """The error's text, and the Java stack trace that classic PySpark keeps beside it."""
    trace = getattr(error, "_stackTrace", None) or getattr(error, "stackTrace", None)
    return f"{error}\n{trace or ''}"


def is_missing(error: Exception) -> bool:
    """Whether the error says that a path does not exist. Java says so of a closed file too."""
    is_said = isinstance(error, FileNotFoundError) or _MISSING.search(with_causes(error))
    return bool(is_said) and not is_denied(error)


def is_corrupt(error: Exception) -> bool:
    """Whether the error says that a file's bytes arrived, and are not those of its format."""
    text = with_causes(error)
    return bool(_CORRUPT.search(text) or _DECODER_FAILED.match(text.rpartition("Caused by: ")[2]))


def is_unsupported(error: Exception) -> bool:
    """Whether the error says that this platform lacks, or forbids, the operation."""
    message = str(error).partition("\n\tat ")[0]
    return isinstance(error, NotImplementedError) or bool(_UNSUPPORTED.search(message))


def is_denied(error: Exception) -> bool:
    """Whether the error says that this user may not see a path."""
    return isinstance(error, PermissionError) or bool(_DENIED.search(with_causes(error)))
