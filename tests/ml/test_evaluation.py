"""evaluate against Spark's and scikit-learn's scores, and examples against a plain sort."""

import math

import numpy as np
import pytest
from pyspark.ml.evaluation import ClusteringEvaluator
from pyspark.ml.functions import array_to_vector
from pyspark.sql import functions as F
from sklearn.metrics import calinski_harabasz_score, davies_bouldin_score, silhouette_score

from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.core.kmeans import index_of
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.scores import Evaluator
from bwkm_spark.model.geometry import Geometry
from tests.helpers import (
    documents,
    frame,
    labels,
    mixture,
    names,
    space,
    spread_out,
    squared_distances,
)

X = np.concatenate([mixture(900, 4, groups=5), [[70, 0, 0, 0]]])
# They are no means. One has a single row, and one has none.
CENTERS = np.concatenate([X[:2], [[-99, 0, 0, 0]], X[2:4], [[60, 0, 0, 0]]])


def scores_of(found):
    return [found.silhouette, found.daviesBouldin, found.calinskiHarabasz]


def references(x, label):
    silhouette = silhouette_score(x, label, metric="sqeuclidean")
    return [silhouette, davies_bouldin_score(x, label), calinski_harabasz_score(x, label)]


def vectors(spark, folder, x, **extra):
    df = frame(spark, folder, x, files=3, **extra)
    return df.withColumn("features", array_to_vector(F.array(names(x))))


def test_the_scores_are_those_of_both_references(spark, tmp_path):
    df, model = vectors(spark, tmp_path, X), BWKMeansModel(CENTERS)
    found, label = model.evaluate(df), labels(X, CENTERS)
    assert scores_of(found) == pytest.approx(references(X, label), rel=1e-7)
    theirs = ClusteringEvaluator().evaluate(model.transform(df))
    assert found.silhouette == pytest.approx(theirs, rel=1e-10)
    squared = squared_distances(X, CENTERS).min(axis=1)
    own = [squared[label == i] for i in range(len(CENTERS))]
    expected = [[i, len(s), s.sum(), s.max(initial=0) ** 0.5] for i, s in enumerate(own)]
    assert list(found.clusters) == ["cluster", "size", "cost", "radius"]
    np.testing.assert_allclose(found.clusters, expected)
    assert found.cost == pytest.approx(squared.sum()) and [len(own[2]), len(own[5])] == [0, 1]
    page, last = found._repr_html_(), "".join(f"<td>{value:g}</td>" for value in expected[-1])
    assert f"silhouette={theirs:.6g}" in repr(found) and f"<td>{theirs:.6g}</td>" in page
    assert "<th>cost</th><th>radius</th>" in page and f"<tr>{last}</tr>" in page


@pytest.mark.parametrize("measure", ["squaredEuclidean", "cosine"])
def test_scores_with_weights(classic, tmp_path, measure):
    weight, cosine = np.arange(len(X)) % 3 + 1, measure == "cosine"
    x, centers = (v / np.linalg.norm(v, axis=1)[:, None] if cosine else v for v in (X, CENTERS))
    model = BWKMeansModel(Geometry(centers, space(centers.shape[1], cosine).steps)).setWeightCol(
        "w"
    )
    df = vectors(classic, tmp_path, X, w=weight.astype(float))
    theirs = ClusteringEvaluator(distanceMeasure=measure, weightCol="w").evaluate(
        model.transform(df)
    )
    repeated = np.repeat(x, weight, axis=0)
    expected = [theirs, *references(repeated, labels(repeated, centers))[1:]]
    assert scores_of(model.evaluate(df)) == pytest.approx(expected, rel=1e-7)


