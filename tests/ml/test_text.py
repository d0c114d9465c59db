"""Sparse Vectors on Spark."""

import logging
import runpy
import sys

import numpy as np
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.clustering import KMeans
from pyspark.ml.feature import IDF, HashingTF, Tokenizer, VectorAssembler
from pyspark.ml.linalg import SparseVector, Vectors, VectorUDT
from pyspark.sql.types import DoubleType, StructType

from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.core import engine
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.settings import Settings
from tests.helpers import (
    SMALL_SAMPLE,
    blobs,
    column,
    documents,
    frame,
    labels,
    same_grouping,
    space,
    spread_out,
    squared_distances,
)
from tools.servers import ROOT

X, TOPIC = documents(900, topics=4)
SCHEMA = StructType().add("features", VectorUDT()).add("w", DoubleType())


def vectors(x, width):
    places = spread_out(x, width)[1]
    return [SparseVector(width, places[row != 0], row[row != 0]) for row in x]


def table(spark, rows, weight=None):
    weight = np.ones(len(rows)) if weight is None else weight
    return spark.createDataFrame(list(zip(rows, weight.tolist(), strict=True)), SCHEMA)


def texts():
    words = [f"{'abcdz'[j // 40]}word{j}" for j in range(X.shape[1])]
    return [" ".join(np.repeat(words, row.astype(int))) for row in X]


def test_the_longest_vectors_are_fitted_saved_and_scored(spark, tmp_path):
    width, weight = 1 << 24, np.arange(len(X)) % 3.0
    df, (rows, places) = table(spark, vectors(X, width), weight), spread_out(X, width)
    params = {"k": 4, "standardize": True, "weightCol": "w", "distanceCol": "d"}
    fitted = BWKMeans(sampleSize=SMALL_SAMPLE, **params).fit(df)
    settings = Settings(k=4, standardize=True, sample_size=SMALL_SAMPLE)
    expected = engine.fit(
        MemorySource(rows, weight, space(width, sparse=True, non_zeros=8)), settings
    )
    assert fitted.summary.clusterSizes == expected.sizes.tolist()
    assert fitted.summary.trainingCost == pytest.approx(expected.cost, rel=1e-12)

    fitted.save(str(tmp_path / "model"))
    assert sum(file.stat().st_size for file in tmp_path.rglob("*.*")) < 50_000
    model = BWKMeansModel.load(str(tmp_path / "model"))
    assert model.topFeatures(5) == fitted.topFeatures(5) and model.featureNames is None
    assert [center.shape for center in model.clusterCenters()] == [(width,)] * 4
    scale = np.sqrt(np.diag(np.cov(X.T, aweights=weight, bias=True)))
    squared = squared_distances(
        X / scale, np.array([c[places] for c in model.clusterCenters()]) / scale
    )
    scored = model.transform(df).collect()
    assert [row.prediction for row in scored] == squared.argmin(axis=1).tolist()
    np.testing.assert_allclose([row.d**2 for row in scored], squared.min(axis=1))
    assert model.computeCost(df) == pytest.approx(expected.cost)

    first = scored[0].features
    unseen = SparseVector(width, {**dict(zip(first.indices, first.values, strict=True)), 1: 3.0})
    assert model.predict(unseen) == scored[0].prediction
    assert model.computeCost(table(spark, [unseen])) == pytest.approx(scored[0].d ** 2 + 9)


def test_the_storage_form_changes_nothing(spark):
    plain = vectors(X, 600)

    def stored(i, row):
        values = np.where(row.toArray() == 0, -0.0 * (i % 2), row.toArray())
        listed = np.union1d(row.indices, [0, 7, 599])
        return [row, Vectors.dense(values), SparseVector(600, listed, values[listed])][i % 3]

    mixed = table(spark, [stored(*pair) for pair in enumerate(plain)]).repartition(3)
    estimator = BWKMeans(k=5, distanceMeasure="cosine", sampleSize=SMALL_SAMPLE, maxIter=2)
    first, second = estimator.fit(table(spark, plain)), estimator.fit(mixed)
    assert first._geometry.is_sparse and first.summary.clusterSizes == second.summary.clusterSizes
    np.testing.assert_allclose(first.clusterCenters(), second.clusterCenters(), rtol=1e-11)
    found = column(first.transform(mixed), "prediction")
    assert np.bincount(found).tolist() == first.summary.clusterSizes
    arrays = spark.createDataFrame([(row.toArray().tolist(),) for row in plain[:9]], ["features"])
    assert column(first.transform(arrays), "prediction") == [first.predict(r) for r in plain[:9]]


def test_narrow_or_mostly_dense_vectors_keep_their_route(classic):
    for rows in (
        vectors(X[:99], 511),
        [Vectors.sparse(512, range(33), np.r_[1:34] + i) for i in (0, 1)],
    ):
        assert not BWKMeans().fit(table(classic, rows))._geometry.is_sparse
    assert (
        BWKMeans(strategy="paper", maxIter=1).fit(table(classic, vectors(X[:99], 512))).summary.k
        == 2
    )
    with pytest.raises(ValueError, match='262,144 features.*strategy="paper".*default strategy'):
        BWKMeans(strategy="paper").fit(table(classic, vectors(X[:9], 1 << 18)))


