"""`predict --output-table` on Delta and Iceberg replaces rows, and keeps the table."""

import json

import pytest

from bwkm_spark.spark.platform.session import is_classic
from tests.helpers import settings
from tests.tables import COLUMNS, NEW, OLD, OLD_ROW

STRICT = COLUMNS.replace("x double", "x double NOT NULL COMMENT 'metres'")
NOTES = "COMMENT 'ours' TBLPROPERTIES ('team' = 'sales')"


@pytest.fixture(autouse=True)
def once_for_each_spark(spark):
    if is_classic(spark) and spark.version >= "4":
        pytest.skip("the same SQL runs on classic Spark 3.5, and on this Spark under Connect")


def test_overwrite_replaces_the_rows_alone(lake, scoring, tmp_path):
    predict, sql = scoring(lake.spark, lake.prefix), lake.spark.sql
    place = f"LOCATION '{tmp_path}/t'" if lake.format == "delta" else ""
    predict.create(f"USING {lake.format} PARTITIONED BY (day) {place} {NOTES}", STRICT)
    if lake.format == "delta":
        sql(f"ALTER TABLE {predict.name} ADD CONSTRAINT small CHECK (x < 500)")
    else:
        sql(f"ALTER TABLE {predict.name} WRITE ORDERED BY y")
    definition, versions = predict.definition(), lake.versions(predict.name)

    assert "'x' holds a missing value" in predict("--overwrite", x=[0, 1, 2, None]).refusal()
    assert predict("--overwrite", x=[0, 1, 2, None], extra=1).code == 2
    skip = ("--handle-invalid", "skip")
    assert "refuses a row" in predict("--overwrite", *skip, x=[0, 1, 2, None]).refusal()
    own = ("predict", "--model", predict.model, "--output-table", predict.name, "--overwrite")
    for source in [("--table", predict.name), ("--input", lake.location(predict.name))]:
        assert "holds this run's input" in predict.bwkm(*own, *source, output=None).refusal()
    assert "in one step" in predict("--overwrite", "--output-format", "json").refusal()
    assert (predict.rows(), predict.definition()) == (OLD, definition)

    with settings(lake.spark, {"spark.sql.sources.partitionOverwriteMode": "dynamic"}):
        assert "warning" not in predict.succeeds("--overwrite").err
    assert (predict.rows(), predict.definition()) == (NEW, definition)
    assert lake.versions(predict.name)[:-1] == versions
    predict.succeeds("--replace-where", "day < 3")
    assert (predict.rows(), predict.definition()) == (NEW, definition)


def test_a_column_is_added_and_other_changes_are_refused_with_their_sql(lake, scoring):
    predict, partitions = scoring(lake.spark, lake.prefix), "day"
    partitions += ", bucket(2, code)" if lake.format == "iceberg" else ", code"
    clauses = f"USING {lake.format} PARTITIONED BY ({partitions}) {NOTES}"
    predict.create(clauses, f"{STRICT}, code int, old int", f"{OLD_ROW}, 1 AS code, 1 AS old")
    first = lake.versions(predict.name)

    assert "column 'new' is added" in predict.succeeds("--overwrite", code=1, old=1, new=1).err
    assert "DROP TABLE" in predict("--overwrite", old=1, new=1).refusal()
    refusal = predict.follows_advice("--overwrite", code=1, new=0.5)
    assert "lack its column 'old'" in refusal and "its column 'new' is bigint" in refusal
    table, definition = lake.spark.table(predict.name), predict.definition()
    assert table.columns == ["x", "y", "day", "cluster", "distance", "code", "new"]
    assert predict.rows("new") == [(0.5,)] * 4 and not table.schema["x"].nullable
    assert all(word in definition for word in ("# Partition", "metres", "ours", "team=sales"))
    assert lake.versions(predict.name)[: len(first)] == first


def test_delta_fills_the_columns_that_it_computes_and_no_others(delta, scoring):
    predict = scoring(delta.spark)
    feature = "TBLPROPERTIES ('delta.feature.allowColumnDefaults' = 'supported')"
    columns = f"{COLUMNS}, origin string DEFAULT 'job', note string"
    predict.create(f"USING delta {feature}", columns, f"{OLD_ROW}, 'a' AS origin, 'b' AS note")
    for flags in (["--overwrite"], ["--replace-where", "day < 7"]):
        assert "since the rows lack its column 'note'. " in predict(*flags).refusal()
        predict.succeeds(*flags, note="c")
        assert predict.rows("origin", "note") == [("job", "c")] * 4


