"""The Spark source gives what the in-memory source gives."""

import importlib
import logging
import sys
import zipfile
import zipimport

import numpy as np
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from bwkm_spark import BWKMeans
from bwkm_spark.core.blocks.cutting import grow
from bwkm_spark.core.kmeans import Assigner, DenseIndex
from bwkm_spark.core.passes import ByPartOrRow, PassCounters
from bwkm_spark.core.passes.audit import Draw
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.rows.points import Points, distinct
from bwkm_spark.model.input import Input
from bwkm_spark.model.predict import Predict
from bwkm_spark.spark import wire
from bwkm_spark.spark.opening import open_source
from bwkm_spark.spark.platform.workers import drop_zip_importers
from bwkm_spark.spark.tasks import MergeMessages, ReducePartition
from tests.helpers import frame, labels, mixture, names, space

X = np.round(mixture(6000, 3), 1)
WEIGHT = np.random.default_rng(0).integers(0, 4, len(X)).astype(float)
PLAN = ByPartOrRow(grow(Points.of(X[:500]), 60).tree, centers=X[:5], reach=6.0, margin=0.02)
SPACE = space(3)
LAYOUT = PLAN.layout(SPACE)


def assert_same_blocks(found, expected):
    for name, values in vars(expected).items():
        np.testing.assert_allclose(getattr(found, name), values, rtol=1e-11, atol=1e-11)
    np.testing.assert_array_equal(found.key, expected.key)


def test_statistics_and_sample_equal_the_in_memory_ones(spark, tmp_path):
    memory, draw = MemorySource(X, WEIGHT), Draw(-7, -(2**62))
    df = frame(spark, tmp_path, X, w=WEIGHT).repartition(3).withColumn("v", F.array(*names(X)))
    for features in (names(X), "v"):
        with open_source(df, Input(features, "w")) as source:
            (parts, counters), sample = (
                source.run(PLAN, SPACE, draw),
                distinct(source.sample(draw).hashed(-7)),
            )
        expected = memory.run(PLAN, SPACE, draw)
        assert_same_blocks(parts, expected[0])
        assert counters == expected[1]
        for name, values in vars(distinct(memory.sample(draw).hashed(-7))).items():
            np.testing.assert_array_equal(getattr(sample, name), values)
        assert 500 < len(sample) < 2000


def test_what_reaches_the_driver_does_not_grow_with_partitions(classic, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "bwkm_spark")
    for partitions in (1, 16):
        df = frame(classic, tmp_path, X).repartition(partitions)
        with open_source(df, Input(names(X))) as source:
            source.run(PLAN, SPACE)
    few, many = (r.bwkm_bytes for r in caplog.records if hasattr(r, "bwkm_bytes"))
    assert few <= many + 10 < few + 100


def batch_of(rows):
    return pa.RecordBatch.from_pydict({"x": pa.array(rows, pa.list_(pa.float64()))})


def test_executor_steps_run_without_spark():
    whole = batch_of(X.tolist())
    partitions = [[whole.slice(0, 10), whole.slice(10, 990)], [], [whole.slice(1000)]]
    messages = [m for batches in partitions for m in ReducePartition(PLAN, SPACE)(iter(batches))]
    counters = PassCounters()
    parts, _ = (
        wire.read_messages(m, LAYOUT, counters)
        for m in MergeMessages(PLAN.merge, LAYOUT)(iter(messages))
    )
    assert_same_blocks(parts, MemorySource(X).run(PLAN, SPACE)[0])
    assert counters.rows == len(X)


def test_bad_input_travels_in_the_ledger_and_the_rest_is_drained():
    batches = iter([batch_of([[1, 2, 3], [1, 2]]), batch_of([[1, 2, 3]])])
    counters = PassCounters()
    for message in ReducePartition(PLAN, SPACE)(batches):
        wire.read_messages(message, LAYOUT, counters)
    assert "length 2 where length 3" in counters.problem
    assert next(batches, None) is None


def test_predict_gives_null_for_skipped_rows():
    rows = [X[7].tolist(), None, [1, None, 2], [np.inf, 0, 0]]
    found = Predict(Assigner(space(3, skip_invalid=True), DenseIndex(X[:5])), True)(
        batch_of(rows).column(0)
    ).to_pylist()
    cluster = labels(X[[7]], X[:5])[0]
    distance = pytest.approx(np.linalg.norm(X[7] - X[cluster]))
    assert found[0] == {"cluster": cluster, "distance": distance}
    assert found[1:] == [{"cluster": None, "distance": None}] * 3


def test_only_the_importers_of_sparks_own_archives_are_let_go(tmp_path, monkeypatch):
    paths = [str(tmp_path / name) for name in ("pyspark.zip", "users.zip")]
    for path, name in zip(paths, ("sparks_own", "users_own"), strict=True):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(f"{name}.py", "value = 1")
        monkeypatch.setitem(sys.path_importer_cache, path, zipimport.zipimporter(path))
    monkeypatch.setattr(sys, "path", [*sys.path, *paths])
    drop_zip_importers()
    assert [path in sys.path_importer_cache for path in paths] == [False, True]
    assert importlib.import_module("sparks_own").value == 1


def test_statistics_are_small_beside_the_rows(classic, caplog):
    caplog.set_level(logging.DEBUG, "bwkm_spark")
    values = [f"randn({j}) as x{j}" for j in range(19)]
    df = classic.range(60_000, numPartitions=40).selectExpr(*values)
    BWKMeans(k=27, featuresCols=df.columns, sampleSize=20_000, maxIter=1).fit(df)
    (sent,) = (r.bwkm_bytes for r in caplog.records if hasattr(r, "bwkm_bytes"))
    assert sent < 60_000 * 19 * 8 / 10
