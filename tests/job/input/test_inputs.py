"""The job reads the rows and the columns that the user means, and gives them back unchanged."""

import csv
import datetime
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bwkm_spark.job.input.locating import find_input
from bwkm_spark.job.parsing import parse
from tests.job.input.test_files import read


def put(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns or {"x": [1.0, 2.0], "y": [3.0, 4.0]}), path)


def found(spark, path, *flags):
    job = parse(["fit", "--input", str(path), "--k", "2", "--output", "unused", *flags])
    return find_input(spark, job)


LOGS = {
    "delta": "_delta_log/00000000000000000000.json",
    "hudi": ".hoodie/hoodie.properties",
    "iceberg": "metadata/00001-9c1f.metadata.json",
    None: "_spark_metadata/0",
}


@pytest.mark.parametrize("name", LOGS)
def test_part_of_a_table_is_refused(spark, tmp_path, name):
    table = tmp_path / "lake" / "t"
    put(table / "data/day=1/a.parquet")
    (table / LOGS[name]).parent.mkdir()
    (table / LOGS[name]).write_text("v1")
    (tmp_path / "link").symlink_to(table / "data")
    spark.conf.set(f"fs.viewfs.mounttable.{name}.link./t", table.as_uri())
    parts = ["t/data/day=1", "t/data/day=*", "t/data/day=1/a.parquet", "*/data", "../lin*", ""]
    for path in [*(f"{tmp_path}/lake/{part}" for part in parts), f"viewfs://{name}/t/data"]:
        with pytest.raises(ValueError, match="whose log decides.*Pass --input .*/t "):
            found(spark, path)
    if name:
        assert found(spark, table).format == found(spark, f"viewfs://{name}/t").format == name
        with pytest.raises(ValueError, match=f"--format {name}"):
            found(spark, table, "--format", "parquet")
    spark.conf.unset(f"fs.viewfs.mounttable.{name}.link./t")


def test_a_streams_output_is_read_by_its_log(classic, tmp_path):
    put(tmp_path / "in/a.parquet")
    stream = classic.readStream.schema("x double, y double").parquet(f"{tmp_path}/in").writeStream
    stream = stream.trigger(availableNow=True).option("checkpointLocation", f"{tmp_path}/state")
    stream.start(f"{tmp_path}/out").awaitTermination()
    put(tmp_path / "out/part-of-a-failed-task.parquet")
    assert read(classic, tmp_path / "out")[1] == [(1, 3), (2, 4)]


def test_a_folder_that_is_merely_called_metadata_is_no_table(classic, tmp_path):
    put(tmp_path / "metadata/a.parquet")
    put(tmp_path / "rows/a.parquet")
    assert len(read(classic, tmp_path / "rows")[1]) == 2


@pytest.mark.parametrize(
    "files, pattern, unread",
    [
        (["a", "2025/b"], "", "2025/b"),
        (["2025/01/a", "2025/02/b"], "*", "2025/01/a"),
        (["day=1/a", "b"], "", "d/b"),
        (["day=1/a", "old/b"], "", "(?i:conflicting)"),
        (["day=1/a", "day=2/b"], "", None),
        (["day=1/hour=1/a", "day=2/hour=1/b"], "day=*", "(?i:conflicting)"),
        (["2025/a", "2026/b"], "*", None),
        (["T07:00 [1]/day=1/a", "T07:00 [1]/day=2/b"], "T07:00 [1]", None),
    ],
)
def test_no_file_is_dropped_without_a_word(classic, tmp_path, files, pattern, unread):
    for name in files:
        put(tmp_path / "d" / f"{name}.parquet")
    path, flags = tmp_path / "d" / pattern, []
    if unread:
        with pytest.raises(ValueError, match=f"{unread}.*recursiveFileLookup=true"):
            read(classic, path)
        flags = ["--option", "recursiveFileLookup=true"]
    assert len(read(classic, path, *flags)[1]) == 4


ROWS = np.arange(300)
VECTORS = list(np.random.default_rng(0).normal(size=(300, 3)))


