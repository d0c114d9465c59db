"""Making sure, once for each session, that executors can run this package."""

import importlib.util
import os
import re
import subprocess
import sys
import tempfile
import threading
import uuid
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.log import logger
from bwkm_spark.spark.platform.archive import write_archive
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, root_cause
from bwkm_spark.spark.platform.session import (
    DATABRICKS,
    artifact_owner,
    described_job,
    is_classic,
    is_local,
    isolates_artifacts,
)

_LIBRARIES = ("numpy", "pyarrow", "pandas")
_NO_PYTHON = re.compile(r"Cannot run program|pyspark\.daemon's stdout")
_FIND_MODULES = """
import importlib.util, sys
for name in sys.argv[1:]:
    print(getattr(importlib.util.find_spec(name), "origin", None))
"""

# By the owner of the artifacts. An executor that joins late fetches the archive from there.
_folders: WeakKeyDictionary[Any, tempfile.TemporaryDirectory[str] | None] = WeakKeyDictionary()
_prepared: WeakSet[Any] = WeakSet()
_lock = threading.Lock()


def prepare_executors(spark: SparkSession) -> None:
    """Refuse executors that lack a library, and ship this package to those that may lack it."""
    owner = artifact_owner(spark)
    with _lock:
        if owner in _prepared:
            return
        needs_it = not _runs_this_copy_locally(spark)
        if needs_it and _inspect_executor(spark):
            # One executor stands for all only on Databricks, which installs a library everywhere.
            needs_it = DATABRICKS not in os.environ
        if owner not in _folders:
            _folders[owner] = _ship(spark) if needs_it else None
        _prepared.add(owner)


def ship_package(spark: SparkSession) -> None:
    """Ship this package on classic Spark, for the user's own UDFs that call a model.

    It starts no worker, except on Databricks, where a copy could hide another notebook's release.
    """
    if DATABRICKS in os.environ:
        has_python(spark)
        return
    owner = artifact_owner(spark)
    with _lock:
        if owner not in _folders:
            _folders[owner] = None if _runs_this_copy_locally(spark) else _ship(spark)


def has_python(spark: SparkSession) -> bool:
    """Prepare the executors' Python, and say whether they have one that will do."""
    try:
        prepare_executors(spark)
    except InputError as error:
        logger.debug("%s", error)
        return False
    return True


def _runs_this_copy_locally(spark: SparkSession) -> bool:
    """Whether Spark is local, and its Python finds the libraries and this very package.

    Asking that Python directly spares the seconds that Spark takes to start a worker.
    """
    if not is_local(spark):
        return False
    context: Any = spark.sparkContext
    command = [context.pythonExec, "-c", _FIND_MODULES, *_LIBRARIES, "bwkm_spark"]
    try:
        found = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    except OSError:  # Spark will say that it cannot run this Python
        return False
    return "None" not in found and found[-1:] == [sys.modules["bwkm_spark"].__file__]


def _inspect_executor(spark: SparkSession) -> bool:
    """Check the libraries on one executor. Returns whether it has this package."""

    def inspect_python(_: int) -> tuple[str, bool, list[str]]:
        # A nested function travels as code, so it runs where the package is absent.
        problems = []
        for name in _LIBRARIES:
            try:
                importlib.import_module(name)
            except ImportError as error:
                problems.append(f"{name} ({error})")
        # An import could leave another release in this worker, in place of the one shipped.
        return sys.executable, bool(importlib.util.find_spec("bwkm_spark")), problems

    kind = "struct<python: string, has_package: boolean, problems: array<string>>"
    try:
        with described_job(spark, "check the executors' Python"):
            inspection = F.udf(inspect_python, kind, useArrow=False)("id")
            found = spark.range(1, numPartitions=1).select(inspection).collect()[0][0]
    except SPARK_ERRORS as error:  # some platforms allow no job while a query is being defined
        if _NO_PYTHON.search(str(error)):
            raise InputError(
                f"This step needs Python on the executors, which cannot start it "
                f"({root_cause(error)}). Install Python with {', '.join(_LIBRARIES)} on every "
                "executor, or point PYSPARK_PYTHON at one that has them."
            ) from None
        logger.debug("The executors' Python was not checked: %s", root_cause(error))
        return False
    if found.problems:
        raise InputError(
            f"The executors' Python, {found.python}, cannot import {' or '.join(found.problems)}. "
            f"Run `pip install {' '.join(_LIBRARIES)}` on every executor, or point PYSPARK_PYTHON "
            "at a Python that has them."
        )
    return bool(found.has_package)


def _ship(spark: SparkSession) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix="bwkm-")
    # Spark refuses a second file of one name, and the user may have added bwkm_spark.zip.
    archive = str(write_archive(Path(folder.name, f"bwkm_spark-{uuid.uuid4().hex[:8]}.zip")))
    try:
        if is_classic(spark):
            spark.sparkContext.addPyFile(archive)
        else:
            spark.addArtifacts(archive, pyfile=True)
        if isolates_artifacts(spark):
            _add_to_session(spark, archive)
    except _refusals(spark) as error:
        logger.warning("Spark did not take this package, so the executors must have it: %s", error)
    return folder


def _add_to_session(spark: SparkSession, archive: str) -> None:
    """Put the archive where an isolated session's workers look for what addPyFile has named."""
    session: Any = spark
    jvm = session._jvm
    target, source = (
        jvm.java.io.File(each).toPath() for each in (f"pyfiles/{Path(archive).name}", archive)
    )
    session._jsparkSession.artifactManager().addArtifact(
        target, source, jvm.scala.Option.empty(), False
    )


def _refusals(spark: SparkSession) -> tuple[type[Exception], ...]:
    if is_classic(spark):
        return SPARK_ERRORS
    from grpc import RpcError  # PySpark passes it on as it is when it adds an artifact

    return (*SPARK_ERRORS, RpcError)
