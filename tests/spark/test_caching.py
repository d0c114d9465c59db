import contextlib
import signal
import threading
import time
import uuid
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.core.settings import PARAMS
from bwkm_spark.model.input import Input
from bwkm_spark.spark.opening import open_source
from bwkm_spark.spark.platform import caching
from bwkm_spark.spark.platform.caching import cached
from bwkm_spark.spark.platform.plans import QueryPlan
from bwkm_spark.spark.platform.sizing import ScanSize, cores_now
from tests.helpers import SMALL_SAMPLE, cut_once, frame, mixture, names
from tools.servers import wait_for

X = mixture(2000, 2)


def estimator(**params):
    return BWKMeans(k=3, featuresCols=names(X), sampleSize=SMALL_SAMPLE, maxIter=2, **params)


def caches(spark):
    return spark.sparkContext._jsc.getPersistentRDDs().size()


def test_which_inputs_are_cheap(spark, tmp_path):
    df = frame(spark, tmp_path, X)
    joined = df.join(df.select("x0"), "x0")
    cheap = [df, df.where("x0 > 0").withColumn("y", F.col("x1") * 2), df.union(df)]
    costly = [joined, df.select(F.udf(lambda x: x)("x0")), df.groupBy("x0").count()]
    assert [QueryPlan.of(d).is_cheap for d in cheap + costly] == [True] * 3 + [False] * 3
    assert [QueryPlan.of(d).counts_from_metadata for d in cheap[:2]] == [True, False]
    joined.cache()
    assert QueryPlan.of(joined.select("x1")).is_cheap
    assert not QueryPlan.of(joined.select("x0").distinct()).is_cheap
    joined.unpersist(blocking=True)


@pytest.mark.parametrize("level, once", [(None, True), ("NONE", False)])
def test_a_udf_runs_once_per_row(classic, tmp_path, level, once):
    calls = classic.sparkContext.accumulator(0)
    counted = F.udf(lambda x: calls.add(1) or x, "double")
    df = frame(classic, tmp_path, X).withColumn("x0", counted("x0"))
    before = caches(classic)
    estimator(intermediateStorageLevel=level).fit(df)
    assert (calls.value == len(X)) == once
    assert caches(classic) == before


@pytest.fixture
def persisted(classic, monkeypatch):
    """The storage level of each call to persist."""
    kind, levels = type(classic.range(1)), []
    original = kind.persist
    monkeypatch.setattr(
        kind, "persist", lambda df, level: levels.append(level) or original(df, level)
    )
    return levels


def test_files_and_caches_are_copied_only_on_request(classic, tmp_path, persisted):
    df = frame(classic, tmp_path, X)
    users = df.repartition(2).cache()
    users.count()
    before = caches(classic)
    estimator().fit(df), estimator().fit(users)
    assert not persisted
    estimator(intermediateStorageLevel="DISK_ONLY").fit(users)
    assert [(level.useDisk, level.useMemory) for level in persisted] == [(True, False)]
    assert users.storageLevel.useMemory and caches(classic) == before
    users.unpersist(blocking=True)


@pytest.mark.parametrize(
    "name", [name for name in PARAMS["intermediateStorageLevel"].check if name != "NONE"]
)
def test_a_storage_level_is_sparks_of_that_name(classic, name):
    theirs = classic._jvm.org.apache.spark.storage.StorageLevel.fromString(
        name.removesuffix("_DESER")
    )
    assert classic.sparkContext._getJavaStorageLevel(caching._storage_level(name)).equals(theirs)


def test_an_error_leaves_no_cache(classic, tmp_path, persisted):
    df = frame(classic, tmp_path, X).repartition(2).withColumn("x0", F.lit(float("nan")))
    before = caches(classic)
    with pytest.raises(ValueError, match="'x0' holds a missing value"):
        estimator().fit(df)
    assert persisted and caches(classic) == before


def test_everything_works_where_persist_is_refused(spark, tmp_path, monkeypatch):
    df, refused = frame(spark, tmp_path, X).repartition(2), []

    def refuse(*_):
        refused.append(True)
        raise RuntimeError("PERSIST TABLE is not supported on serverless compute")

    for name in ("persist", "cache", "unpersist"):
        monkeypatch.setattr(type(df), name, refuse)
    model = estimator().fit(df)
    model.save(str(tmp_path / "model"))
    sizes = BWKMeansModel.load(str(tmp_path / "model")).transform(df).groupBy("prediction").count()
    assert [row[1] for row in sorted(sizes.collect())] == model.summary.clusterSizes
    assert refused == [True]