def test_empty_documents_nulls_and_wrong_lengths(spark):
    rows = [*vectors(X, 1 << 18), SparseVector(1 << 18, {}), None]
    estimator = BWKMeans(k=4, distanceMeasure="cosine", sampleSize=SMALL_SAMPLE, maxIter=1)
    with pytest.raises(ValueError, match='zero vector.*handleInvalid="skip"'):
        estimator.fit(table(spark, rows[:-1]))
    model = estimator.setHandleInvalid("skip").fit(table(spark, rows))
    assert model.summary.numSkipped == 2
    assert column(model.transform(table(spark, rows[-3:])), "prediction")[1:] == [None, None]
    with pytest.raises(ValueError, match="length 9 where length 262144"):
        estimator.fit(table(spark, [*rows, SparseVector(9, {1: 1.0})]))


def test_a_refit_of_long_vectors_keeps_its_ids(classic, tmp_path):
    df = table(classic, vectors(X, 1 << 15))
    theirs = KMeans(k=4, seed=1, maxIter=3).fit(df)
    theirs.save(str(tmp_path / "theirs"))
    imported = BWKMeansModel.load(str(tmp_path / "theirs"))
    assert column(imported.transform(df), "prediction") == column(
        theirs.transform(df), "prediction"
    )
    start = BWKMeans(k=4).sweep(df, [2, 4]).models[4].clusterCenters()[::-1]
    BWKMeans(initialCenters=start).save(str(tmp_path / "estimator"))
    refit = BWKMeans.load(str(tmp_path / "estimator")).fit(df)
    np.testing.assert_allclose(refit.clusterCenters(), start)
    assert refit.toMLlib().predict(df.first().features) == refit.predict(df.first().features)


def test_the_stock_text_pipeline(classic, tmp_path):
    df = classic.createDataFrame([(text,) for text in texts()], ["text"])
    hasher = HashingTF(inputCol="words", outputCol="counts")
    stages = [Tokenizer(inputCol="text", outputCol="words"), hasher]
    stages += [
        IDF(inputCol="counts", outputCol="features"),
        BWKMeans(k=4, distanceMeasure="cosine"),
    ]
    Pipeline(stages=stages).fit(df).save(str(tmp_path / "pipeline"))
    pipeline = PipelineModel.load(str(tmp_path / "pipeline"))
    label = column(pipeline.transform(df), "prediction")
    assert same_grouping(label, TOPIC)
    own = {hasher.indexOf(f"aword{j}") for j in range(40)}
    assert set(pipeline.stages[-1].topFeatures(9)[label[TOPIC.argmin()]]) < own


def test_the_text_example(classic, tmp_path, monkeypatch, capsys):
    (tmp_path / "docs.txt").write_text("\n".join([*texts(), "", "the"]))
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "docs.txt"), "4"])
    runpy.run_path(str(ROOT / "examples" / "text.py"))
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    found = sorted(("".join(word[0] for word in words), int(size)) for size, *words in lines)
    assert found == [(t * 8, size) for t, size in zip("abcd", np.bincount(TOPIC), strict=True)]


def test_names_and_top_features_of_a_table(classic, tmp_path):
    x = blobs([[100, 100, 100], [100, 100, 60], [140, 100, 100]], [600, 50, 50])[0] * [1e3, 0, 1]
    df, names = frame(classic, tmp_path, x), ["x0", "x1", "x2"]
    assembled = VectorAssembler(inputCols=names, outputCol="features").transform(df)
    for rows, params in [(df, {"featuresCols": names}), (assembled, {})]:
        path = str(tmp_path / f"model{len(params)}")
        BWKMeans(k=3, standardize=True, **params).fit(rows).save(path)
        model = BWKMeansModel.load(path)
        low, high = labels(x[[600, 650]], model.clusterCenters())
        assert model.featureNames == names
        assert (model.topFeatures(1)[low], model.topFeatures(1, "abc")[high]) == (["x2"], ["a"])
    with pytest.raises(ValueError, match="names has 2 entries, but the model has 3"):
        model.topFeatures(1, ["a", "b"])
    with pytest.raises(ValueError, match="n must be a whole number"):
        model.topFeatures(0)
    assert BWKMeansModel(np.array([[1.0, 5], [1, 5], [1, 9]])).topFeatures()[2] == [1]


def test_far_rows_that_the_sample_misses_are_fetched(classic, caplog):
    caplog.set_level(logging.DEBUG, "bwkm_spark")
    x = np.r_[X, 40 * np.eye(6, X.shape[1])]
    model = BWKMeans(k=10, sampleSize=100).fit(table(classic, vectors(x, 4096)).coalesce(2))
    assert "far rows" in caplog.text and sorted(model.summary.clusterSizes)[:6] == [1] * 6
    source = MemorySource(spread_out(x, 4096)[0])
    expected = engine.fit(source, Settings(k=10, sample_size=100))
    np.testing.assert_allclose(model.clusterCenters(), expected.centers.dense(), atol=1e-10)
