"""Using the session that the job is given, or starting one."""

import contextlib
import glob
import os
import re
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import pyspark
from pyspark.errors import AnalysisException, PySparkRuntimeError
from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.log import logger
from bwkm_spark.job.installation import check_java, is_given, is_remote
from bwkm_spark.job.metastore import catalog_settings
from bwkm_spark.spark.platform.errors import SPARK_ERRORS
from bwkm_spark.spark.platform.session import DATABRICKS


@contextlib.contextmanager
def spark_session(job: Namespace) -> Iterator[SparkSession]:

    if given := _given_session(job):
        for flag in ("master", "conf", "packages", "jars"):
            if getattr(job, flag):
                logger.warning("--%s is ignored: the job uses the session it is given.", flag)
        yield given
        return
    with tempfile.TemporaryDirectory(prefix="bwkm-") as scratch:
        spark = _connect(job) if is_remote(job.master) else _start(job, Path(scratch))
        try:
            yield spark
        finally:
            # A dead JVM must not hide the first error.
            with contextlib.suppress(OSError, *SPARK_ERRORS):
                spark.stop()


def _given_session(job: Namespace) -> SparkSession | None:

    with contextlib.suppress(PySparkRuntimeError):  # there is none yet
        return SparkSession.active()
    if not is_given():
        return None
    is_submitted = DATABRICKS not in os.environ and "SPARK_REMOTE" not in os.environ
    settings = catalog_settings(job, {}) if is_submitted else {}
    return SparkSession.builder.config(map=dict(settings)).getOrCreate()


def _connect(job: Namespace) -> SparkSession:

    if job.packages or job.jars:
        raise InputError(
            f"--packages and --jars cannot reach the running server at {job.master}. Start the "
            "server with them, and leave them out here."
        )
    spark = SparkSession.builder.remote(job.master).getOrCreate()
    for key, value in (job.conf or {}).items():
        try:
            spark.conf.set(key, value)
        except AnalysisException:
            spark.stop()
            raise InputError(
                f"--conf {key} cannot be changed on the running server at {job.master}. Start the "
                "server with it, and leave it out here."
            ) from None
    return spark


def _start(job: Namespace, scratch: Path) -> SparkSession:

    check_java(pyspark.__version__)
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    site, given = _site_defaults(), _flag_settings(job)
    master = job.master or {**site, **given}.get("spark.master", "local[*]")
    if not re.fullmatch(
        r"local(\[(\*|[1-9]\d*)(,\d+)?\])?|local-cluster\[.*|yarn|\w+://.+", master
    ):
        raise InputError(f"--master is {master!r}. Give local[*], spark://HOST:PORT or yarn.")
    if master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    own = {key: value for key, value in _own_defaults(master).items() if key not in site}
    settings = {"spark.app.name": "bwkm", **own, **given, "spark.master": master}
    log = scratch / "spark.log"
    try:
        with log.open("wb") as file, contextlib.nullcontext() if job.verbose else _stderr_to(file):
            settings.update(catalog_settings(job, settings))
            return SparkSession.builder.config(map=dict(settings)).getOrCreate()
    except Exception as error:
        text = log.read_text(errors="replace")
        if unresolved := re.findall(
            r"(?:unresolved dependency|download failed): ([\w.#;-]+)", text
        ):
            raise InputError(
                f"Spark cannot fetch {listed(sorted(set(unresolved)))}. Check --packages, and that "
                "this machine reaches Maven; or download the JARs, and name them with --jars."
            ) from None
        raise RuntimeError(f"Spark did not start on {master}: {error}\n{text[-2000:]}") from error


def _flag_settings(job: Namespace) -> dict[str, str]:
    """What --conf, --packages and --jars say."""
    for jar in job.jars or []:
        if not re.match(r"\w+:/", jar) and not (os.path.exists(jar) or glob.glob(jar)):
            raise InputError(f"--jars names {jar}, which does not exist. Check the path.")
    settings: dict[str, str] = dict(job.conf or {})
    for key, items in {"spark.jars": job.jars, "spark.jars.packages": job.packages}.items():
        if items:
            settings[key] = ",".join(filter(None, [settings.get(key), *items]))
    return settings


def _own_defaults(master: str) -> dict[str, str]:
    settings = {"spark.ui.showConsoleProgress": "false"}
    # It notes where each expression was built, at several calls to the JVM apiece.
    settings["spark.python.sql.dataFrameDebugging.enabled"] = "false"
    if master.startswith("local"):
        settings["spark.ui.enabled"] = "false"
        # Each task writes a file for each of these, and 200 suit a cluster.
        settings["spark.sql.shuffle.partitions"] = str(4 * (os.cpu_count() or 1))
        settings["spark.sql.inMemoryColumnarStorage.compressed"] = "false"
        settings["spark.driver.memory"] = os.environ.get("SPARK_DRIVER_MEMORY", _local_memory())
    return settings


def _site_defaults() -> dict[str, str]:
    folder = os.environ.get("SPARK_CONF_DIR") or Path(os.environ.get("SPARK_HOME", ""), "conf")
    try:
        text = Path(folder, "spark-defaults.conf").read_text(errors="replace")
    except (FileNotFoundError, NotADirectoryError):
        return {}
    return dict(re.findall(r"^\s*(spark\.[\w.]+)[ \t=:]+(\S+)", text, re.M))


def _local_memory() -> str:
    """Choose half the memory, within 1 to 8 GB: Python needs the other half."""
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
