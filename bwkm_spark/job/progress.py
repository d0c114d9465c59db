"""What the job shows on stderr: its log, and warnings."""

import contextlib
import logging
import traceback
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

from bwkm_spark.core.log import logger
from bwkm_spark.spark.platform.interrupts import plain_interrupts
from bwkm_spark.spark.progress import Console, logging_to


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

    def show(message: Any, category: Any, filename: str, *_: Any, **__: Any) -> None:
        if verbose or "bwkm_spark" in filename:
            logger.warning("%s", message)

    handler, level = Console(), logging.DEBUG if verbose else logging.INFO
    with logging_to(handler, level), warnings.catch_warnings(), _without_query_logs():
        warnings.showwarning = show
        yield handler
