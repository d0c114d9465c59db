"""Showing that work goes on: log lines on stderr, a progress bar, and the timer behind it."""

import contextlib
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from bwkm_spark.core.log import logger

# Fits that run side by side have one log, so only one of them shows it.
_showing = threading.Lock()
_BAR = "[{bar:24}] {elapsed}, {desc}"


@contextlib.contextmanager
def repeating(
    action: Callable[[], None], seconds: float, timeout: float | None = None
) -> Iterator[None]:
    """Call `action` in a thread every so many seconds, until the block ends.

    The block's end waits for a call that is under way, for at most `timeout` seconds if given.
    """
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(timeout)


class Console(logging.Handler):
    """Writes log lines, and keeps a bar below them: on a terminal, or always if asked to."""

    def __init__(self, always_draws: bool = False) -> None:
        super().__init__()
        self._draws = always_draws or sys.stderr.isatty()
        self._write: Callable[..., None] = print

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        self._write(prefix + printable(record.getMessage()), file=sys.stderr)

    @contextlib.contextmanager
    def bar(self, tracker: Any) -> Iterator[None]:
        """Show the running stage's tasks, from a Spark status tracker if there is one."""
        if not self._draws:
            yield
            return
        from tqdm import tqdm  # here, so that executors and a driver with no terminal need none

        def draw() -> None:
            stage = _running_stage(tracker)
            bar.n, bar.total = (stage.numCompletedTasks, stage.numTasks) if stage else (0, 1)
            bar.set_description_str(f"{bar.n}/{bar.total} tasks" if stage else "working")

        self._write = tqdm.write
        bar = tqdm(desc="working", total=1, bar_format=_BAR, ascii=" #", leave=False)
        with bar, repeating(draw, 0.2, timeout=2):
            yield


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


def printable(text: str) -> str:
    """Escape control characters, so that column names and values cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


@contextlib.contextmanager
def logging_to(handler: Console, level: int) -> Iterator[None]:
    """Send our log to this console alone while the block runs."""
    earlier, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(level)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(earlier)
        logger.propagate = propagate


@contextlib.contextmanager
def showing_progress(tracker: Any) -> Iterator[None]:
    """Show the log and the bar while the block runs, unless they are shown already."""
    is_shown = any(isinstance(handler, Console) for handler in logger.handlers)
    if is_shown or not _showing.acquire(blocking=False):
        yield
        return
    try:
        with logging_to(console := Console(always_draws=True), logging.INFO), console.bar(tracker):
            yield
    finally:
        _showing.release()
