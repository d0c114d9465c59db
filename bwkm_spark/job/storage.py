"""Plain files, on whichever file system Spark would use for a path."""

import contextlib
import ctypes
import os
import re
import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pyspark.sql import SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, root_cause
from bwkm_spark.spark.platform.paths import hadoop_path
from bwkm_spark.spark.platform.session import is_classic

T = TypeVar("T")

# A request to an object store is nearly all waiting.
_THREADS = 32
# AT_FDCWD, RENAME_NOREPLACE and RENAME_EXCHANGE, of Linux's renameat2.
_HERE = -100
_NO_REPLACE = 1
_EXCHANGE = 2


class LocalStorage:
    """This machine's files, which include mounts such as Databricks volumes.

    Writing makes any folders above. On an object store, a rename copies and deletes, file by file.
    """

    @staticmethod
    def _path(path: str) -> Path:
        return Path(path.removeprefix("file:"))

    def _target(self, path: str) -> Path:
        self._path(path).parent.mkdir(parents=True, exist_ok=True)
        return self._path(path)

    def exists(self, path: str) -> bool:
        return self._path(path).exists()

    def modified(self, path: str) -> float:
        return self._path(path).stat().st_mtime

    def names(self, folder: str) -> list[str] | None:
        """What is in a folder; None if the path is not a folder."""
        try:
            return os.listdir(self._path(folder))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def sizes(self, folder: str) -> dict[str, int]:
        """List the size of every file under a folder, by relative path. A link counts as a file."""
        found = {}
        for name in self.names(folder) or []:
            path = self._path(folder) / name
            if path.is_dir() and not path.is_symlink():
                found.update({f"{name}/{n}": size for n, size in self.sizes(str(path)).items()})
            else:
                found[name] = path.lstat().st_size
        return found

    def paths_under(self, folder: str) -> list[str]:
        """The same without the sizes. An object store gives a thousand in each request."""
        return list(self.sizes(folder))

    def read(self, path: str) -> bytes:
        return self._path(path).read_bytes()

    def write(self, path: str, content: bytes) -> None:
        self._target(path).write_bytes(content)

    def upload(self, local: Path, target: str) -> None:
        self.copy(str(local), target)

    def copy(self, source: str, target: str) -> None:
        shutil.copyfile(self._path(source), self._target(target))

    def rename(self, source: str, target: str) -> None:
        shutil.move(self._path(source), self._target(target))

    def swap(self, source: str, target: str) -> bool:
        """Exchange two folders, or move one to a free name, if that can be done in one step."""
        # A mount of an object store, whose plain rename is not one step, refuses these flags.
        flag = _EXCHANGE if self.exists(target) else _NO_REPLACE
        first, second = (os.fsencode(self._path(path)) for path in (source, target))
        try:
            return bool(ctypes.CDLL(None).renameat2(_HERE, first, _HERE, second, flag) == 0)
        except (AttributeError, OSError, TypeError):  # not Linux
            return False

    def delete(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            if self._path(path).is_dir() and not self._path(path).is_symlink():
                shutil.rmtree(self._path(path))
            else:
                self._path(path).unlink()


@dataclass(frozen=True)
class HadoopStorage:
    """The same on a Hadoop file system, with Spark's credentials. Classic Spark only."""

    files: Any
    jvm: Any

    def _path(self, path: str) -> Any:
        return self.jvm.org.apache.hadoop.fs.Path(path)

    def exists(self, path: str) -> bool:
        return bool(self.files.exists(self._path(path)))

    def modified(self, path: str) -> float:
        return float(self.files.getFileStatus(self._path(path)).getModificationTime() / 1000)

    def names(self, folder: str) -> list[str] | None:
        if not self.files.isDirectory(self._path(folder)):
            return None
        paths = self._paths(self.files.listStatus(self._path(folder)))
        return [path.rpartition("/")[2] for path in paths]

    def _paths(self, statuses: Any) -> list[str]:
        """Fetch the paths of these file statuses.

        They come as one string, since each call to the JVM takes longer than listing a file.
        """
        # Py4J passes an array only as its exact type, and a store may return one of a subclass.
        lang, count = self.jvm.java.lang, len(statuses)
        kind = lang.Class.forName("org.apache.hadoop.fs.FileStatus")
        exact = lang.reflect.Array.newInstance(kind, count)
        lang.System.arraycopy(statuses, 0, exact, 0, count)
        paths = self.jvm.org.apache.hadoop.fs.FileUtil.stat2Paths(exact)
        text: str = self.jvm.scala.Predef.genericWrapArray(paths).mkString("\0")
        return text.split("\0") if text else []

    def paths_under(self, folder: str) -> list[str]:
        root, hadoop = self.files.makeQualified(self._path(folder)), self.jvm.org.apache.hadoop
        listing = hadoop.util.functional.RemoteIterators.toList(self.files.listFiles(root, True))
        start = len(root.toString().rstrip("/")) + 1
        return [path[start:] for path in self._paths(listing.toArray())]

    def sizes(self, folder: str) -> dict[str, int]:
        found, root = {}, self._path(folder)
        if self.files.isDirectory(root):
            depth, listing = root.depth(), self.files.listFiles(root, True)
            while listing.hasNext():
                status = listing.next()
                parts = status.getPath().toUri().getPath().split("/")
                found["/".join(parts[depth + 1 :])] = status.getLen()
        return found

    def read(self, path: str) -> bytes:
        with contextlib.closing(self.files.open(self._path(path))) as stream:
            return bytes(self.jvm.org.apache.hadoop.io.IOUtils.readFullyToByteArray(stream))

    def write(self, path: str, content: bytes) -> None:
        with contextlib.closing(self.files.create(self._path(path), True)) as stream:
            stream.write(bytearray(content))

    def upload(self, local: Path, target: str) -> None:
        self.files.copyFromLocalFile(self._path(f"file:{local}"), self._path(target))

    def copy(self, source: str, target: str) -> None:
        ends = self.files, self._path(source), self.files, self._path(target)
        self.jvm.org.apache.hadoop.fs.FileUtil.copy(*ends, False, True, self.files.getConf())

    def rename(self, source: str, target: str) -> None:
        self.files.mkdirs(self._path(target).getParent())
        # Hadoop would move the source into an existing folder, and call that success.
        if self.exists(target) or not self.files.rename(self._path(source), self._path(target)):
            raise OSError(f"Could not rename {source} to {target}.")

    def swap(self, source: str, target: str) -> bool:
        return False

    def delete(self, path: str) -> None:
        self.files.delete(self._path(path), True)


Storage = LocalStorage | HadoopStorage


def for_each(request: Callable[[str], T], paths: Sequence[str]) -> list[T]:
    """The answers to a request about each path; from threads, if there are many."""
    if len(paths) <= _THREADS:
        return [request(path) for path in paths]
    pool = ThreadPoolExecutor(_THREADS)
    try:
        return list(pool.map(request, paths))
    finally:
        pool.shutdown(cancel_futures=True)


def real_path(path: str) -> str:
    """A local path with its links followed and no scheme. Any other stays as it is."""
    local = re.sub(r"^file:/+", "/", path)
    return os.path.realpath(local) if local.startswith("/") else path


def locate_input(spark: SparkSession, path: str) -> tuple[Storage | None, str]:
    """Locate what only Spark reads. Under Connect it lies on the server's file system."""
    if is_classic(spark):
        return locate(spark, path)
    path = re.sub(r"^dbfs:/(?=Volumes/)", "/", hadoop_path(os.path.expanduser(path)))
    return None, path.rstrip("/") if re.match(r"\w+:/", path) else os.path.abspath(path)


def locate(spark: SparkSession, path: str) -> tuple[Storage | None, str]:
    """The path in full, with its storage; None where only DataFrames can reach it."""
    path = hadoop_path(os.path.expanduser(path))
    if not is_classic(spark):
        scheme = "file:" if path.startswith("file:/") else ""
        path = re.sub(r"^file:/+|^dbfs:/(?=Volumes/)", "/", path)
        if re.match(r"\w+:/", path):
            return None, path.rstrip("/")
        return LocalStorage(), scheme + os.path.realpath(path)
    session: Any = spark
    try:
        parsed = session._jvm.org.apache.hadoop.fs.Path(path)
        files = parsed.getFileSystem(session._jsparkSession.sessionState().newHadoopConf())
    except SPARK_ERRORS as error:
        raise InputError(
            f"Spark cannot open {path}: {root_cause(error)}. Check the path, and that the "
            "connector for its file system is installed."
        ) from None
    if files.getUri().getScheme() == "file":
        return LocalStorage(), "file:" + os.path.realpath(parsed.toUri().getPath())
    return HadoopStorage(files, session._jvm), files.makeQualified(parsed).toString()
