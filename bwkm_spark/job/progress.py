"""Log lines on stderr and, on a terminal, a progress bar below them."""

import contextlib
import logging
import shutil
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

from bwkm_spark.core.log import logger
from bwkm_spark.spark.platform.interrupts import plain_interrupts

_CLEAR = "\r\x1b[K"
_WIDTH = 24


class Console(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._terminal = sys.stderr.isatty()

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        self._write(prefix + printable(record.getMessage()) + "\n")

    def _write(self, text: str) -> None:
        sys.stderr.write(_CLEAR * self._terminal + text)
        sys.stderr.flush()

    @contextlib.contextmanager
    def bar(self, tracker: Any) -> Iterator[None]:
        """Show the running stage's tasks, from a Spark status tracker if there is one."""
        if not self._terminal:
            yield
            return
        done = threading.Event()
        thread = threading.Thread(target=self._draw, args=(tracker, done), daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(2)
            self._write("")

    def _draw(self, tracker: Any, done: threading.Event) -> None:
        started = time.monotonic()
        while not done.wait(0.2):
            seconds = time.monotonic() - started
            cells, note = " " * (int(5 * seconds) % (_WIDTH - 2)) + "###", "working"
            if stage := _running_stage(tracker):
                cells = "#" * (_WIDTH * stage.numCompletedTasks // stage.numTasks)
                note = f"{stage.numCompletedTasks}/{stage.numTasks} tasks"
            line = f"[{cells:<{_WIDTH}}] {seconds:.0f} s, {note}"
            self._write(line[: shutil.get_terminal_size().columns - 1])


def _running_stage(tracker: Any) -> Any:
    """The latest stage that has tasks, or None."""
    if tracker is None:
        return None
    from py4j.protocol import Py4JError  # only classic Spark has it, or a tracker

    try:
        active = tracker.getActiveStageIds()
        stage = tracker.getStageInfo(max(active)) if active else None
    except Py4JError:  # Spark is stopping, or Ctrl-C has cut the connection
        return None
    return stage if stage and stage.numTasks else None


@contextlib.contextmanager
def only_warning(consequence: str) -> Iterator[None]:
    """Turn a failure into a warning, in a step that must not fail the run or hide an error."""
    try:
        with plain_interrupts():
            yield
    except Exception as error:  # noqa: BLE001 - whatever it is, the warning shows it
        from bwkm_spark.spark.platform.errors import root_cause

        logger.warning("%s: %s.", consequence, root_cause(error))
        logger.debug("%s", traceback.format_exc())


def printable(text: str) -> str:
    """Escape control characters, so that column names and values cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


@contextlib.contextmanager
def _without_query_logs() -> Iterator[None]:
    """Silence PySpark's query logs while the block runs.

    PySpark 4 logs each failed query as a page of JSON, even if the error is then handled.
    """
    loggers = []
    if find_spec("pyspark.logger"):
        from pyspark.logger import PySparkLogger

        names = ("SQLQueryContextLogger", "DataFrameQueryContextLogger")
        loggers = [own for own in map(PySparkLogger.getLogger, names) if not own.disabled]
    for own in loggers:
        own.disabled = True
    try:
        yield
    finally:
        for own in loggers:
            own.disabled = False


@contextlib.contextmanager
def console(verbose: bool) -> Iterator[Console]:
    """Send our log and our warnings to stderr while the block runs."""
    handler, level, propagate = Console(), logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)
    logger.propagate = False

    def show(message: Any, category: Any, filename: str, *_: Any, **__: Any) -> None:
        if verbose or "bwkm_spark" in filename:
            logger.warning("%s", message)

    try:
        with warnings.catch_warnings(), _without_query_logs():
            warnings.showwarning = show
            yield handler
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
