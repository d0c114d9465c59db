"""Each run's hidden folder beside the output, through which runs also take turns.

A store need offer no more than this: a file that has been written shows in the next listing.
"""

import contextlib
import os
import random
import re
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bwkm_spark.core.log import logger
from bwkm_spark.job.storage import Storage
from bwkm_spark.spark.platform.errors import STORAGE_ERRORS
from bwkm_spark.spark.progress import repeating

# This file names the process, and whoever takes the run for dead deletes it first.
_STARTED = "started"
# A live run writes this one again and again.
_PULSE = "pulse"
# A run holds, or asks for, the lock on the output while this one exists.
_TURN = "turn"
# Several pulses may then be lost before a run loses its turn.
_PULSE_SECONDS = 5
_BEGIN_SECONDS = 0.5  # between making a folder and writing its first file
# A silent run loses its turn soon, since others wait for it.
_TURN_SECONDS = 45
# It loses its work only much later.
_WORK_SECONDS = 3600

# Another run's files may be missing or half written, as they come and go.
_IN_FLUX: tuple[type[Exception], ...] = (*STORAGE_ERRORS, ValueError)

_running_here: set[str] = set()


def hidden_prefix(output: str) -> str:
    parent, _, name = output.rpartition("/")
    return f"{parent}/.{name}.bwkm-"


def _process_space() -> str:
    """The same for processes that can look each other up by id; "" if that is unknown."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{os.uname().nodename}/{boot}/{os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return ""


@dataclass(frozen=True)
class Staging:
    storage: Storage
    output: str
    path: str

    @property
    def new_output(self) -> str:
        """The folder in this one that is to become the output."""
        return f"{self.path}/output"

    def can_swap(self) -> bool:
        """Try whether this store exchanges two folders in one step."""
        for name in "ab":
            self.storage.write(f"{self.path}/trial/{name}/file", b"")
        return self.storage.swap(f"{self.path}/trial/a", f"{self.path}/trial/b")

    def has(self, name: str) -> bool:
        return self.storage.exists(f"{self.path}/{name}")

    def others(self) -> list["Staging"]:
        """The folders of the other runs, live or dead, that write this output."""
        parent, _, prefix = hidden_prefix(self.output).rpartition("/")
        names = self.storage.names(parent + "/") or []
        paths = [f"{parent}/{n}" for n in names if re.fullmatch(re.escape(prefix) + "[0-9a-f]+", n)]
        return [Staging(self.storage, self.output, p) for p in sorted(paths) if p != self.path]

    def begin(self) -> None:
        _running_here.add(self.path)
        self.storage.write(f"{self.path}/{_STARTED}", f"{_process_space()} {os.getpid()}".encode())

    def revoke(self) -> None:
        self.storage.delete(f"{self.path}/{_STARTED}")

    def remove(self) -> None:
        self.revoke()
        self.storage.delete(self.path)

    def confirm(self) -> None:
        if not self.has(_STARTED):
            raise RuntimeError(
                f"This run was silent for so long that another, which also writes {self.output}, "
                "took it for dead. That run's output stands."
            )

    def is_abandoned(self, other: "Staging", patience: float = _WORK_SECONDS) -> bool:
        """Call it while asking for the turn, whose file tells the store's time."""
        try:
            space, _, pid = self.storage.read(f"{other.path}/{_STARTED}").decode().rpartition(" ")
            if space and space == _process_space():
                here = int(pid) == os.getpid()
                return other.path not in _running_here if here else not _is_running(int(pid))
            last = _PULSE if other.has(_PULSE) else _STARTED
            now = self.storage.modified(f"{self.path}/{_TURN}")
            return now - self.storage.modified(f"{other.path}/{last}") > patience
        except _IN_FLUX:
            if self.storage.names(other.path) == []:
                time.sleep(_BEGIN_SECONDS)
            return not other.has(_STARTED)

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Hold the lock on the output. Each run announces itself, and then looks for others."""
        asked, attempts = f"{self.path}/{_TURN}", 0
        try:
            while True:
                self.storage.write(asked, b"")
                rivals = [other for other in self.others() if other.has(_TURN)]
                if all(self.is_abandoned(rival, _TURN_SECONDS) for rival in rivals):
                    break
                self.storage.delete(asked)
                if (attempts := attempts + 1) == 5:
                    logger.info("waiting for another run that is replacing %s", self.output)
                time.sleep(random.uniform(0, min(0.1 * attempts, 2)))
            for rival in rivals:
                rival.revoke()
            self.confirm()
            yield
        finally:
            with contextlib.suppress(*STORAGE_ERRORS):
                self.storage.delete(asked)

    @contextlib.contextmanager
    def alive(self) -> Iterator[None]:
        """Show other machines that this run goes on, until the block ends."""

        def pulse() -> None:
            with contextlib.suppress(*STORAGE_ERRORS):
                self.storage.write(f"{self.path}/{_PULSE}", b"")

        try:
            with repeating(pulse, _PULSE_SECONDS):
                yield
        finally:
            _running_here.discard(self.path)


def new_staging(storage: Storage, output: str) -> Staging:
    return Staging(storage, output, hidden_prefix(output) + uuid.uuid4().hex)


def _is_running(pid: int) -> bool:
    try:
        state = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:  # it has ended, or /proc hides other users' processes
        try:
            os.kill(pid, 0)
        except OSError as error:
            return isinstance(error, PermissionError)
        return True
    return state != "Z"
