"""Size limits through the estimator, on each kernel."""

import numpy as np
import pytest
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

from bwkm_spark import BWKMeans, BWKMeansModel
from tests.balance import penalized_labels, uneven
from tests.helpers import column, frame, names

X = uneven(2402)
HOW = {"k": 6, "featuresCols": names(X), "balanceTol": 0, "sampleSize": 800, "maxIter": 1}


def test_the_limits_hold_for_transform_after_saving_and_loading(spark, tmp_path):
    df = frame(spark, tmp_path, X, files=3)
    model = BWKMeans(distanceCol="far", **HOW).fit(df)
    summary, centers = model.summary, np.array(model.clusterCenters())
    assert sorted(summary.clusterSizes) == [400] * 4 + [401] * 2
    assert not summary.isFixedPoint and summary.errorBound == summary.trainingCost
    model.save(f"{tmp_path}/model")
    loaded = BWKMeansModel.load(f"{tmp_path}/model")
    assert (loaded.clusterPenalties, loaded.getBalanceTol()) == (model.clusterPenalties, 0)

    rows = np.array(loaded.transform(df).collect())
    x, label, far = rows[:, :2], rows[:, 2].astype(int), rows[:, 3]
    assert np.bincount(label).tolist() == summary.clusterSizes
    np.testing.assert_array_equal(label, penalized_labels(x, centers, loaded.clusterPenalties))
    np.testing.assert_array_equal(label, loaded.predict(x))
    np.testing.assert_allclose(far, np.linalg.norm(x - centers[label], axis=1))
    found = loaded.evaluate(df)
    assert found.clusters["size"].tolist() == summary.clusterSizes
    for cost in (summary.trainingCost, loaded.computeCost(df), found.cost):
        assert cost == pytest.approx(far @ far)
    with pytest.raises(ValueError, match="cannot hold the penalties"):
        loaded.toMLlib()


def test_partitioning_changes_nothing_within_limits_and_streams_are_scored(classic, tmp_path):
    df = frame(classic, tmp_path, X, files=3)
    model = BWKMeans(**HOW).fit(df)
    other = BWKMeans(**HOW).fit(df.repartition(7, "x1").sortWithinPartitions(F.desc("x0")))
    np.testing.assert_allclose(other.clusterCenters(), model.clusterCenters(), rtol=1e-12)
    np.testing.assert_allclose(other.clusterPenalties, model.clusterPenalties, atol=1e-9)

    df.write.parquet(f"{tmp_path}/rows")
    rows = classic.readStream.schema(df.schema).parquet(f"{tmp_path}/rows")
    for kernel in ("jvm", "python"):
        writer = model.setKernel(kernel).transform(rows).writeStream.trigger(availableNow=True)
        writer.option("checkpointLocation", f"{tmp_path}/{kernel}-log")
        writer.start(f"{tmp_path}/{kernel}").awaitTermination()
        streamed = column(classic.read.parquet(f"{tmp_path}/{kernel}"), "prediction")
        assert np.bincount(streamed).tolist() == model.summary.clusterSizes


def test_cosine_penalties_are_in_the_units_of_its_distance(classic, tmp_path):
    model = BWKMeans(distanceMeasure="cosine", **HOW).fit(frame(classic, tmp_path, X))
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    sums = 1 - unit @ np.array(model.clusterCenters()).T + model.clusterPenalties
    assert np.ptp(np.bincount(sums.argmin(axis=1))) == 1


def test_many_categories_are_held_dense(classic, tmp_path):
    df = frame(classic, tmp_path, X[:1200], code=np.arange(1200) % 600)
    how = {"categoricalCols": ["code"], "maxCategories": 600, "standardize": True, "maxIter": 0}
    model = BWKMeans(k=3, featuresCols=names(X), maxClusterSize=400, **how).fit(df)
    assert np.bincount(column(model.transform(df), "prediction")).tolist() == [400] * 3


def test_limits_that_are_met_leave_no_penalties(classic, tmp_path):
    df = frame(classic, tmp_path, X[:100])
    model = BWKMeans(k=2, featuresCols=names(X), minClusterSize=1).fit(df)
    assert model.clusterPenalties == [0, 0] and len(model.toMLlib().clusterCenters()) == 2


def test_what_limits_cannot_join_is_refused(classic):
    df = classic.createDataFrame(
        [(Vectors.sparse(9000, {i: 1.0}),) for i in range(4)], ["features"]
    )
    with pytest.raises(ValueError, match="needs dense rows, but these are sparse Vectors"):
        BWKMeans(balanceTol=0.1).fit(df)
    with pytest.raises(ValueError, match="balanceTol must be finite and at least 0, but it is -1"):
        BWKMeans(balanceTol=-1)
    with pytest.raises(ValueError, match="maxClusterSize must be finite and above 0"):
        BWKMeans(maxClusterSize=0)
