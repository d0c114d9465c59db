"""`predict --output-table` on tables of plain files, which no connector guards."""

import json

import numpy as np
import pytest

from bwkm_spark.job.catalog import files
from bwkm_spark.job.storage import LocalStorage
from tests.helpers import column, cut_once, settings
from tests.tables import COLUMNS, NEW, OLD

NOTES = "COMMENT 'ours' TBLPROPERTIES ('team' = 'sales')"
NOTED = COLUMNS.replace("x double", "x double COMMENT 'metres'")
BAD = {"x": [0, 1, 2, None]}


def on_sql(monkeypatch, spark, text, action):
    """Run the action before each statement that holds the text."""
    sql = type(spark).sql

    def hooked(session, query, *rest, **named):
        if text in query:
            action()
        return sql(session, query, *rest, **named)

    monkeypatch.setattr(type(spark), "sql", hooked)


def without_rename(monkeypatch, spark):
    """As in AWS Glue's catalog."""
    refusal = "SELECT raise_error('Table rename is not supported')"
    on_sql(monkeypatch, spark, " RENAME ", lambda: spark.sql(refusal).collect())


def test_predict_writes_a_catalog_table(spark, tmp_path, small, bwkm):
    model = bwkm("fit", "--input", small, "--k", 2).folder
    to_table = ("predict", "--model", model, "--output-table", "Scored")
    first = bwkm(*to_table, "--input", small, output="drift")
    try:
        assert column(spark.table("scored"), "cluster") == [0, 0, 1, 1]
        assert json.loads((first.folder / "_drift.json").read_text())["numRows"] == 4
        assert "Pass --overwrite" in bwkm(*to_table, "--input", small, output=None).refusal()
        spark.sql("CREATE TEMPORARY VIEW seen AS SELECT x, y FROM scored")
        folder = spark.table("scored").inputFiles()[0].rpartition("/")[0]
        for own in [("--table", "default.SCORED"), ("--table", "seen"), ("--input", folder)]:
            refusal = bwkm(*to_table, "--overwrite", *own, output=None).refusal()
            assert "holds this run's input" in refusal

        again = (*to_table, "--overwrite", "--input", tmp_path / "new.csv")
        (tmp_path / "new.csv").write_text("name,x,y\na,9,9\nb,9,\n")
        assert "'y' holds a missing value" in bwkm(*again, output=None).refusal()
        assert column(spark.table("scored"), "cluster") == [0, 0, 1, 1]
        (tmp_path / "new.csv").write_text("name,x,y\na,9,9\n")
        outcome = bwkm(*again, output=None)
        assert "Wrote table Scored" in outcome.out and "warning" not in outcome.err
        assert column(spark.table("scored"), "cluster") == [1]
        assert not [
            row for row in spark.sql("SHOW TABLES").collect() if "bwkm" in row[1] and not row[2]
        ]
    finally:
        spark.sql("DROP TABLE IF EXISTS scored")
        spark.sql("DROP VIEW IF EXISTS seen")


@pytest.mark.parametrize("is_external", [False, True])
def test_overwrite_keeps_the_definition_and_needs_no_rename(
    spark, scoring, tmp_path, monkeypatch, is_external
):
    predict, place = scoring(spark), f"LOCATION '{tmp_path}/a b'" if is_external else ""
    predict.create(f"USING csv OPTIONS (sep ';') PARTITIONED BY (day) {place} {NOTES}", NOTED)
    definition = predict.definition()
    without_rename(monkeypatch, spark)

    assert predict("--overwrite", **BAD, extra=1).code == 2
    assert "the rows lack its column 'day'" in predict("--overwrite", day=None).refusal()
    assert "pass --allow-empty" in predict("--overwrite", "--where", "day = 3").refusal()
    assert "needs a Delta or Iceberg table" in predict("--replace-where", "day = 7").refusal()
    assert (predict.rows(), predict.definition()) == (OLD, definition)

    assert "warning" not in predict.succeeds("--overwrite").err
    assert (predict.rows(), predict.definition()) == (NEW, definition)
    assert column(spark.sql(f"SHOW PARTITIONS {predict.name}"), "partition") == ["day=1", "day=2"]
    if is_external:
        assert spark.read.csv(f"{tmp_path}/a b", sep=";").count() == 4

    said = predict.succeeds("--overwrite", day=[1, 1, None, None], note="a").err
    assert "column 'note' is added" in said and not predict.leftovers()
    assert predict.rows("x", "note") == [(x, "a") for x, *_ in NEW]


