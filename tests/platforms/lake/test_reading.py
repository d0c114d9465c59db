"""Fitting and scoring the live rows of Delta and Iceberg tables."""

import logging
import shutil
from pathlib import Path

import pytest

from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.model.input import Input
from bwkm_spark.spark.opening import open_source
from bwkm_spark.spark.platform.session import is_classic
from tests.tables import two_centers

QUICK = ("--columns", "x,y", "--no-report-rows")
# Deleted rows then stay in their files.
MERGE_ON_READ = {
    "delta": "'delta.enableDeletionVectors' = 'true', 'delta.columnMapping.mode' = 'name'",
    "iceberg": "'write.delete.mode' = 'merge-on-read'",
}


def sizes(outcome):
    return [int(row[1]) for row in outcome.table()[1:]]


def test_every_command_reads_the_live_rows_by_name_and_by_path(lake, bwkm):
    sql, properties = lake.spark.sql, f"TBLPROPERTIES ({MERGE_ON_READ[lake.format]})"
    name = lake.table(lake.points(50).withColumnRenamed("y", "old"), properties)
    path, first = lake.location(name), lake.versions(name)[0]
    sql(f"ALTER TABLE {name} RENAME COLUMN old TO y")
    sql(f"ALTER TABLE {name} ADD COLUMNS (note string)")
    sql(f"DELETE FROM {name} WHERE x % 100 > 9.5 / 997")

    for way, source in {"name": ("--table", name), "path": ("--input", path)}.items():
        report = "--report-rows" if way == "name" else "--no-report-rows"
        fit = bwkm("fit", *source, "--k", 2, "--columns", "x,y", report, output=f"{way}-fit")
        assert sizes(fit) == [5, 5] and "warning: The" not in fit.err
        assert sum(sizes(bwkm("sweep", *source, "--k", "2,3", *QUICK, output=f"{way}-sweep"))) == 10
        refit = ("fit", *source, "--init-from", fit.folder, "--no-report-rows")
        assert sum(sizes(bwkm(*refit, "--where", "day = 1", output=f"{way}-refit"))) == 5
        scored = bwkm("predict", *source, "--model", fit.folder, output=f"{way}-scored")
        rows = lake.spark.read.parquet(str(scored.folder)).collect()
        assert len(rows) == 10 and all(row.cluster == row.day and row.note is None for row in rows)

    then = ("--option", f"versionAsOf={first}", "--columns", "x,old", "--no-report-rows")
    assert sizes(bwkm("fit", "--table", name, "--k", 2, *then, output="then")) == [25, 25]
    by_path = (
        "snapshot-id" if lake.format == "iceberg" and lake.spark.version < "4" else "versionAsOf"
    )
    then = ("--option", f"{by_path}={first}", *then[2:])
    assert sizes(bwkm("fit", "--input", path, "--k", 2, *then, output="path")) == [25, 25]

    part = next(Path(path).rglob("*.parquet"))
    assert "--where" in bwkm("fit", "--input", part, "--k", 2, output="part").refusal()


def test_a_partition_key_is_no_feature(lake, bwkm):
    properties = f"TBLPROPERTIES ({MERGE_ON_READ[lake.format]})"  # folders then have no names
    name = lake.table(lake.points(50), f"PARTITIONED BY (day) {properties}")
    for way, source in {"--table": name, "--input": lake.location(name)}.items():
        fit = bwkm("fit", way, source, "--k", 2, output=way)
        assert fit.table()[0][2:] == ["x", "y"] and "day (a partition key)" in fit.err


def test_both_kernels_read_the_same_live_rows(lake):
    if not is_classic(lake.spark):
        pytest.skip("Spark Connect has one kernel")
    rows = lake.points(600).selectExpr("x", "if(y < 0.1, null, y) y", "day")
    name = lake.table(rows, f"PARTITIONED BY (day) TBLPROPERTIES ({MERGE_ON_READ[lake.format]})")
    how = {"featuresCols": ["day", "y", "x"], "handleInvalid": "skip", "sampleSize": 100}
    for limit in (1, 0.8):
        lake.spark.sql(f"DELETE FROM {name} WHERE y > {limit}")
        df = lake.spark.table(name)
        fits = (BWKMeans(kernel=kernel, maxIter=0, **how).fit(df) for kernel in ("jvm", "python"))
        ours, theirs = (model.summary for model in fits)
        assert (ours.clusterSizes, ours.numSkipped) == (theirs.clusterSizes, theirs.numSkipped)
        assert sum(ours.clusterSizes) == df.dropna().count() < df.count()
        assert ours.trainingCost == pytest.approx(theirs.trainingCost, rel=1e-12)


