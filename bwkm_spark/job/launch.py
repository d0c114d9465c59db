"""Finding Spark, and using the session that the job is given or starting a local one."""

import contextlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.archive import write_archive
from bwkm_spark.job.java import check_java

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

logger = logging.getLogger("bwkm_spark")

_DATABRICKS = "DATABRICKS_RUNTIME_VERSION"
_GIVEN_SESSION = ("PYSPARK_GATEWAY_PORT", _DATABRICKS, "SPARK_REMOTE")


def _is_given() -> bool:
    return any(name in os.environ for name in _GIVEN_SESSION)


def _is_remote(master: str | None) -> bool:
    return bool(master and master.startswith("sc://"))


def find_spark(master: str | None) -> None:
    """Under plain python, prefer a cluster's own Spark. Call it before importing pyspark."""
    installed = find_spec("pyspark") if "pyspark" not in sys.modules else None
    if _is_given() or "pyspark" in sys.modules or (installed and _is_remote(master)):
        return
    if installed and not find_spec("py4j") and "SPARK_HOME" not in os.environ:
        raise InputError(
            "This PySpark is a Spark Connect client, which cannot start a Spark. Pass --master "
            "sc://HOST:PORT, or install the full pyspark."
        )
    import findspark

    try:
        findspark.init()
    except Exception as error:
        raise InputError(
            f"Cannot find Spark: {error}. Install it, or correct SPARK_HOME."
        ) from None


@contextlib.contextmanager
def spark_session(
    master: str | None, verbose: bool, needs_metastore: bool = False
) -> Iterator["SparkSession"]:
    from pyspark.sql import SparkSession

    given: SparkSession | None
    try:
        given = SparkSession.active()
    except Exception:
        given = SparkSession.builder.getOrCreate() if _is_given() else None
        if given and "SPARK_REMOTE" in os.environ and _DATABRICKS not in os.environ:
            _ship_to_server(given)
    if given:
        if master:
            logger.warning("--master %s is ignored: the job uses the session it is given.", master)
        yield given
        return
    with tempfile.TemporaryDirectory(prefix="bwkm-") as scratch:
        if master and _is_remote(master):
            spark = SparkSession.builder.remote(master).getOrCreate()
            _ship_to_server(spark)
        else:
            spark = _start(master, verbose, needs_metastore, Path(scratch))
        try:
            yield spark
        finally:
            with contextlib.suppress(Exception):  # a dead JVM must not hide the first error
                spark.stop()


def _ship_to_server(spark: "SparkSession") -> None:
    with tempfile.TemporaryDirectory(prefix="bwkm-") as scratch:
        try:
            spark.addArtifacts(str(write_archive(Path(scratch, "bwkm_spark.zip"))), pyfile=True)
        except Exception as error:
            logger.warning("The server did not take this package, so it must have it: %s", error)


def _start(
    master: str | None, verbose: bool, needs_metastore: bool, scratch: Path
) -> "SparkSession":
    import pyspark
    from pyspark.sql import SparkSession

    check_java(pyspark.__version__)
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    site = _site_defaults()
    master = master or site.get("spark.master", "local[*]")
    if not re.fullmatch(
        r"local(\[(\*|[1-9]\d*)(,\d+)?\])?|local-cluster\[.*|yarn|\w+://.+", master
    ):
        raise InputError(f"--master is {master!r}. Give local[*], spark://HOST:PORT or yarn.")
    settings = {"spark.ui.showConsoleProgress": "false"}
    # It notes where each expression was built, at several calls to the JVM apiece.
    settings["spark.python.sql.dataFrameDebugging.enabled"] = "false"
    if needs_metastore:  # Spark's default catalog forgets its tables when the job ends
        settings["spark.sql.catalogImplementation"] = "hive"
    if master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        settings["spark.ui.enabled"] = "false"
        # Each task writes a file for each of these, and 200 suit a cluster.
        settings["spark.sql.shuffle.partitions"] = str(4 * (os.cpu_count() or 1))
        settings["spark.sql.inMemoryColumnarStorage.compressed"] = "false"
        settings["spark.driver.memory"] = os.environ.get("SPARK_DRIVER_MEMORY", _local_memory())
    builder = SparkSession.builder.appName("bwkm").master(master)
    for key in settings.keys() - site.keys():
        builder = builder.config(key, settings[key])
    log = scratch / "spark.log"
    try:
        with log.open("wb") as file, contextlib.nullcontext() if verbose else _stderr_to(file):
            spark = builder.getOrCreate()
    except Exception as error:
        tail = log.read_text(errors="replace")[-2000:]
        raise RuntimeError(f"Spark did not start on {master}: {error}\n{tail}") from error
    spark.sparkContext.addPyFile(str(write_archive(scratch / "bwkm_spark.zip")))
    return spark


def _site_defaults() -> dict[str, str]:
    folder = os.environ.get("SPARK_CONF_DIR") or Path(os.environ.get("SPARK_HOME", ""), "conf")
    try:
        text = Path(folder, "spark-defaults.conf").read_text(errors="replace")
    except OSError:
        return {}
    return dict(re.findall(r"^\s*(spark\.[\w.]+)[ \t=:]+(\S+)", text, re.M))


def _local_memory() -> str:
    """Half the machine or container, within 1 to 8 GB: Python needs the other half."""
    total = 4 << 30
    with contextlib.suppress(AttributeError, ValueError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int(Path("/sys/fs/cgroup", limit).read_text()))
    return f"{min(max(total >> 21, 1024), 8192)}m"


@contextlib.contextmanager
def _stderr_to(file: IO[bytes]) -> Iterator[None]:
    """A JVM started in this block keeps writing its log to the file."""
    sys.stderr.flush()
    original = os.dup(2)
    os.dup2(file.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