def test_replace_where_leaves_one_copy_of_a_day(lake, scoring, tmp_path):
    predict = scoring(lake.spark, lake.prefix)

    def day(n, *more, how=predict.succeeds, **columns):
        flags = ("--where", f"day = {n}", "--replace-where", f"day = {n}", *more)
        return how(*flags, "--output", tmp_path / f"drift{n}", **columns)

    day(1), day(2)
    versions = lake.versions(predict.name)
    assert day(2, "--max-drift", 0.25, x=[0.0, 0.0, 2.0, 3.0], how=predict).code == 3
    assert "Scored 2 rows" in day(2, "--max-drift", 0.25, x=[0.0, 0.0, 2.0, 102.0]).out
    expected = [(0, 1, 0), (2, 2, 0), (100, 1, 1), (102, 2, 1)]
    assert predict.rows() == expected and lake.versions(predict.name)[:-1] == versions
    assert json.loads((tmp_path / "drift2/_drift.json").read_text())["meanDistance"] == 2

    refusal = predict("--replace-where", "day = 2", day=[2, 2, 2, None]).refusal()
    assert '{"day":null} is outside --replace-where day = 2' in refusal
    assert "ADD COLUMNS (`new` string)" in predict("--replace-where", "true", new="a").refusal()
    empty = "--where", "day = 3", "--replace-where", "day = 2"
    assert "pass --allow-empty" in predict(*empty).refusal()
    assert "`week`" in predict("--replace-where", "week = 2").refusal()
    assert predict.rows() == expected and len(lake.versions(predict.name)) == len(versions) + 1
    predict.succeeds(*empty, "--allow-empty")
    assert predict.rows() == [(0, 1, 0), (100, 1, 1)]


def test_replace_where_spares_the_other_rows_of_a_file(lake, scoring):
    predict = scoring(lake.spark, lake.prefix)
    old = "SELECT /*+ COALESCE(1) */ -1.0 x, 0.0 y, day, 0 cluster, 0.0 distance FROM VALUES"
    predict.create(f"USING {lake.format}", row=f"{old} (1), (1), (7) AS days(day)")
    lake.spark.sql(f"INSERT INTO {predict.name} {old} (CAST(null AS int)) AS days(day)")
    for condition in ("day IN (1, 2)", "day != 7", "abs(day) < 3"):
        versions = lake.versions(predict.name)
        predict.succeeds("--replace-where", condition)
        rows = lake.spark.table(predict.name).selectExpr("x", "coalesce(day, 0)", "cluster")
        assert sorted(map(tuple, rows.collect())) == [(-1, 0, 0), *OLD, *NEW]
        assert lake.versions(predict.name)[:-1] == versions


def test_a_plain_table_in_deltas_catalog_keeps_its_folder(delta, scoring, tmp_path):
    predict = scoring(delta.spark)
    predict.create(f"USING parquet PARTITIONED BY (day) LOCATION '{tmp_path}/t' {NOTES}")
    definition = predict.definition()
    predict.succeeds("--overwrite")
    assert (predict.rows(), predict.definition()) == (NEW, definition)


def test_a_delta_table_is_named_by_its_path(delta, scoring, tmp_path):
    predict = scoring(delta.spark)
    name, predict.name = predict.name, f"delta.`{tmp_path}/t`"
    try:
        predict.succeeds("--where", "day = 1", "--replace-where", "day = 1")
        predict.succeeds("--where", "day = 2", "--replace-where", "day = 2")
        assert predict.rows() == NEW
        predict.succeeds("--overwrite", day=5)
        assert predict.rows() == [(x, 5, cluster) for x, _, cluster in NEW]
    finally:
        predict.name = name


def test_liquid_clustering_and_column_mapping_stay(delta, scoring):
    predict = scoring(delta.spark)
    clauses = "USING delta CLUSTER BY (day) TBLPROPERTIES ('delta.columnMapping.mode' = 'name')"
    predict.create(clauses)
    for columns in ({}, {"new": 1}):
        predict.succeeds("--overwrite", **columns)
        assert predict.rows() == NEW
        predict.succeeds("--where", "day = 2", "--replace-where", "day = 2", **columns)
        assert predict.rows() == NEW
        assert '[["day"]]' in predict.definition() and "mode=name" in predict.definition()