@pytest.mark.parametrize(
    "flags, columns, problem",
    [
        ([], {"day": None}, "the rows lack its column 'day'"),
        ([], {"day": "a/b"}, "its column 'day' is int, which cannot hold the rows' string values"),
        (["--output-format", "orc"], {}, "cannot change from csv to orc"),
    ],
)
def test_another_definition_is_refused_with_its_sql(classic, scoring, flags, columns, problem):
    predict = scoring(classic)
    predict.create(f"USING csv PARTITIONED BY (day) CLUSTERED BY (y) INTO 2 BUCKETS {NOTES}", NOTED)
    assert problem in predict.follows_advice("--overwrite", *flags, **columns)
    assert predict.rows("x", "cluster") == [(x, cluster) for x, _, cluster in NEW]


def test_no_rows_replace_a_tables_only_on_request(classic, scoring):
    predict = scoring(classic)
    predict.create("USING parquet PARTITIONED BY (day)")
    assert "Scored 0 rows" in predict.succeeds("--overwrite", "--where=false", "--allow-empty").out
    assert predict.rows() == []


def test_values_are_stored_in_the_tables_types_only_if_none_changes(classic, scoring):
    predict = scoring(classic)
    classic.sql(
        f"CREATE TABLE {predict.name} (distance float, CLUSTER bigint, day date, x int, y string) "
        "USING parquet"
    )
    definition = predict.definition()
    predict.succeeds("--overwrite", day=["2026-01-02"] * 4)
    assert predict.definition() == definition
    assert [str(value) for value in predict.rows("x", "day", "y")[0]] == ["0", "2026-01-02", "0.0"]
    said = predict("--overwrite", day=["2026-01-02 07:00"] * 4, x=[0.5] * 4).refusal()
    assert "'day' is date, which cannot hold" in said and "'x' is int, which cannot hold" in said


def test_a_column_of_fractions_takes_amounts_and_no_codes(classic, scoring):
    predict = scoring(classic)
    classic.sql(f"CREATE TABLE {predict.name} ({COLUMNS}, v double) USING parquet")
    predict.succeeds("--overwrite", v=["12.50", "3", None, "20000000.10"])
    assert predict.rows("x", "v") == [(0, 12.5), (1, None), (100, 3), (101, 20000000.1)]
    for codes in (["250.1", "250.10"], ["038.9", "1"], ["V10", "1"], ["0.12345678901234567", "1"]):
        assert "'v' is double, which cannot hold" in predict("--overwrite", v=codes * 2).refusal()


def test_a_folder_that_is_not_the_tables_alone_is_refused(classic, scoring, tmp_path):
    predict = scoring(classic)
    predict.create(f"USING parquet PARTITIONED BY (day) LOCATION '{tmp_path}/t'")
    for name, problem in {"notes/a.txt": "holds notes/a.txt", "_delta_log/0": "a Delta"}.items():
        LocalStorage().write(f"{tmp_path}/t/{name}", b"")
        assert problem in predict("--overwrite").refusal()
        LocalStorage().delete(f"{tmp_path}/t/{name.partition('/')[0]}")
    assert "or --output" in predict("--overwrite", "--output", tmp_path / "t/drift").refusal()
    assert predict.rows() == OLD
    classic.sql(f"ALTER TABLE {predict.name} ADD PARTITION (day = 1) LOCATION '{tmp_path}/other'")
    assert "day=1 has a location of its own" in predict("--overwrite").refusal()


