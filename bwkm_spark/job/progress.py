"""Log lines on stderr and, on a terminal, a progress bar below them."""

import contextlib
import logging
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any

logger = logging.getLogger("bwkm_spark")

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
            with contextlib.suppress(Exception):  # no tracker, or no stage is running
                stage = tracker.getStageInfo(max(tracker.getActiveStageIds()))
                cells = "#" * (_WIDTH * stage.numCompletedTasks // stage.numTasks)
                note = f"{stage.numCompletedTasks}/{stage.numTasks} tasks"
            line = f"[{cells:<{_WIDTH}}] {seconds:.0f} s, {note}"
            self._write(line[: shutil.get_terminal_size().columns - 1])


def printable(text: str) -> str:
    """Column names and values must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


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
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield handler
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
