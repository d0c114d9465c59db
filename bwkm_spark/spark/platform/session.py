"""Everything that differs between classic Spark and Spark Connect, or between versions."""

import contextlib
import math
import re
import time
import uuid
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from pyspark.errors import AnalysisException, PySparkRuntimeError
from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.arrays import as_float32_if_exact
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.limits import check_cells, check_travel
from bwkm_spark.core.matrix import Matrix, Sparse
from bwkm_spark.spark.platform.errors import SPARK_ERRORS
from bwkm_spark.spark.platform.interrupts import CLOSING_SECONDS, clean_up, plain_interrupts

DATABRICKS = "DATABRICKS_RUNTIME_VERSION"  # set on its drivers
ERROR_MARK = "bwkm_spark: "  # begins our own messages in Spark's errors
# Classic Spark broadcasts a closure. Connect sends it in the plan, which may have 128 MiB.
_CONNECT_BYTES = 120 << 20


def running_session() -> SparkSession | None:
    """Find the session of this process, without starting one."""
    try:
        return SparkSession.active()
    except PySparkRuntimeError:
        return None


def is_classic(spark: SparkSession) -> bool:
    """Whether the session has a JVM and a SparkContext in reach; under Connect it has not."""
    return not any(".connect." in kind.__module__ for kind in type(spark).__mro__)


def is_local(spark: SparkSession) -> bool:
    """Whether this is classic Spark, with its executor inside the driver's JVM."""
    return is_classic(spark) and str(spark.sparkContext.master).partition("[")[0] == "local"


def setting(spark: SparkSession, key: str) -> str:
    """Read a Spark setting, or "" if it has no value or this platform hides it."""
    try:
        return spark.conf.get(key) or ""
    except SPARK_ERRORS:
        return ""


def isolates_artifacts(spark: SparkSession) -> bool:
    """Whether this classic session's jobs miss the JARs and files that its SparkContext adds.

    That is Spark 4's default, which PySpark turns off only if it starts the SparkContext itself.
    """
    return is_classic(spark) and setting(spark, "spark.sql.artifact.isolation.enabled") == "true"


def artifact_owner(spark: SparkSession) -> Any:
    """Get what Spark keeps added JARs and files for: the session, or its SparkContext."""
    return spark.sparkContext if is_classic(spark) and not isolates_artifacts(spark) else spark


@contextlib.contextmanager
def with_setting(spark: SparkSession, key: str, value: str) -> Iterator[None]:
    """Change a setting of the session while the block runs."""
    before = spark.conf.get(key, None)
    spark.conf.set(key, value)
    try:
        yield
    finally:
        restore = spark.conf.unset if before is None else partial(spark.conf.set, value=before)
        clean_up(lambda: restore(key))


@contextlib.contextmanager
def with_settings_if_allowed(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    """Change these settings while the block runs. A serverless platform takes few of them."""
    with contextlib.ExitStack() as undo:
        for key, value in settings.items():
            with contextlib.suppress(AnalysisException):
                undo.enter_context(with_setting(spark, key, value))
        yield


def center_bytes_allowed(spark: SparkSession) -> float:
    return math.inf if is_classic(spark) else _CONNECT_BYTES


def check_carried(spark: SparkSession, centers: Matrix) -> None:
    allowed = center_bytes_allowed(spark)
    if isinstance(centers, Sparse):
        check_cells(centers.nbytes, allowed)
    elif centers.nbytes > allowed:
        check_travel(len(centers), centers.shape[1], as_float32_if_exact(centers).itemsize, allowed)


def input_error(*message: Column) -> Column:
    """An expression that fails its job with a message that `plain_errors` recognises."""
    return F.raise_error(F.concat(F.lit(ERROR_MARK), *message))


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Raise our own errors from executors as they are, without Spark's stack traces."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        found = re.search(
            rf"(?:{ERROR_MARK}|errors\.InputError: )(.*?\.)(?: SQLSTATE.*)?$", str(error), re.M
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
            with plain_errors(), plain_interrupts():
                yield
        except KeyboardInterrupt:
            clean_up(lambda: cancel(tag))
            # The description belongs to a connection, so it is restored on one that will last.
            time.sleep(CLOSING_SECONDS)
            raise


def status_tracker(spark: SparkSession) -> Any:
    """Get the tracker of running stages, or None under Spark Connect, which has none."""
    return spark.sparkContext.statusTracker() if is_classic(spark) else None
