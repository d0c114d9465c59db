"""Folders whose log, and not their listing, decides which files count."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass

from pyspark.errors import IllegalArgumentException
from pyspark.sql import SparkSession

from bwkm_spark.job.storage import Storage, for_each, real_path
from bwkm_spark.spark.platform.errors import SPARK_ERRORS, STORAGE_ERRORS, is_denied, is_unsupported
from bwkm_spark.spark.platform.paths import GLOB, folders_above, list_files


@dataclass(frozen=True)
class TableKind:
    title: str
    format: str | None  # None where Spark's file readers obey the log, if given the whole folder
    log: str  # a folder in the table's own
    evidence: str = ""  # in the name of a file in the log, for a folder whose name proves nothing


STREAM = TableKind("the output of a Spark stream", None, "_spark_metadata")
ICEBERG = TableKind("an Iceberg table", "iceberg", "metadata", ".metadata.json")
KINDS = (
    TableKind("a Delta table", "delta", "_delta_log"),
    TableKind("a Hudi table", "hudi", ".hoodie"),
    ICEBERG,
    TableKind("a Paimon table", "paimon", "manifest", "manifest-list-"),
    STREAM,
)
_LOGS = {kind.log for kind in KINDS}
# Up to so many folders are listed one by one, which is sooner done than a recursive listing.
_FEW_FOLDERS = 4
# So many folders go into one glob, which Hadoop expands by recursion.
_GLOB_FOLDERS = 1000
# Unity Catalog's catalogs and schemas look like folders, and cannot be listed.
_ABOVE_A_VOLUME = re.compile(r"dbfs:(/Volumes(/[^/]+){0,2})?")
_UNSAFE_IN_GLOB = re.compile(r"[*?\[\]{}\\,:^]")


def names_in(spark: SparkSession, storage: Storage | None, folder: str) -> list[str] | None:
    """What is in a folder, or None. Without a `storage`, Spark lists it, and omits hidden names."""
    if storage:
        return storage.names(folder)
    files = list_files(spark, folder)
    if files == [] and GLOB.search(folder):
        # Spark does not check that such a path exists, but it does check a glob that matches it.
        try:
            files = list_files(spark, GLOB.sub(r"\\\g<0>", folder), is_glob=True)
        except IllegalArgumentException:  # Hadoop's globs fail on a colon
            return None
    return files and [file.rpartition("/")[2] for file in files]


def table_at(spark: SparkSession, storage: Storage | None, folder: str) -> TableKind | None:
    """The kind of table that the folder is. If it cannot be listed, that error is raised."""
    if not storage and not _may_hold_a_log(spark, [folder]):
        return None
    present = _listing(storage, folder) if storage else _LOGS
    for kind in KINDS:
        if kind.log in present:
            names = names_in(spark, storage, f"{folder}/{kind.log}")
            if names is not None and kind.evidence in " ".join(names):
                return kind
    return None


def _listing(storage: Storage, folder: str) -> Iterable[str]:
    try:
        return storage.names(folder + "/") or []
    except STORAGE_ERRORS as error:
        if not is_denied(error):
            raise
    # A user may be allowed to enter a folder, and not to list it.
    return [log for log in _LOGS if storage.exists(f"{folder}/{log}")]


def tables_around(
    spark: SparkSession, storage: Storage | None, files: list[str]
) -> dict[str, TableKind]:
    """The tables that any of these files lie in, by folder."""
    if storage:
        paths = {real_path(file) for file in files}
    else:  # a link on this machine counts too, in case the server is this machine
        paths = {*files, *(f"file:{real_path(f)}" for f in files if f.startswith("file:"))}
    folders = sorted({folder for path in paths for folder in folders_above(path)})
    if any(path.startswith("dbfs:/Volumes/") for path in paths):
        folders = [folder for folder in folders if not _ABOVE_A_VOLUME.fullmatch(folder)]
    suspects = _listed_at_once(storage, folders) if storage else _globbed(spark, folders)

    def kind_at(folder: str) -> TableKind | None:
        try:
            return table_at(spark, storage, folder)
        except STORAGE_ERRORS as error:
            # A table's readers may see its log, so a folder that is closed to this user is none.
            is_closed = is_denied(error) or is_unsupported(error)
            if is_closed and not _names_a_log(storage, folder):
                return None
            raise

    kinds = zip(suspects, for_each(kind_at, suspects), strict=True)
    return {re.sub(r"^file:/+", "/", folder): kind for folder, kind in kinds if kind}


def _names_a_log(storage: Storage | None, folder: str) -> bool:
    """Whether a folder is seen to have a log, even one that this user may not open."""
    try:
        present = _listing(storage, folder) if storage else []
    except STORAGE_ERRORS as error:
        if not (is_denied(error) or is_unsupported(error)):
            raise
        return False
    return any(kind.log in present for kind in KINDS if not kind.evidence)


def _listed_at_once(storage: Storage, folders: list[str]) -> list[str]:
    """The folders that may have a log, after one recursive listing of those that hold the files."""
    parents = {folder.rpartition("/")[0] for folder in folders}
    leaves = [folder + "/" for folder in folders if folder not in parents]
    top = os.path.commonprefix(leaves).rpartition("/")[0]
    below = {folder for folder in folders if folder.startswith(top + "/")}
    if len(below) <= _FEW_FOLDERS or top not in folders:
        return folders
    # A glob may take a few folders of very many, whose listing would cost more than it saves.
    taken = {folder[len(top) + 1 :].partition("/")[0] for folder in below}
    try:
        if 2 * len(taken) < len(storage.names(top + "/") or []):
            return folders
        files = storage.paths_under(top + "/")
    except STORAGE_ERRORS as error:
        if not is_denied(error):  # if it is, the closed folder may be none of ours
            raise
        return folders
    above = {folder for file in files for folder in folders_above(f"{top}/{file}")}
    return [f for f in folders if f not in below or any(f"{f}/{log}" in above for log in _LOGS)]


def _globbed(spark: SparkSession, folders: list[str]) -> list[str]:
    """The folders that may have a log, by Spark's globs. Groups that do are halved."""
    suspects: list[str] = []
    groups: dict[str, list[str]] = {}
    for folder in folders:
        root = (folders_above(folder) or [folder])[-1]
        if folder == root or _UNSAFE_IN_GLOB.search(folder[len(root) :]):
            suspects.append(folder)
        else:
            groups.setdefault(root, []).append(folder)
    waiting = [
        group[i : i + _GLOB_FOLDERS]
        for group in groups.values()
        for i in range(0, len(group), _GLOB_FOLDERS)
    ]
    while waiting:
        group = waiting.pop()
        if len(group) == 1:
            suspects += group
        elif _may_hold_a_log(spark, group):
            waiting += [group[: len(group) // 2], group[len(group) // 2 :]]
    return sorted(suspects)


def _may_hold_a_log(spark: SparkSession, folders: list[str]) -> bool:
    """False only if one glob shows that none of these folders, of one file system, has a log."""
    root = (folders_above(folders[0]) or folders)[-1]
    paths = [folder[len(root) :].lstrip("/") for folder in folders]
    if any(map(_UNSAFE_IN_GLOB.search, paths)):
        return True
    places = "{" + ",".join(paths) + "}/" if len(paths) > 1 else f"{paths[0]}/".lstrip("/")
    try:
        pattern = f"{root}/{places}{{{','.join(sorted(_LOGS))}}}"
        return list_files(spark, pattern, is_glob=True) is not None
    except SPARK_ERRORS:  # such as a name with a colon; asking for each log raises a real error
        return True