def test_where_the_folder_is_out_of_reach(classic, scoring, tmp_path, monkeypatch):
    """As on a Spark Connect server's own storage."""
    monkeypatch.setattr(files, "locate", lambda _, path: (None, path))
    predict = scoring(classic)
    predict.create("USING parquet")
    assert "cannot write beside its folder" in predict("--overwrite").refusal()
    assert predict.rows() == OLD


def test_partitions_are_not_replaced_file_by_file(classic, scoring, monkeypatch):
    """As on HDFS or an object store, where a kill would leave the old rows beside the new."""
    monkeypatch.setattr(LocalStorage, "swap", lambda *_: False)
    predict = scoring(classic)
    predict.create("USING parquet PARTITIONED BY (day)")
    assert "old and new rows together" in predict("--overwrite").refusal()
    assert predict.rows() == OLD and not predict.leftovers()


def test_a_database_table_is_refused(classic, scoring, tmp_path):
    classic._jvm.System.setProperty("derby.stream.error.file", str(tmp_path / "derby.log"))
    catalog = "org.apache.spark.sql.execution.datasources.v2.jdbc.JDBCTableCatalog"
    url = "jdbc:derby:memory:scored;create=true"
    with settings(
        classic, {"spark.sql.catalog.sales": catalog, "spark.sql.catalog.sales.url": url}
    ):
        predict = scoring(classic, "sales.APP.")
        predict.name = predict.name.upper().replace("SALES", "sales")
        predict.create("")
        assert "would delete the old rows before" in predict("--overwrite").refusal()
        assert predict.rows() == OLD
        classic.sql(f"DROP TABLE {predict.name}")
        predict.name = "none"


def test_ctrl_c_leaves_no_temporary_table(classic, scoring, monkeypatch):
    predict, interrupts = scoring(classic), [KeyboardInterrupt]
    predict.create("USING parquet PARTITIONED BY (day)")

    def interrupt():
        if interrupts:
            cut_once(monkeypatch, classic, "sql")
            raise interrupts.pop()

    on_sql(monkeypatch, classic, "ADD COLUMNS", interrupt)
    assert "interrupted" in predict("--overwrite", extra=1).err
    assert predict.rows() == OLD and not predict.leftovers()


def test_a_store_that_fails_while_files_move(classic, scoring, tmp_path, monkeypatch):
    """Without an exchange of folders, as on HDFS."""
    predict = scoring(classic)
    predict.create(f"USING parquet LOCATION '{tmp_path}/t'")
    rename = LocalStorage.rename

    def failing_rename(storage, source, target):
        if target.endswith(".parquet") and "/t/part-" in target:
            raise TimeoutError("no answer")
        rename(storage, source, target)

    monkeypatch.setattr(LocalStorage, "swap", lambda *_: False)
    with monkeypatch.context() as patch:
        patch.setattr(LocalStorage, "rename", failing_rename)
        outcome = predict("--overwrite")
    assert outcome.code == 1 and "until you run the job again" in outcome.err
    classic.catalog.refreshTable(predict.name)
    assert predict.rows() == OLD
    # The next run that starts to write finishes it, even if that run then fails.
    assert predict("--overwrite", **BAD, day=np.int32(1)).code == 2
    classic.catalog.refreshTable(predict.name)
    assert predict.rows() == NEW and not predict.leftovers()


def test_a_failed_first_run_leaves_no_table(classic, scoring):
    predict = scoring(classic)
    assert predict(**BAD).code == 2 and not classic.catalog.tableExists(predict.name)
    assert "would be of neither format" in predict("--replace-where", "true").refusal()
    predict.succeeds()
    assert predict.rows() == NEW
