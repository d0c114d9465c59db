"""Which files --input or --table means, and their format. No data is read."""

import contextlib
import re
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.connectors import connector_advice
from bwkm_spark.job.input.tables import ICEBERG, STREAM, names_in, table_at, tables_around
from bwkm_spark.job.storage import Storage, locate_input, real_path
from bwkm_spark.spark.platform.errors import STORAGE_ERRORS, root_cause
from bwkm_spark.spark.platform.paths import GLOB, list_files, load
from bwkm_spark.spark.platform.plans import QueryPlan

_FORMATS = {
    **dict.fromkeys(["parquet", "parq", "pq"], "parquet"),
    **dict.fromkeys(["csv", "tsv", "tab", "psv", "txt", "dat"], "csv"),
    **dict.fromkeys(["json", "jsonl", "ndjson"], "json"),
    "orc": "orc",
    **dict.fromkeys(["libsvm", "svm", "svmlight"], "libsvm"),
}
_FILE_FORMAT = re.compile(
    r"(?i)parquet|orc|csv|json|avro|xml|text|libsvm|binaryFile|org\.apache\.spark\.(?!.*delta).*"
)
# The reader's options that choose files.
_CHOOSING = ("recursivefilelookup", "pathglobfilter", "modifiedbefore", "modifiedafter", "basepath")
_HIVE_TRANSACTION = re.compile(r"/(delete_)?delta_\d{7,}_\d{7,}[^/]*/|/base_\d{7,}[^/]*/")


@dataclass(frozen=True)
class Located:
    path: str
    format: str
    files: list[str]
    is_glob: bool = False

    def load(
        self, spark: SparkSession, options: Mapping[str, object], schema: str | None = None
    ) -> DataFrame:
        return load(spark, self.format, self.path, options, schema, self.is_glob)


