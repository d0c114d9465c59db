"""Plain files and renames, on whichever file system Spark would use for a path."""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.spark.session import is_classic, root_cause


class Storage(Protocol):
    def exists(self, path: str) -> bool: ...
    def names(self, folder: str) -> list[str] | None:
        """What is in a folder; None if the path is not a folder."""

    def read(self, path: str) -> bytes: ...
    def write(self, path: str, content: bytes) -> None:
        """Write a file, and any folders above it."""

    def rename(self, source: str, target: str) -> None: ...
    def delete(self, path: str) -> None: ...


class LocalStorage:
    """This machine's files, which include mounts such as Databricks volumes."""

    @staticmethod
    def _path(path: str) -> Path:
        return Path(path.removeprefix("file:"))

    def exists(self, path: str) -> bool:
        return self._path(path).exists()

    def names(self, folder: str) -> list[str] | None:
        return os.listdir(self._path(folder)) if self._path(folder).is_dir() else None

    def read(self, path: str) -> bytes:
        return self._path(path).read_bytes()

    def write(self, path: str, content: bytes) -> None:
        self._path(path).parent.mkdir(parents=True, exist_ok=True)
        self._path(path).write_bytes(content)

    def rename(self, source: str, target: str) -> None:
        self._path(source).rename(self._path(target))

    def delete(self, path: str) -> None:
        if self._path(path).is_dir():
            shutil.rmtree(self._path(path))
        else:
            self._path(path).unlink(missing_ok=True)


@dataclass(frozen=True)
class HadoopStorage:
    """A Hadoop file system, with Spark's credentials. Classic Spark only."""

    files: Any
    jvm: Any

    def _path(self, path: str) -> Any:
        return self.jvm.org.apache.hadoop.fs.Path(path)

    def exists(self, path: str) -> bool:
        return bool(self.files.exists(self._path(path)))

    def names(self, folder: str) -> list[str] | None:
        if not self.files.isDirectory(self._path(folder)):
            return None
        return [status.getPath().getName() for status in self.files.listStatus(self._path(folder))]

    def read(self, path: str) -> bytes:
        stream = self.files.open(self._path(path))
        try:
            return bytes(self.jvm.org.apache.hadoop.io.IOUtils.readFullyToByteArray(stream))
        finally:
            stream.close()

    def write(self, path: str, content: bytes) -> None:
        stream = self.files.create(self._path(path), True)
        try:
            stream.write(bytearray(content))
        finally:
            stream.close()

    def rename(self, source: str, target: str) -> None:
        # Hadoop would move the source into an existing folder, and call that success.
        if self.exists(target) or not self.files.rename(self._path(source), self._path(target)):
            raise OSError(f"Could not rename {source} to {target}.")

    def delete(self, path: str) -> None:
        self.files.delete(self._path(path), True)


def locate(spark: SparkSession, path: str) -> tuple[Storage | None, str]:
    """The path in full, with its storage; None where only DataFrames can reach it."""
    path = os.path.expanduser(path)
    if not is_classic(spark):
        path = re.sub(r"^file:/+|^dbfs:/(?=Volumes/)", "/", path)
        if re.match(r"\w+:/", path):
            return None, path.rstrip("/")
        return LocalStorage(), os.path.realpath(path)
    session: Any = spark
    try:
        hadoop_path = session._jvm.org.apache.hadoop.fs.Path(path)
        files = hadoop_path.getFileSystem(session._jsparkSession.sessionState().newHadoopConf())
    except Exception as error:
        raise InputError(
            f"Spark cannot open {path}: {root_cause(error)}. Check the path, and that the "
            "connector for its file system is installed."
        ) from None
    if files.getUri().getScheme() == "file":
        return LocalStorage(), "file:" + os.path.realpath(hadoop_path.toUri().getPath())
    return HadoopStorage(files, session._jvm), files.makeQualified(hadoop_path).toString()
