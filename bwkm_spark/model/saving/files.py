"""A save's files, as PyArrow reaches them."""

import os
import re
import uuid
from dataclasses import dataclass
from urllib.parse import quote

import pyarrow as pa
import pyarrow.fs
import pyarrow.parquet as pq

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.matrix import Matrix
from bwkm_spark.model.saving.reading import matrix_of
from bwkm_spark.model.saving.writing import matrix_batches

_URL = re.compile(r"[a-z][a-z0-9+.-]+:/", re.IGNORECASE)


def _as_url(path: str) -> str:
    """Escape a path as Hadoop takes it. What follows a ? is PyArrow's options."""
    place, mark, options = re.sub("^s3[an]:", "s3:", path).partition("?")
    root = re.match(r"[^/]*(//[^/]*)?", place)
    start = root.end() if root else 0
    return place[:start] + quote(place[start:]) + mark + options


@dataclass(frozen=True)
class ArrowStore:
    system: pa.fs.FileSystem

    @classmethod
    def at(cls, path: str) -> tuple["ArrowStore", str]:
        """Open the file system of a local path or of a URL. Returns it, and the path within it."""
        # Spark takes what follows file: as it stands, where PyArrow would decode it as a URL.
        path = re.sub(r"(?i)^file:(//(localhost)?)?(?=/)", "", path)
        if os.path.exists(path) or not _URL.match(path):
            return cls(pa.fs.LocalFileSystem()), os.path.abspath(os.path.expanduser(path))
        try:
            system, within = pa.fs.FileSystem.from_uri(_as_url(path))
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"PyArrow cannot reach it ({error}). Copy the folder to this machine's disk"
            ) from None
        return cls(system), within.rstrip("/")

    def is_folder(self, path: str) -> bool:
        return bool(self.system.get_file_info(path).type == pa.fs.FileType.Directory)

    def has_files(self, folder: str) -> bool:
        return bool(self._files(folder))

    def text(self, folder: str) -> str:
        pieces = []
        for file in self._files(folder):
            with self.system.open_input_stream(file) as stream:
                pieces.append(stream.read().decode())
        return "".join(pieces)

    def matrix(self, folder: str, shape: list[int], cells: int | None) -> Matrix:
        return matrix_of(self.batches(folder), shape, is_sparse=cells is not None)

    def vectors(self, folder: str) -> list[pa.RecordBatch]:
        names = ["clusterIdx", "size", "indices", "values"]
        return [
            pa.RecordBatch.from_arrays(
                [own["clusterIdx"], *own["clusterCenter"].flatten()[1:]], names
            )
            for own in self.batches(folder)
        ]

    def is_taken(self, path: str) -> bool:
        if not self.is_folder(path):
            return bool(self.system.get_file_info(path).is_file)
        found = self.system.get_file_info(pa.fs.FileSelector(path, recursive=True))
        return any(each.is_file for each in found)

    def write_text(self, folder: str, text: str) -> None:
        with self.system.open_output_stream(self._only_file(folder, "txt")) as stream:
            stream.write(f"{text}\n".encode())

    def write_matrix(self, folder: str, matrix: Matrix) -> None:
        self.write_table(folder, pa.Table.from_batches(matrix_batches(matrix)))

    def write_table(self, folder: str, table: pa.Table) -> None:
        file = self._only_file(folder, "parquet")
        pq.write_table(table, file, filesystem=self.system, use_dictionary=False)

    def _only_file(self, folder: str, ending: str) -> str:
        """Empty a folder, and name the one file that it is to hold."""
        self.system.create_dir(folder)
        self.system.delete_dir_contents(folder)
        return f"{folder}/part-00000-{uuid.uuid4()}.{ending}"

    def damage(self, error: Exception) -> str | None:
        # PyArrow reports a page that it cannot decode as an OSError with no number.
        is_corrupt = isinstance(error, OSError) and re.search(
            "(?i)corrupt|deserializ|page", str(error)
        )
        is_damage = is_corrupt or isinstance(error, (FileNotFoundError, ValueError, LookupError))
        return str(error).partition("\n")[0] if is_damage else None

    def _files(self, folder: str) -> list[str]:
        """List the files that Spark would read."""
        if not self.is_folder(folder):
            return []
        found = self.system.get_file_info(pa.fs.FileSelector(folder, allow_not_found=True))
        return sorted(f.path for f in found if f.is_file and not f.base_name.startswith(("_", ".")))

    def batches(self, folder: str) -> list[pa.RecordBatch]:
        batches = []
        for file in self._files(folder):
            with self.system.open_input_file(file) as stream:
                batches += pq.ParquetFile(stream).read(use_threads=False).to_batches()
        return batches