@contextlib.contextmanager
def reading(what: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except STORAGE_ERRORS as error:
        raise InputError(f"Cannot read {what}: {root_cause(error)}. {remedy}") from None


def find_input(spark: SparkSession, job: Namespace) -> Located:
    if job.table:
        with reading(f"--table {job.table}", "Check its name, and the session's catalog."):
            _refuse_iceberg_as_hive(spark, job.table)
            files: list[str] = spark.table(job.table).inputFiles()
        return Located(job.table, "table", [unquote(file) for file in files])
    storage, path = locate_input(spark, job.input)
    name = job.format and _FORMATS.get(job.format.lower(), job.format)
    if name and not _FILE_FORMAT.fullmatch(name):
        return Located(path, name, [path], is_glob=True)  # the connector's to interpret
    with reading(f"--input {job.input}", "Check that you may list it, and run the job again."):
        table = None if name else table_at(spark, storage, path)
    if table and table.format:
        return Located(path, table.format, [path], is_glob=True)

    chosen = {k: v for k, v in (job.option or {}).items() if k.lower() in _CHOOSING}
    remedy = (
        "Check the path. For folders that are not one set of partitions, pass --option "
        "recursiveFileLookup=true, or --option basePath=DIR with a glob."
    )
    with reading(f"--input {job.input}", remedy):
        files = list_files(spark, path, chosen) or []
        if is_glob := not files and bool(GLOB.search(path)):
            files = list_files(spark, path, chosen, is_glob) or []
        if not files:
            raise InputError(
                f"--input {job.input} matches no file. Check the path. Spark passes over names "
                "that begin with . or _."
            )
        _refuse_part_of_a_table(spark, storage, Located(path, name, files), job.input)
        source = Located(path, name or _format_of(files), files, is_glob)
        if "recursivefilelookup" not in map(str.lower, chosen):
            _refuse_unread_files(spark, source, chosen, job.input)
    return source


def _refuse_iceberg_as_hive(spark: SparkSession, name: str) -> None:
    """Refuse an Iceberg table that this session would misread.

    Without Iceberg's catalog, Spark takes its entry in the metastore for a Hive table.
    """
    if "HiveTableRelation" not in QueryPlan.of(spark.table(name)).analyzed:
        return
    if spark.catalog.getTable(name).tableType != "EXTERNAL":
        return
    properties = [row[0] for row in spark.sql(f"SHOW TBLPROPERTIES {name}").collect()]
    # Iceberg also sets table_type, which Spark 4 leaves out of this list.
    if "metadata_location" in properties:
        raise InputError(connector_advice(spark, "iceberg", is_in_hive=True))


def refuse_catalog_only(spark: SparkSession, source: Located, shown: str) -> None:
    """Refuse the folder of an Iceberg table that only its catalog can open.

    Only a catalog knows which metadata file is current, unless they are numbered v1, v2, ...
    """
    storage = locate_input(spark, source.path)[0]
    names = names_in(spark, storage, f"{source.path}/{ICEBERG.log}") or []
    versions = [name for name in names if ICEBERG.evidence in name and not name.startswith(".")]
    if versions and not any(re.match(r"v\d+\.", name) for name in versions):
        raise InputError(
            f"--input {shown} is an Iceberg table that only its catalog can open, since the "
            "catalog knows its current version. Pass --table CATALOG.SCHEMA.TABLE instead."
        )


def _named_format(file: str) -> str:
    extension = re.sub(r"\.(gz|bz2|zst|deflate)$", "", file.lower()).rpartition(".")[2]
    return _FORMATS.get(extension, "")


def _format_of(files: list[str]) -> str:
    by_format = {_named_format(file): file for file in files}
    if "" in by_format:
        raise InputError(
            f"Cannot tell the format of {by_format['']} from its name. Pass --format, or a glob "
            "that matches the data files alone. Save a spreadsheet as CSV first."
        )
    if len(by_format) > 1:
        raise InputError(
            f"The input mixes formats: {' and '.join(by_format.values())}. Pass a glob that "
            "matches one of them."
        )
    return next(iter(by_format))


def _refuse_part_of_a_table(
    spark: SparkSession, storage: Storage | None, source: Located, shown: str
) -> None:
    """Read as plain files, a table would bring its deleted and uncommitted rows."""
    # No table keeps rows as text, so text files below a table's folder are someone's own.
    is_text = all((source.format or _named_format(f)) in ("csv", "json") for f in source.files)
    for folder, kind in tables_around(spark, storage, source.files).items():
        if kind is STREAM and not _is_same_folder(folder, source.path):
            remedy = f"Pass --input {folder}"
        elif kind is not STREAM and not is_text:
            remedy = f"Pass --input {folder} --format {kind.format}"
        else:
            continue
        raise InputError(
            f"--input {shown} names files of {kind.title}, whose log decides which of them count. "
            f"{remedy} to read it all, or its name as --table, and choose the rows with --where."
        )
    for file in filter(_HIVE_TRANSACTION.search, source.files):
        raise InputError(
            f"{file} belongs to a transactional Hive table, whose deleted rows Spark's file "
            "readers would keep. Export the table with Hive first."
        )


def _is_same_folder(folder: str, path: str) -> bool:
    """Whether both name the same folder.

    Under Spark Connect, only the server knows the file system of a path with no scheme.
    """
    if path.startswith("/"):
        folder = re.sub(r"^\w+:(//[^/]*)?", "", folder)
    return real_path(folder) == real_path(path)


def _refuse_unread_files(
    spark: SparkSession, source: Located, chosen: dict[str, str], shown: str
) -> None:
    """Refuse an input that holds files which Spark would pass over.

    Spark reads a folder's own files or its KEY=VALUE partitions, and drops the rest unsaid.
    """
    folders = {real_path(file.rpartition("/")[0]) for file in source.files}
    if folders == {real_path(source.path)}:
        return
    listed = load(spark, "text", source.path, chosen, "bwkm_line string", source.is_glob, True)
    seen = set(map(unquote, listed.inputFiles()))
    partitioned = len(listed.columns) > 1
    key = listed.columns[-1].lower()
    for file in source.files:
        if f"/{key}=" not in unquote(file).lower() if partitioned else file not in seen:
            where = "outside the partition folders" if partitioned else "in a subfolder"
            raise InputError(
                f"--input {shown} holds {file}, {where}, which Spark would pass over. To read "
                "every file, pass --option recursiveFileLookup=true. To read only some, pass a "
                "glob that matches them."
            )
