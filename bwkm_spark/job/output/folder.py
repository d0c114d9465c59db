"""An output folder that appears whole or not at all, and replaces only our own outputs."""

import contextlib
import os
from collections.abc import Collection, Iterable, Iterator

from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.output.manifest import MANIFEST, SUCCESS, foreign_files, write_manifest
from bwkm_spark.job.output.publishing import publish, recover, staging_for
from bwkm_spark.job.output.staging import Staging
from bwkm_spark.job.storage import Storage, locate, real_path
from bwkm_spark.spark.platform.errors import STORAGE_ERRORS, root_cause
from bwkm_spark.spark.platform.paths import folders_above


def open_output(
    spark: SparkSession, path: str, overwrite: bool, spare: Collection[str] = ()
) -> contextlib.AbstractContextManager["Output"]:
    """An earlier output that holds only `spare` files is replaced even without `overwrite`."""
    storage, full = locate(spark, path)
    if storage is None:
        raise InputError(
            f"Under Spark Connect the job cannot write its files to {path}. Use a path that "
            "both this process and Spark can see, such as a volume."
        )
    return staged(storage, full, overwrite, shown=path, spare=spare)


@contextlib.contextmanager
def staged(
    storage: Storage, path: str, overwrite: bool, shown: str, spare: Collection[str] = ()
) -> Iterator["Output"]:
    """Check that the folder may be written. What the block writes becomes it, if all goes well."""
    with staging_for(storage, path) as staging:
        output = Output(staging, overwrite, shown, spare)
        output.begin()
        yield output
        output.finish()


class Output:
    def __init__(
        self, staging: Staging, overwrite: bool, shown: str, spare: Collection[str]
    ) -> None:
        self._staging, self._overwrite, self._shown = staging, overwrite, shown
        self._spare = {*spare, MANIFEST, SUCCESS}
        self.storage = staging.storage
        self.folder = staging.new_output  # to write to; not yet created
        self._found: bytes | None = None  # the manifest of the output, as this run found it
        self._builds_on_it = self._is_given_up = False

    def begin(self) -> None:
        try:
            self._staging.begin()
        except STORAGE_ERRORS as error:
            raise InputError(
                f"Cannot write beside --output {self._shown}: {root_cause(error)}. Choose a "
                "folder whose parent you may write to."
            ) from None
        with self._staging.turn():
            recover(self._staging)
            self._check()
            self._found = self._manifest()

    def build_on_the_old_one(self) -> None:
        """Publish only if no other run has since, whose work this one would otherwise undo."""
        self._builds_on_it = True

    def give_up(self) -> None:
        """Leave the output as it is."""
        self._is_given_up = True

    def finish(self) -> None:
        if self._is_given_up:
            return
        write_manifest(self.storage, self.folder)
        with self._staging.turn():
            recover(self._staging)
            self._check()
            if self._builds_on_it and self._manifest() != self._found:
                raise RuntimeError(
                    f"Another run has replaced {self._shown} since this one read it, and that "
                    "run's output stands. Run this command again."
                )
            self._staging.confirm()
            publish(self._staging)

    def _manifest(self) -> bytes | None:
        path = f"{self._staging.output}/{MANIFEST}"
        return self.storage.read(path) if self.storage.exists(path) else None

    def _check(self) -> None:
        path = self._staging.output
        names = self.storage.names(path)
        if not self.storage.exists(path) or names == []:
            return
        foreign = foreign_files(self.storage, path) if names and MANIFEST in names else None
        if foreign is None:
            raise InputError(
                f"--output {self._shown} already exists and is not an output of this job with a "
                "list of its files, so not even --overwrite replaces it. Choose another folder, or "
                "remove it yourself."
            )
        held = {name for name in names or [] if not name.startswith(".")}
        if not self._overwrite and not held <= self._spare:
            raise InputError(
                f"--output {self._shown} already exists. Pass --overwrite to replace it, or "
                "choose another folder."
            )
        if foreign:
            raise InputError(
                f"--output {self._shown} holds {foreign[0]!r}, which this job did not write and "
                "--overwrite would delete. Move it, or choose another folder."
            )

    def protect(self, spark: SparkSession, paths: Iterable[str], role: str) -> None:
        """Refuse to replace a folder that holds any of these paths, however they reach it."""
        holders = {}
        for path in paths:
            holders.update(dict.fromkeys(folders_above(real_path(path).rstrip("/") + "/"), path))
        for folder, path in holders.items():
            if self._is_output(spark, folder):
                raise InputError(
                    f"The {role} {path} lies in --output {self._shown}, and would be deleted. "
                    "Choose another output folder."
                )

    def is_at(self, spark: SparkSession, path: str) -> bool:
        """Whether this path leads to the output."""
        return self._is_output(spark, real_path(path).rstrip("/"))

    def _is_output(self, spark: SparkSession, folder: str) -> bool:
        output = real_path(self._staging.output)
        with contextlib.suppress(FileNotFoundError, NotADirectoryError, PermissionError):
            return folder == output or os.path.samefile(folder, output)
        # Under another mount or scheme, the output is the folder that has our own beside it.
        parent, _, name = folder.rpartition("/")
        if name != output.rpartition("/")[2]:
            return False
        beside = f"{parent}/{self._staging.path.rpartition('/')[2]}"
        storage, beside = locate(spark, f"file:{beside}" if beside.startswith("/") else beside)
        return storage is not None and storage.exists(beside)

    def check_shared(self, written: str) -> None:
        """Check that the files which Spark wrote to this folder are visible here too."""
        if not any(not name.startswith(("_", ".")) for name in self.storage.names(written) or []):
            raise InputError(
                f"Spark's files for --output {self._shown} are not visible to the driver. Use "
                "storage that the driver and the executors share."
            )
