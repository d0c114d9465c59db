"""Everything that differs between classic Spark and Spark Connect, or between versions."""

import contextlib
import re
import uuid
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.spark.tasks import serialize_batches

_MARK = "bwkm_spark: "


def is_classic(spark: SparkSession) -> bool:
    """Whether the session has a JVM and a SparkContext in reach; under Connect it has not."""
    return not any(".connect." in kind.__module__ for kind in type(spark).__mro__)


def collect_arrow(df: DataFrame) -> list[pa.RecordBatch]:
    if hasattr(type(df), "toArrow"):
        return list(df.toArrow().to_batches())
    cells = df.mapInArrow(serialize_batches, "stream binary").collect()
    return [batch for cell in cells for batch in pa.ipc.open_stream(bytes(cell[0]))]


def optimized_plan(df: DataFrame) -> str:
    """The plan as text, or "" if this platform hides it. The public explain() only prints."""
    frame: Any = df
    try:
        if is_classic(df.sparkSession):
            return str(frame._jdf.queryExecution().optimizedPlan().toString())
        text: str = frame._explain_string(mode="extended")
        return text.split("== Optimized Logical Plan ==")[1].split("== Physical Plan ==")[0]
    except Exception:
        return ""


def root_cause(error: Exception) -> str:
    """One line of a Spark error: the message of its first Java exception, if it shows one."""
    text = str(error).partition("JVM stacktrace:")[0].strip()
    lines = [line for line in text.splitlines() if not line.startswith("An error occurred while")]
    message = re.split(r"(?:Exception|Error): ", lines[0] if lines else repr(error))[-1]
    return re.sub(r" *SQLSTATE.*", "", message)[:400].rstrip(". ")


def input_error(*message: Column) -> Column:
    """An expression that fails its job with a message that `plain_errors` recognises."""
    return F.raise_error(F.concat(F.lit(_MARK), *message))


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Raise our own errors from executors as they are, without Spark's stack traces."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        found = re.search(
            rf"(?:{_MARK}|errors\.InputError: )(.*?\.)(?: SQLSTATE.*)?$", str(error), re.M
        )
        if not found:
            raise
        raise InputError(found[1]) from None


@contextlib.contextmanager
def described_job(spark: SparkSession, description: str) -> Iterator[None]:
    """Name the jobs that this thread starts, and cancel them if it is interrupted."""
    tag = f"bwkm-{uuid.uuid4().hex}"
    with contextlib.ExitStack() as undo:
        if is_classic(spark):
            context = spark.sparkContext
            previous: Any = context.getLocalProperty("spark.job.description")
            undo.callback(context.setJobDescription, previous)
            context.setJobDescription(f"BWKMeans: {description}")
            add, remove, cancel = context.addJobTag, context.removeJobTag, context.cancelJobsWithTag
        else:
            session: Any = spark
            add, remove, cancel = session.addTag, session.removeTag, session.interruptTag
        add(tag)
        undo.callback(remove, tag)
        try:
            with plain_errors():
                yield
        except KeyboardInterrupt:
            cancel(tag)
            raise
