"""Cleaning up after Ctrl-C.

Py4J answers an interrupt by telling the JVM to close its connections, and does not wait for that.
So the JVM may also close the new connection that the first call afterwards opens.
"""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

# By then, the JVM has closed its old connections.
CLOSING_SECONDS = 0.5


def clean_up(action: Callable[[], object]) -> None:
    """Run an action that is safe to repeat. If it fails during an interrupt, it runs again."""
    is_interrupted = isinstance(sys.exc_info()[1], KeyboardInterrupt)
    try:
        action()
    except Exception:
        if not is_interrupted:
            raise
        time.sleep(CLOSING_SECONDS)
        action()


@contextlib.contextmanager
def plain_interrupts() -> Iterator[None]:
    """Raise an interrupt as it is, even if PySpark's own clean-up has failed on top of it."""
    earlier = sys.exc_info()[1]
    try:
        yield
    except Exception as error:
        below = error.__context__
        while below is not None and below is not earlier:
            if isinstance(below, KeyboardInterrupt):
                raise below from None
            below = below.__context__
        raise
