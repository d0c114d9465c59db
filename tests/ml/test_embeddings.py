"""The route by regions on Spark, with its training on the executors."""

import logging

import numpy as np
import pytest
from pyspark.sql import functions as F

from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.core.routes.regions import plan
from bwkm_spark.ml.saving import matrices
from bwkm_spark.spark.platform import session
from bwkm_spark.spark.shuffling import slots
from tests.helpers import SMALL_SAMPLE, column, fit_array, frame, labels, mixture

X = mixture(3000, 64, groups=40).astype(np.float32)


def embeddings(spark, folder, x=X, files=3, **extra):
    return frame(spark, folder, np.zeros((len(x), 0)), files, features=list(x), **extra)


def test_training_on_the_executors_equals_the_in_memory_fit(spark, tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "bwkm_spark")
    weight = np.random.default_rng(0).integers(0, 4, len(X)).astype(float)
    df = embeddings(spark, tmp_path, w=weight).repartition(5)
    monkeypatch.setattr(type(df), "persist", lambda *_: 1 / 0)
    model = BWKMeans(k=64, weightCol="w", sampleSize=SMALL_SAMPLE).fit(df)
    assert "rows, in 2 region(s)" in caplog.text and "round 1: weighted error" in caplog.text
    expected, summary = fit_array(X, weight, k=64), model.summary
    np.testing.assert_array_equal(model.clusterCenters(), expected.centers)
    assert (summary.clusterSizes, summary.numDistances) == (
        expected.sizes.tolist(),
        expected.distances,
    )
    assert model.computeCost(df) == pytest.approx(summary.trainingCost) == expected.cost
    assert np.bincount(column(model.transform(df), "prediction")).tolist() == summary.clusterSizes


def test_a_training_set_that_misses_far_rows(classic, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_ROWS_PER_CENTER", (20, 20))
    x = np.concatenate([mixture(9000, 64, groups=20), np.full((1, 64), 700)]).astype(np.float32)
    params = {"k": 32, "sampleSize": SMALL_SAMPLE, "distanceMeasure": "euclidean"}
    model = BWKMeans(**params).fit(embeddings(classic, tmp_path, x))
    assert model.summary.clusterSizes[model.predict(x[-1])] == 1 and model.summary.numPasses > 4
    np.testing.assert_allclose(model.clusterCenters(), fit_array(x, k=32).centers, atol=1e-6)


def test_bad_rows_by_regions(spark, tmp_path):
    df = embeddings(spark, tmp_path, [*X.tolist(), None, [np.nan] * 64], files=1)
    estimator = BWKMeans(k=32, sampleSize=SMALL_SAMPLE, distanceMeasure="cosine", maxIter=1)
    with pytest.raises(ValueError, match="^Column 'features', at position 0, holds a missing"):
        estimator.fit(df)
    assert estimator.setHandleInvalid("skip").fit(df).summary.numSkipped == 2


def test_probes_are_saved_and_decide_the_labels(spark, tmp_path, monkeypatch):
    x = mixture(3000, 64, groups=1).astype(np.float32)
    df = embeddings(spark, tmp_path, x)
    fitted = BWKMeans(k=100, numProbes=2, sampleSize=SMALL_SAMPLE, maxIter=1).fit(df)
    monkeypatch.setattr(matrices, "_LIST_VALUES", 1000)
    monkeypatch.setattr(matrices, "_JOB_VALUES", 4000)
    fitted.save(str(tmp_path / "model"))
    model = BWKMeansModel.load(str(tmp_path / "model"))
    np.testing.assert_array_equal(model.clusterCenters(), fitted.clusterCenters())
    found = model.setDistanceCol("d").transform(df).groupBy("prediction")
    rows = sorted(found.agg(F.count("*"), F.sum(F.col("d") ** 2)).collect())
    assert [row[1] for row in rows] == [size for size in fitted.summary.clusterSizes if size]
    assert sum(row[2] for row in rows) == pytest.approx(fitted.summary.trainingCost)
    assert model.computeCost(df) == pytest.approx(fitted.summary.trainingCost)
    assert model.getNumProbes() == 2
    assert (model.predict(x) != labels(x, model.clusterCenters())).any()
    with pytest.raises(ValueError, match="always finds the nearest centre"):
        model.toMLlib()


@pytest.mark.parametrize("spark", ["connect"], indirect=True)
def test_centres_that_connect_cannot_carry_are_refused(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(session, "_CONNECT_BYTES", 1000)
    df, model = embeddings(spark, tmp_path), BWKMeansModel(X[:9])
    for action in (BWKMeans(k=9).fit, model.transform, model.computeCost):
        with pytest.raises(ValueError, match="Spark Connect carries.*Use classic Spark"):
            action(df)


def test_each_group_has_a_partition_to_itself(classic):
    for groups in (2, 7, 64):
        df = classic.createDataFrame([(int(slot),) for slot in slots(groups)], "slot int")
        partitions = df.coalesce(1).select(F.pmod(F.hash("slot"), F.lit(groups)).alias("p"))
        assert column(partitions, "p") == list(range(groups))
