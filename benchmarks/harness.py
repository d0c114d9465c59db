"""What the Spark benchmarks share: a session, timing, and the fit's own account of its time."""

import contextlib
import itertools
import logging
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import psutil
from pyspark.sql import SparkSession

T = TypeVar("T")


def session(master: str, memory: str = "10g", more: dict[str, str] | None = None) -> SparkSession:
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    settings: dict[str, Any] = {
        "spark.driver.memory": memory,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        **(more or {}),
    }
    spark: SparkSession = SparkSession.Builder().master(master).config(map=settings).getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    return spark


def timed(action: Callable[[], T]) -> tuple[float, T]:
    started = time.perf_counter()
    result = action()
    return time.perf_counter() - started, result


class Account(logging.Handler):
    """Seconds by kind of Spark job, and the bytes that each pass sent to the driver."""

    def __init__(self) -> None:
        super().__init__()
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.received: list[int] = []

    def emit(self, record: Any) -> None:
        if hasattr(record, "bwkm_job"):
            self.seconds[record.bwkm_job[0]].append(record.bwkm_job[1])
        if hasattr(record, "bwkm_bytes"):
            self.received.append(record.bwkm_bytes)


@contextlib.contextmanager
def accounting() -> Iterator[Account]:
    account, logger = Account(), logging.getLogger("bwkm_spark")
    logger.setLevel(logging.DEBUG)
    logger.addHandler(account)
    try:
        yield account
    finally:
        logger.removeHandler(account)


@contextlib.contextmanager
def peak_memory() -> Iterator[dict[str, int]]:
    """The largest resident size, in MB, of this process and of any one Python worker.

    Listing processes takes time from the work that is measured, so it is done only now and then.
    """
    peak, done, me = {"driver": 0, "worker": 0}, threading.Event(), psutil.Process()

    def watch() -> None:
        for tick in itertools.count():
            if tick % 30 == 0:
                processes = [me, *me.children(recursive=True)]
            for process in processes:
                with contextlib.suppress(psutil.Error):
                    if "python" in process.name():
                        role = "driver" if process == me else "worker"
                        peak[role] = max(peak[role], process.memory_info().rss >> 20)
            if done.wait(0.1):
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peak
    finally:
        done.set()


def markdown(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows] if rows else []
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
