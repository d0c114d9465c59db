"""An output folder that appears whole or not at all, and replaces only our own outputs."""

import contextlib
import json
import re
import uuid
from collections.abc import Iterable, Iterator

from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.storage import locate
from bwkm_spark.spark.session import root_cause

_MANIFEST, _SUCCESS = "_BWKM", "_SUCCESS"


def _comparable(path: str) -> str:
    return re.sub(r"^file:/+", "/", path).rstrip("/") + "/"


class Output:
    """Creating it checks that the folder may be written."""

    def __init__(self, spark: SparkSession, path: str, overwrite: bool) -> None:
        storage, self.path = locate(spark, path)
        if storage is None:
            raise InputError(
                f"Under Spark Connect the job cannot write its files to {path}. Use a path that "
                "both this process and Spark can see, such as a volume."
            )
        self.storage, self._shown, self._overwrite = storage, path, overwrite
        self._parent, _, name = self.path.rpartition("/")
        self._hidden = f".{name}.bwkm-"
        self._previous = f"{self._parent}/{self._hidden}previous"
        if storage.exists(self._previous) and not storage.exists(self.path):
            storage.rename(self._previous, self.path)  # a run was killed between its two renames
        self._check()

    def _check(self) -> None:
        names = self.storage.names(self.path)
        if not self.storage.exists(self.path) or names == []:
            return
        ours = self._manifest() if names and _MANIFEST in names else None
        if names is None or ours is None:
            raise InputError(
                f"--output {self._shown} already exists and is not an output of this job, so not "
                "even --overwrite replaces it. Choose another folder, or remove it yourself."
            )
        if not self._overwrite:
            raise InputError(
                f"--output {self._shown} already exists. Pass --overwrite to replace it, or "
                "choose another folder."
            )
        known = {*ours, _MANIFEST, _SUCCESS, ".DS_Store"}
        for name in sorted(n for n in set(names) - known if not n.endswith(".crc")):
            raise InputError(
                f"--output {self._shown} holds {name!r}, which this job did not write and "
                "--overwrite would delete. Move it, or choose another folder."
            )

    def _manifest(self) -> list[str] | None:
        try:
            return list(json.loads(self.storage.read(f"{self.path}/{_MANIFEST}"))["files"])
        except (KeyError, TypeError, ValueError):
            return None

    def protect(self, paths: Iterable[str], role: str) -> None:
        """Refuse to replace a folder that holds any of these paths."""
        for path in paths:
            if _comparable(path).startswith(_comparable(self.path)):
                raise InputError(
                    f"The {role} {path} lies in --output {self._shown}, and would be deleted. "
                    "Choose another output folder."
                )

    @contextlib.contextmanager
    def staged(self) -> Iterator[str]:
        """A path to write to, not yet created, which becomes the output if all goes well."""
        storage = self.storage
        staging = f"{self._parent}/{self._hidden}{uuid.uuid4().hex}"
        try:
            storage.write(f"{staging}/started", b"")
        except Exception as error:
            raise InputError(
                f"Cannot write beside --output {self._shown}: {root_cause(error)}. Choose a "
                "folder whose parent you may write to."
            ) from None
        try:
            yield f"{staging}/output"
            self._publish(staging)
        finally:
            with contextlib.suppress(Exception):
                storage.delete(staging)
        for name in storage.names(self._parent + "/") or []:
            if name.startswith(self._hidden):  # the old output, and what killed runs left
                storage.delete(f"{self._parent}/{name}")

    def _publish(self, staging: str) -> None:
        storage, new = self.storage, f"{staging}/output"
        if not storage.exists(f"{staging}/started"):
            raise RuntimeError(f"Another run wrote {self._shown} meanwhile. Its output stands.")
        self._check()
        storage.delete(f"{new}/{_SUCCESS}")
        storage.delete(f"{new}/.{_SUCCESS}.crc")
        manifest = {"files": sorted(storage.names(new) or [])}
        storage.write(f"{new}/{_MANIFEST}", json.dumps(manifest).encode())
        try:
            if storage.exists(self.path):
                storage.delete(self._previous)
                storage.rename(self.path, self._previous)
            storage.rename(new, self.path)
        except BaseException:
            if storage.exists(self._previous) and not storage.exists(self.path):
                storage.rename(self._previous, self.path)
            raise
        # Object stores rename file by file, so completeness is marked afterwards.
        storage.write(f"{self.path}/{_SUCCESS}", b"")

    def check_shared(self, written: str) -> None:
        """Spark wrote this folder; its files must be visible here too."""
        if not any(not name.startswith(("_", ".")) for name in self.storage.names(written) or []):
            raise InputError(
                f"Spark's files for --output {self._shown} are not visible to the driver. Use "
                "storage that the driver and the executors share."
            )
