"""Putting a finished output in its place, so that a kill at any step loses nothing.

Where two folders can be exchanged in one step, that is all. Elsewhere a journal commits the run,
and files are replaced one by one in steps that any later run can repeat. Meanwhile readers are
held to a whole output: a model by a copy in its `previous` folder, and rows by the list of files
that Spark's readers obey in the output of a stream.
"""

import contextlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import quote

from bwkm_spark.job.output.manifest import SUCCESS
from bwkm_spark.job.output.staging import Staging, new_staging
from bwkm_spark.job.storage import Storage, for_each
from bwkm_spark.spark.platform.errors import STORAGE_ERRORS
from bwkm_spark.spark.platform.interrupts import clean_up

_JOURNAL = "journal"
# Spark's readers obey the list of files in a folder of this name.
_FILE_LOG = "_spark_metadata"
_UNUSED_FIGURES = ("modificationTime", "blockReplication", "blockSize")  # of a file in that log


@contextlib.contextmanager
def staging_for(storage: Storage, output: str) -> Iterator[Staging]:
    """A run's staging folder, removed when the block ends unless the output still needs it."""
    staging = new_staging(storage, output)
    try:
        with staging.alive():
            yield staging
    finally:
        with contextlib.suppress(*STORAGE_ERRORS):  # the next run tidies up
            clean_up(lambda: staging.revoke() if is_committed(staging) else staging.remove())


def publish(own: Staging) -> None:
    """Call it in the run's turn."""
    storage = own.storage
    if storage.swap(own.new_output, own.output):
        return
    old, new = storage.sizes(own.output), storage.sizes(own.new_output)
    own.confirm()
    storage.write(f"{own.path}/{_JOURNAL}", json.dumps([old, new]).encode())
    replacement = _Replacement(own, old, new)
    try:
        replacement.finish(own)
    except KeyboardInterrupt:
        with contextlib.suppress(*STORAGE_ERRORS):
            clean_up(lambda: replacement.finish(own))
        raise


def is_committed(staging: Staging) -> bool:
    """Whether the folder holds files that the output still needs."""
    return staging.has(_JOURNAL)


def recover(own: Staging) -> None:
    """Finish what a killed run committed, and remove what dead runs left. It needs the turn."""
    for other in own.others():
        if is_committed(other):  # no live run leaves its turn like this
            other.revoke()
            if (replacement := _Replacement.read(other)) and replacement.is_possible():
                replacement.finish(own)
        if own.is_abandoned(other):
            with contextlib.suppress(*STORAGE_ERRORS):  # it may be leaving, or be another user's
                other.remove()


@dataclass(frozen=True)
class _Replacement:
    staging: Staging
    old: dict[str, int]  # sizes by relative path
    new: dict[str, int]

    @classmethod
    def read(cls, staging: Staging) -> "_Replacement | None":
        try:
            *_, old, new = json.loads(staging.storage.read(f"{staging.path}/{_JOURNAL}"))
            return cls(staging, old, new)
        except ValueError:  # cut short, so the output was never touched
            return None

    def _waiting(self) -> dict[str, int]:
        return self.staging.storage.sizes(self.staging.new_output)

    def is_possible(self) -> bool:
        """Whether the publication can still be finished.

        It cannot if someone has since removed the output, with the files that had reached it.
        """
        found = {*self._waiting(), *self.staging.storage.sizes(self.staging.output), SUCCESS}
        return found >= self.new.keys()

    def finish(self, own: Staging) -> None:
        staging, storage = self.staging, self.staging.storage
        for step in (self._hold_readers, self._move_in, self._clear):
            done = f"done{step.__name__}-output"
            if not staging.has(done):
                own.confirm()
                step()
                storage.write(f"{staging.path}/{done}", b"")
        storage.delete(f"{staging.path}/{_JOURNAL}")

    def _saves(self) -> list[str]:
        return sorted({p.partition("/metadata/")[0] for p in self.old if "/metadata/part-" in p})

    def _hold_readers(self) -> None:
        storage, output = self.staging.storage, self.staging.output
        for save in self._saves():
            for path in self.old:
                if re.match(f"{re.escape(save)}/[^/]+/part-", path):
                    spare = f"{save}/previous{path.removeprefix(save)}"
                    storage.copy(f"{output}/{path}", f"{output}/{spare}")
        self._list_for_spark("0", self.old)
        storage.delete(f"{output}/{SUCCESS}")

    def _list_for_spark(self, batch: str, sizes: dict[str, int]) -> None:
        storage, output = self.staging.storage, self.staging.output
        log, draft = f"{output}/{_FILE_LOG}", f"{self.staging.path}/{_FILE_LOG}"
        has_rows = any(path.startswith("part-") for path in (*self.old, *self.new))
        if not has_rows or storage.exists(f"{log}/{batch}"):
            return
        url = quote(f"file:{output}" if output.startswith("/") else output, "/:@")
        fixed = {"isDir": False, "action": "add", **dict.fromkeys(_UNUSED_FIGURES, 1)}
        lines = [
            json.dumps({"path": f"{url}/{quote(path)}", "size": size, **fixed})
            for path, size in sizes.items()
            if "/" not in path and not path.startswith(("_", "."))
        ]
        storage.write(f"{draft}/{batch}", "\n".join(["v1", *lines]).encode())
        within = f"/{batch}" if storage.exists(log) else ""
        storage.rename(draft + within, log + within)

    def _move_in(self) -> None:
        storage, output = self.staging.storage, self.staging.output

        def move(path: str) -> None:
            source, target = f"{self.staging.new_output}/{path}", f"{output}/{path}"
            # A copy over an old file leaves no moment without one.
            (storage.copy if storage.exists(target) else storage.rename)(source, target)

        waiting = sorted(self._waiting().keys() - {SUCCESS})
        for_each(move, [path for path in waiting if not path.startswith("_")])
        for_each(move, [path for path in waiting if path.startswith("_")])  # a table's log, last
        self._list_for_spark("1.compact", self.new)  # a compact batch voids those before it

    def _clear(self) -> None:
        storage, output = self.staging.storage, self.staging.output
        for_each(
            storage.delete, [f"{output}/{p}" for p in sorted(self.old.keys() - self.new.keys())]
        )
        for save in self._saves():
            storage.delete(f"{output}/{save}/previous")
        folders = {p[:i] for p in self.old for i, mark in enumerate(p) if mark == "/"}
        for folder in sorted(folders, reverse=True):
            if storage.names(f"{output}/{folder}") == []:
                storage.delete(f"{output}/{folder}")
        log, spent = f"{output}/{_FILE_LOG}", f"{self.staging.path}/spent"
        if storage.exists(log):
            storage.delete(f"{log}/0")
            storage.delete(spent)
            storage.rename(log, spent)  # an empty log would hide every file
        storage.write(f"{output}/{SUCCESS}", b"")