@pytest.mark.parametrize(
    "columns, features",
    [
        ({"doc_id": ROWS * 1.0}, ["v"]),
        ({"doc": ROWS + 7, "userId": ROWS % 5, "title": ["a"] * 300}, ["v"]),
        ({"doc": ROWS * 2**50}, ["v"]),
        ({"doc_id": ROWS, "price": ROWS / 7}, "beside price"),
        ({"age": ROWS % 60}, "beside age"),
        ({"income": ROWS**2 * 11}, "beside income"),
    ],
)
def test_an_embedding_is_meant_where_the_only_numbers_are_ids(classic, tmp_path, columns, features):
    put(tmp_path / "a.parquet", **columns, v=VECTORS)
    if isinstance(features, str):
        with pytest.raises(ValueError, match=f"'v', {features}. Name .* --columns v"):
            read(classic, tmp_path / "a.parquet")
    else:
        assert read(classic, tmp_path / "a.parquet")[0] == features


def test_an_id_never_stands_in_for_embeddings_that_cannot_be_used(classic, tmp_path):
    put(tmp_path / "a.parquet", id=ROWS, title=VECTORS, body=VECTORS)
    with pytest.raises(ValueError, match="several vector columns: 'title', 'body'"):
        read(classic, tmp_path / "a.parquet")
    put(tmp_path / "a.parquet", id=[1], v=["[0.1, 0.2]"])
    with pytest.raises(ValueError, match="'v' holds vectors as text.*Pass --columns v"):
        read(classic, tmp_path / "a.parquet")
    assert read(classic, tmp_path / "a.parquet", "--columns", "v")[1] == [([0.1, 0.2],)]


KEYS = [" a", "a", "a ", "\tb", 'say "x", \\ ', "two\nlines", "#c", "=1+1"]


def scored(bwkm, small, source, name):
    model = bwkm("fit", "--input", small, "--k", 2, "--overwrite", output="model").folder
    flags = ("--input", source, "--model", model, "--output-format", name, "--overwrite")
    outcome = bwkm("predict", *flags)
    assert outcome.code == 0, outcome.err
    with open(next(outcome.folder.glob("part-*")), newline="") as file:
        return list(csv.DictReader(file) if name == "csv" else map(json.loads, file))


@pytest.mark.parametrize("name", ["csv", "json"])
def test_text_outputs_keep_the_values(classic, tmp_path, small, bwkm, name):
    local = datetime.datetime(2026, 1, 2, 3, 4, 5, 123456)
    moment, n = local.replace(tzinfo=datetime.timezone.utc), len(KEYS)
    columns = {"x": [0.1] * n, "y": [1 / 3] * n, " key": KEYS, "none": pa.nulls(n, pa.string())}
    put(tmp_path / "in.parquet", **columns, at=[moment] * n, local=[local] * n)
    rows = scored(bwkm, small, tmp_path / "in.parquet", name)
    assert [row[" key"] for row in rows] == KEYS and not rows[0]["none"]
    assert datetime.datetime.fromisoformat(rows[0]["at"].replace("Z", "+00:00")) == moment
    assert (rows[0]["local"], float(rows[0]["y"])) == (local.isoformat(), 1 / 3)


def test_csv_cells_come_out_as_they_went_in(classic, tmp_path, small, bwkm):
    numbers = ["1.10", "NA", "3", "0.12345678901234567890123"]
    rows = [
        {"x": "1.50", "y": "2", "key": key, "version": number}
        for key, number in zip(KEYS, numbers * 2, strict=True)
    ]
    with open(tmp_path / "in.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    found = scored(bwkm, small, tmp_path / "in.csv", "csv")
    assert [{name: row[name] for name in rows[0]} for row in found] == rows
    assert list(found[0]) == [*rows[0], "cluster", "distance"]
    (tmp_path / "in.csv").write_text("x; y; key\n1.000,5; 2; a\n")
    assert list(scored(bwkm, small, tmp_path / "in.csv", "csv")[0].values())[:3] == [
        "1000.5",
        "2",
        "a",
    ]
