"""Choosing a session's kernel."""

import contextlib
import threading
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import ColumnSteps
from bwkm_spark.core.kmeans import Assigner, DenseIndex
from bwkm_spark.core.log import logger
from bwkm_spark.core.passes import ByLeaf
from bwkm_spark.core.rows import Space
from bwkm_spark.model.predict import Predict
from bwkm_spark.spark.feature_columns import FeatureColumns
from bwkm_spark.spark.kernels.compiling import JavaClasses
from bwkm_spark.spark.kernels.jvm import JvmKernel
from bwkm_spark.spark.kernels.protocol import Kernel, ScanInput
from bwkm_spark.spark.kernels.python import PythonKernel
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, root_cause
from bwkm_spark.spark.platform.session import described_job, is_classic, is_local
from bwkm_spark.spark.platform.shipping import ship_package

# Py4J raises a TypeError where the JVM lacks a class.
_REFUSALS: tuple[type[Exception], ...] = (*SPARK_ERRORS, OSError, TypeError)


class _Unavailable(Exception):
    """The JVM kernel cannot run here, for the reason in its message."""


@dataclass
class _Loaded:
    classes: JavaClasses | None = None
    problem: str | None = None  # that trying again would not cure
    has_run: bool = False


_by_context: WeakKeyDictionary[Any, _Loaded] = WeakKeyDictionary()
_lock = threading.Lock()


def choose_kernel(spark: SparkSession, wanted: str) -> Kernel:
    """Give the kernel of that name. "auto" gives that in the JVM wherever it can run."""
    if wanted == "python":
        return PythonKernel()
    try:
        classes = _classes(spark)
    except _Unavailable as reason:
        if wanted == "jvm":
            raise InputError(f'kernel="jvm" cannot run: {reason}. Use kernel="auto".') from None
        logger.info("taking the Python kernel: %s", reason)
        return PythonKernel()
    ship_package(spark)
    return JvmKernel(classes, avoids_python=wanted == "jvm")


def kernel_for(features: FeatureColumns, chosen: Kernel) -> Kernel:
    """Give the kernel that can read these rows. Only Python keeps Vectors sparse."""
    return PythonKernel() if features.is_sparse else chosen


def start_loading(spark: SparkSession, wanted: str) -> bool:
    """Load the JVM kernel in the background, while a session's first jobs run. Says if it does."""
    if wanted == "python" or not is_classic(spark) or spark.sparkContext in _by_context:
        return False

    def load() -> None:
        with contextlib.suppress(_Unavailable):  # choose_kernel meets it again, and reports it
            if is_local(spark):
                _classes(spark)
            else:  # a trial there is a job, which needs the caller's job group and pool
                _compiled(spark)

    threading.Thread(target=load, name="bwkm kernel", daemon=True).start()
    return True


def _compiled(spark: SparkSession) -> _Loaded:
    """Compile and ship the classes once for each SparkContext. The session must be classic."""
    with _lock:
        loaded = _by_context.setdefault(spark.sparkContext, _Loaded())
        if not (loaded.classes or loaded.problem):
            try:
                loaded.classes = JavaClasses(spark)
            except _REFUSALS as error:
                loaded.problem = f"its Java could not be compiled or shipped ({root_cause(error)})"
        return loaded


def _classes(spark: SparkSession) -> JavaClasses:
    if not is_classic(spark):
        raise _Unavailable("Spark Connect gives no access to the JVM")
    loaded = _compiled(spark)
    if not loaded.classes:
        raise _Unavailable(loaded.problem)
    with _lock:
        try:
            loaded.classes.ship(spark)
        except _REFUSALS as error:
            raise _Unavailable(f"its JAR could not be shipped ({root_cause(error)})") from None
        if not loaded.has_run:
            try:
                _try_out(spark, JvmKernel(loaded.classes, avoids_python=True))
            except _REFUSALS as error:  # it may pass: some platforms allow no job at some times
                raise _Unavailable(f"its trial run failed ({root_cause(error)})") from None
            loaded.has_run = True
    return loaded.classes


def _try_out(spark: SparkSession, kernel: JvmKernel) -> None:
    """Plan a score and a pass of one row, which takes all that the kernel needs of Spark's API.

    On a cluster it runs too, to show that the executors get the classes.
    """
    one, space = spark.range(1, numPartitions=1), Space(ColumnSteps(1, ("id",)), None)
    predict = Predict(Assigner(space, DenseIndex(np.zeros((1, 1)))), with_distance=False)
    kernel.score(one, FeatureColumns.of(one, ["id"]), predict, "cluster")
    with described_job(spark, "try out the JVM kernel"):
        none = one.limit(0) if is_local(spark) else one  # which spares generating code for it
        sent = kernel.reduce(
            ScanInput(none, FeatureColumns.of(one, ["id"]), [], space, None), ByLeaf(), None
        )
        if not is_local(spark):
            sent.of_tasks.collect()
