"""Awkward and invalid DataFrames, through real passes."""

import numpy as np
import pytest
from pyspark.ml.functions import array_to_vector
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

from bwkm_spark import BWKMeans
from tests.awkward import CASES
from tests.helpers import SMALL_SAMPLE, column, fit_array, frame, labels, mixture, names

X = mixture(1500, 2)


def through_passes(**params):
    return BWKMeans(**{"sampleSize": SMALL_SAMPLE, "maxIter": 1, **params})


@pytest.mark.long
@pytest.mark.parametrize(
    "name, strategy",
    [(name, "fast") for name in CASES if name not in ("sorted", "times 1e9", "constant column")]
    + [("five far rows", "paper"), ("near 0 and near 1e12", "paper")],
)
def test_known_answers(classic, tmp_path, name, strategy):
    case = CASES[name]()
    weight = {} if case.weight is None else {"w": case.weight}
    df = frame(classic, tmp_path, case.x, files=2, **weight)
    params = {"featuresCols": names(case.x), "weightCol": "w" if weight else None}
    model = through_passes(k=case.k, strategy=strategy, maxIter=4, **params).fit(df)
    centers, summary = np.array(model.clusterCenters()), model.summary
    case.check(centers, summary.trainingCost, summary.clusterSizes)
    assert np.bincount(column(model.transform(df), "prediction")).tolist() == summary.clusterSizes


def test_empty_and_skewed_partitions(spark, tmp_path):
    df = frame(spark, tmp_path, X)
    skewed = df.repartition(5, F.col("x0") > float(np.sort(X[:, 0])[3]))
    model = through_passes(k=5, featuresCols=names(X)).fit(skewed)
    np.testing.assert_allclose(model.clusterCenters(), fit_array(X, k=5, max_iter=1).centers)


def test_columns_are_checked_on_the_driver(spark):
    df = spark.createDataFrame(
        [(1.0, "a", [1.0], 0)], "size double, t string, v array<double>, w int"
    )
    for params, message in [
        ({}, "no column 'features'. Its columns are 'size', 't', 'v', 'w'"),
        ({"featuresCols": ["sise"]}, "Did you mean 'size'"),
        ({"featuresCols": ["t"]}, "'t' in featuresCols has type string"),
        ({"featuresCol": "size"}, "a Vector or an array of numbers is needed"),
        ({"featuresCol": "v", "weightCol": "t"}, "'t' in weightCol has type string"),
        ({"featuresCol": "v", "predictionCol": "T"}, "Output column 'T' already exists"),
        ({"featuresCol": "v", "distanceCol": "prediction"}, "set distanceCol to another name"),
        ({"featuresCol": "v", "featuresCols": ["size"]}, "Set only one"),
        ({"featuresCol": "v", "weightCol": "w"}, "All weights in column 'w' are zero"),
    ]:
        with pytest.raises(ValueError, match=message):
            BWKMeans(**params).fit(df.coalesce(1))
    with pytest.raises(ValueError, match="no rows"):
        BWKMeans(featuresCol="v").fit(df.limit(0))


def with_row(spark, tmp_path, row):
    return frame(spark, tmp_path, np.zeros((len(X) + 1, 0)), features=[*X.tolist(), row])


@pytest.mark.parametrize(
    "row, message",
    [
        ([1.0, None], r"'features', at position 1, holds a missing value .*\[1, nan\]"),
        ([1.0, 2, 3], "length 3 where length 2 is expected"),
        ([0.0, 0], "zero vector"),
    ],
)
def test_an_error_on_an_executor_is_one_plain_exception(spark, tmp_path, row, message):
    with pytest.raises(ValueError, match=message) as raised:
        through_passes(distanceMeasure="cosine").fit(with_row(spark, tmp_path, row))
    assert "\n" not in str(raised.value) and raised.value.__cause__ is None


@pytest.mark.parametrize("distance", [None, "distance"], ids=["ids", "with distance"])
def test_skipped_rows_are_counted_and_get_null(spark, tmp_path, distance):
    bad = [None, [1.0, None], [float("nan"), 1], [float("inf"), 1], [1.0, 1], [1.0, 1]]
    columns = {"features": [*bad, *X.tolist()], "w": [1.0] * 4 + [-1.0, None] + [1.0] * len(X)}
    df = frame(spark, tmp_path, np.zeros((len(X) + 6, 0)), **columns)
    model = through_passes(k=4, weightCol="w", handleInvalid="skip", distanceCol=distance).fit(df)
    expected = fit_array(X, k=4, max_iter=1)
    np.testing.assert_allclose(model.clusterCenters(), expected.centers)
    assert model.summary.numSkipped == 6
    found = column(model.transform(df), "prediction")
    assert found == [None] * 6 + labels(X, expected.centers).tolist()

    for row, message in [([1.0, 2, 3], "length 3 where length 2"), ([1e200, 0], "overflow")]:
        with pytest.raises(Exception, match=message):
            model.transform(with_row(spark, tmp_path, row).withColumn("w", F.lit(1))).collect()
    with pytest.raises(Exception, match=r"'features'.* holds a missing value"):
        model.setHandleInvalid("error").transform(df).collect()


def test_hashed_features_are_refused_without_being_made_dense(spark):
    df = spark.createDataFrame([(Vectors.sparse(2**30, {5: 1.0}),)] * 3, ["features"]).coalesce(1)
    with pytest.raises(ValueError, match="1,073,741,824 features.*16,777,216.*numFeatures"):
        BWKMeans().fit(df)
    mixed = spark.createDataFrame([(Vectors.dense(1, 2),)], ["features"]).coalesce(1).union(df)
    with pytest.raises(ValueError, match="^Column 'features' holds a vector of length 1073741824"):
        BWKMeans().fit(mixed)


def test_4096_features(classic, tmp_path):
    x = np.random.default_rng(0).normal(size=(150, 4096)).astype(np.float32)
    x[:50] += 3
    df = frame(classic, tmp_path, np.zeros((len(x), 0)), features=list(x))
    assert through_passes(sampleSize=40).fit(df).summary.clusterSizes == [100, 50]


def test_an_input_that_changes_is_cached_or_refused(classic, tmp_path):
    coin = F.udf(lambda _: bool(np.random.default_rng().random() < 0.5), "boolean")
    df = frame(classic, tmp_path, X).where(coin.asNondeterministic()("x0"))
    estimator = through_passes(k=9, featuresCols=names(X), sampleSize=100, maxIter=3)
    assert 600 < sum(estimator.fit(df).summary.clusterSizes) < 900
    with pytest.raises(ValueError, match="input changed while it was being read"):
        estimator.setIntermediateStorageLevel("NONE").fit(df)


@pytest.mark.parametrize("sample_size", [None, 5])
def test_an_empty_vector_is_as_good_as_none(classic, sample_size):
    rows = [[], *([float(i), 1.0] + [0.0] * 510 for i in range(20)), []]
    arrays = classic.createDataFrame([(row,) for row in rows], "features array<double>").coalesce(1)
    kmeans = BWKMeans(k=1, sampleSize=sample_size, relTol=0)
    with pytest.raises(ValueError, match='length 0 where length 512.*handleInvalid="skip"'):
        kmeans.fit(arrays)
    for df in (arrays, arrays.select(array_to_vector("features").alias("features"))):
        model = kmeans.setHandleInvalid("skip").fit(df)
        assert (model.summary.numSkipped, model.clusterCenters()[0][0]) == (2, pytest.approx(9.5))
    assert column(model.transform(df), "prediction") == [None, *[0] * 20, None]
    assert model.predict([]) == -1