@pytest.mark.parametrize("is_cut", [False, True])
def test_ctrl_c_cancels_the_jobs_and_frees_the_cache(classic, tmp_path, monkeypatch, is_cut):
    started = tmp_path / "started"
    stuck = F.udf(lambda x: started.touch() or time.sleep(600) or x, "double")
    df = frame(classic, tmp_path, X).withColumn("x0", stuck("x0"))
    context, before, described = classic.sparkContext, caches(classic), []
    context.setJobDescription("the user's")
    if is_cut:
        cut_once(monkeypatch, context, "cancelJobsWithTag")

    def interrupt():
        wait_for(started.exists, "the job to start")
        store = context._jsc.sc().statusStore()
        for job in context.statusTracker().getActiveJobsIds():
            described.append(store.job(job).description().get())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with contextlib.ExitStack() as undo:
        # PySpark's own handler would cancel every job, and so hide whether we cancel ours.
        undo.callback(
            signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler)
        )
        undo.callback(context.setJobDescription, None)
        threading.Thread(target=interrupt, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            estimator().fit(df)
        assert context.getLocalProperty("spark.job.description") == "the user's"
    wait_for(lambda: not context.statusTracker().getActiveJobsIds(), "the job to end", 30)
    assert described == ["BWKMeans: pass 1, count rows"]
    assert caches(classic) == before


def test_ctrl_c_between_jobs_frees_the_cache(classic, tmp_path, monkeypatch):
    df, before = frame(classic, tmp_path, X), caches(classic)
    cut_once(monkeypatch, type(df), "unpersist")
    with pytest.raises(KeyboardInterrupt), cached(df, "MEMORY_ONLY") as copy:
        copy.count()
        raise KeyboardInterrupt
    assert caches(classic) == before


def tasks_of(spark, action):
    """The most tasks that a stage of the action has run."""
    context, group = spark.sparkContext, uuid.uuid4().hex
    context.setLocalProperty("spark.jobGroup.id", group)
    try:
        result = action()
    finally:
        context.setLocalProperty("spark.jobGroup.id", None)
    tracker = context.statusTracker()
    jobs = [tracker.getJobInfo(job) for job in tracker.getJobIdsForGroup(group)]
    stages = [tracker.getStageInfo(stage) for job in jobs for stage in job.stageIds]
    return result, max(stage.numCompletedTasks for stage in stages if stage)


def test_small_partitions_share_tasks_and_give_the_same_model(classic, tmp_path):
    df = frame(classic, tmp_path, X)
    scattered = df.repartition(60).cache()
    assert tasks_of(classic, scattered.count)[1] == 60
    model, tasks = tasks_of(classic, lambda: estimator().fit(scattered))
    scattered.unpersist()
    assert tasks <= 2 * classic.sparkContext.defaultParallelism
    np.testing.assert_array_equal(model.clusterCenters(), estimator().fit(df).clusterCenters())


def test_a_scan_is_sized_by_what_it_reads_and_not_by_what_it_keeps(spark, tmp_path):
    df = frame(spark, tmp_path, X)
    size = sum(Path(file.removeprefix("file:")).stat().st_size for file in df.inputFiles())
    few = df.where("x0 > 5").select("x1")
    assert ScanSize.of(few, QueryPlan.of(few)).read == pytest.approx(size, rel=0.01)
    assert cores_now(spark) == 2
    assert ScanSize.of(df.distinct(), QueryPlan.of(df.distinct())).tasks(2) is None


@pytest.mark.parametrize(
    ("read", "row_bytes", "least", "tasks"),
    [
        (2**30, 0, 0, 2000),  # every core has work
        (2**30, 0, 2**23, 128),  # unless its statistics would rival its rows
        (2**30, 0, 2**40, 16),
        (2**40, 0, 0, 2**14),
        (2**30, 2**40, 0, 2**14),
        (0, 0, 2**23, 1),
    ],
)
def test_a_large_cluster_is_not_starved(read, row_bytes, least, tasks):
    assert ScanSize(read).tasks(1000, row_bytes, least) == tasks


def test_many_tiny_files_are_opened_once(spark, tmp_path):
    for i, rows in enumerate(np.split(X, 80)):
        pq.write_table(pa.table(list(rows.T), names(X)), tmp_path / f"{i}.parquet")
    df = spark.read.parquet(str(tmp_path))
    with open_source(df, Input(names(X)), level="MEMORY_AND_DISK") as source:
        assert source.count() == len(X)
        for file in tmp_path.glob("*.parquet"):
            file.unlink()
        assert len(source.collect()) == len(X)