def test_one_cluster_skipped_rows_and_no_rows(classic, tmp_path):
    df = vectors(classic, tmp_path, np.concatenate([X[:50], [[np.nan] * 4]]))
    model = BWKMeansModel(CENTERS[1:3])
    with pytest.raises(ValueError, match="missing value"):
        model.evaluate(df)
    found = model.setHandleInvalid("skip").evaluate(df)
    assert all(map(math.isnan, scores_of(found))) and found.numSkipped == 1
    assert found.clusters["size"].tolist() == [50, 0]
    assert found.cost == pytest.approx(((X[:50] - CENTERS[1]) ** 2).sum())
    with pytest.raises(ValueError, match="no valid rows"):
        model.evaluate(df.limit(0))


@pytest.mark.parametrize("form", ["sparse", "offset", "duplicates"])
def test_scores_of_awkward_rows_take_two_passes(form):
    x = documents(400)[0] if form == "sparse" else np.round(X * 2**20) / 2**20
    x = np.repeat(x[:7], 3, axis=0) if form == "duplicates" else x
    rows = spread_out(x, 1 << 20)[0] if form == "sparse" else x + 2.0**30 * (form == "offset")
    source, chosen = MemorySource(rows), np.array([0, 5, 9, 20])
    index = index_of(rows[chosen], None, False)
    scores = Evaluator(source, source.space).score(index)[1]
    expected = references(x, labels(x, x[chosen]))
    assert list(vars(scores).values()) == pytest.approx(expected, rel=1e-6) and source.passes == 2


def test_a_sweep_says_which_rows_its_scores_are_from(classic, tmp_path):
    x = np.repeat(X[:-1], 2, axis=0)
    df, kmeans = frame(classic, tmp_path, x), BWKMeans(featuresCols=names(x), standardize=True)
    whole, some = kmeans.sweep(df, [1, 3]), kmeans.setSampleSize(500).sweep(df, [1, 3])
    assert (whole.scoresFrom, some.scoresFrom) == ("all rows", "sample")
    expected = references(x / x.std(axis=0), whole.models[3].predict(x))
    assert list(whole.scores[3].values()) == pytest.approx(expected, rel=1e-6)
    assert list(whole.scores[3]) == ["silhouette", "daviesBouldin", "calinskiHarabasz"]
    exact = some.models[3].evaluate(df).silhouette
    assert some.scores[3]["silhouette"] == pytest.approx(exact, abs=0.05)
    assert math.isnan(whole.scores[1]["silhouette"])


def test_examples_are_the_nearest_or_farthest_rows(spark, tmp_path):
    df = vectors(spark, tmp_path, np.concatenate([X, [[np.nan] * 4]]), id=np.arange(len(X) + 1))
    df = df.withColumn("tags", F.create_map(F.lit("a"), "id"))
    model = BWKMeansModel(CENTERS).setHandleInvalid("skip")
    squared, label = squared_distances(X, CENTERS).min(axis=1), labels(X, CENTERS)
    for sign in (1, -1):
        found = model.examples(df, 3, farthest=sign < 0)
        order = np.lexsort((sign * squared, label))
        expected = [i for c in range(len(CENTERS)) for i in order[label[order] == c][:3]]
        rows = found.collect()
        assert found.columns == [*df.columns, "prediction", "distance"]
        assert [(row.id, row.prediction) for row in rows] == [(i, label[i]) for i in expected]
        assert [row.distance**2 for row in rows] == pytest.approx(squared[expected])
    with pytest.raises(ValueError, match="n must be a whole number"):
        model.examples(df, 0)


def test_tied_examples_do_not_depend_on_the_partitioning(classic):
    model = BWKMeansModel(np.eye(2)).setFeaturesCols(["x", "distance"])
    tables = (
        classic.range(99, numPartitions=n).selectExpr("id", "sign(id + 1) x", "0 distance")
        for n in (1, 4)
    )
    first, second = (model.examples(df, 5) for df in tables)
    assert first.collect() == second.collect() and first.columns[-1] == "bwkm_distance"
    # The first sort is within each partition's own rows of a cluster.
    plan = second._jdf.queryExecution().executedPlan().toString()
    assert "WindowGroupLimit [prediction#" in plan and "SPARK_PARTITION_ID" in plan