def test_a_scan_is_not_cached(lake, monkeypatch):
    df, persisted = lake.spark.table(lake.table(lake.points(50))), []
    monkeypatch.setattr(type(df), "persist", lambda df, level: persisted.append(level) or df)
    with open_source(df.where("y > 0"), Input(["x", "y"]), level="MEMORY_AND_DISK"):
        assert not persisted
    with open_source(df.distinct(), Input(["x", "y"]), level="MEMORY_AND_DISK"):
        assert persisted


@pytest.fixture
def after_each_job():
    """Sets an action to run after each Spark job of a fit."""
    logger, handler = logging.getLogger("bwkm_spark"), logging.Handler()

    def start(action):
        handler.emit = lambda record: hasattr(record, "bwkm_job") and action()
        logger.setLevel(logging.DEBUG)
        logger.addHandler(handler)

    yield start
    logger.removeHandler(handler)
    logger.setLevel(logging.NOTSET)


@pytest.mark.parametrize("is_cached", [False, True])
def test_a_fit_beside_a_writer_is_that_of_one_version(lake, after_each_job, is_cached):
    name, appended = lake.table(lake.points(2000)), []

    def append():
        lake.points(2, 2000 + 2 * len(appended)).writeTo(name).append()
        appended.append(True)

    level = {"intermediateStorageLevel": "MEMORY_AND_DISK"} if is_cached else {}
    kmeans = BWKMeans(k=2, featuresCols=["x", "y"], sampleSize=400, maxIter=1, **level)
    after_each_job(append)
    model = kmeans.fit(lake.spark.table(name))
    after_each_job(lambda: None)
    n = sum(model.summary.clusterSizes)
    assert 2000 <= n < 2000 + 2 * len(appended)
    assert model.summary.trainingCost == pytest.approx(model.computeCost(lake.points(n)))


def test_categories_are_those_of_the_version_that_is_fitted(lake, after_each_job):
    name = lake.table(lake.points(20))
    updates = [f"UPDATE {name} SET day = day + 5"]
    after_each_job(lambda: updates and lake.spark.sql(updates.pop()))
    model = BWKMeans(k=2, categoricalCols=["day"]).fit(lake.spark.table(name))
    assert not updates and model.summary.clusterSizes == [10, 10]
    assert sorted(center.tolist() for center in model.clusterCenters()) == [[0, 1, 0], [1, 0, 0]]


def test_a_stream_is_scored_from_delta_into_delta(delta, tmp_path):
    spark, name = delta.spark, delta.table(delta.points(10))
    model = BWKMeansModel.load(str(two_centers(spark, tmp_path / "model")))

    def catch_up():
        writer = model.transform(spark.readStream.table(name)).writeStream.format("delta")
        writer = writer.trigger(availableNow=True).option("checkpointLocation", f"{tmp_path}/state")
        writer.start(f"{tmp_path}/scored").awaitTermination()

    catch_up()
    delta.points(4, 10).writeTo(name).append()
    catch_up()
    rows = spark.read.format("delta").load(f"{tmp_path}/scored").collect()
    assert len(rows) == 14 and all(row.prediction == row.day for row in rows)


def test_an_iceberg_folder_that_needs_its_catalog_points_to_table(iceberg, bwkm, tmp_path):
    folder = Path(
        shutil.copytree(iceberg.location(iceberg.table(iceberg.points(4))), tmp_path / "t")
    )
    # Every catalog but Hadoop's names the files so, and keeps no hint of the current one.
    (folder / "metadata/v1.metadata.json").rename(folder / "metadata/00000-9c1f.metadata.json")
    (folder / "metadata/version-hint.text").unlink()
    for flags in ([], ["--format", "iceberg"]):
        assert "Pass --table CATALOG." in bwkm("fit", "--input", folder, "--k", 2, *flags).refusal()
