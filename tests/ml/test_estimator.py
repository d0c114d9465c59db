"""The estimator and its model, on classic Spark and on Spark Connect."""

import doctest
import inspect
import logging
import pickle
import pydoc
import re
import sys
from decimal import Decimal

import numpy as np
import pytest
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

from bwkm_spark import BWKMeans, BWKMeansDigest, BWKMeansModel, LocalModel
from tests.helpers import (
    SMALL_SAMPLE,
    blobs,
    column,
    cost,
    fit_array,
    frame,
    labels,
    lloyd_step,
    mixture,
    names,
    run,
)

X = mixture(4000, 3)
WEIGHT = np.random.default_rng(0).integers(0, 4, len(X)).astype(float)


def through_passes(**params):
    return BWKMeans(
        **{"featuresCols": names(X), "sampleSize": SMALL_SAMPLE, "maxIter": 2, **params}
    )


def test_each_public_method_has_an_example_that_runs(classic, tmp_path):
    shared = {
        "spark": classic,
        "folder": tmp_path,
        "BWKMeans": BWKMeans,
        "BWKMeansModel": BWKMeansModel,
    }
    for kind in (BWKMeans, BWKMeansModel, LocalModel, BWKMeansDigest):
        own = [name for name in vars(kind) if not name.startswith(("_", "set"))]
        for text in (kind.__doc__, *(getattr(kind, name).__doc__ for name in own)):
            example = doctest.DocTestParser().get_doctest(text, shared, kind.__name__, None, 0)
            outcome = doctest.DocTestRunner().run(example, clear_globs=False)
            assert outcome.attempted and not outcome.failed, text
            shared = example.globs


def test_help_lists_every_param_with_its_default():
    page = pydoc.render_doc(BWKMeans, renderer=pydoc.plaintext)
    for param in BWKMeans().params:
        assert f"{param.name} : default " in page
    assert "relTol : default 0.001" in page and "weightCol : default unset" in page
    assert "getSeed(self" in page and "Return seed, or None" in page and "Default: 20." in page
    listed = re.findall(r"(\w+) : default", page)
    assert listed[:2] == ["k", "seed"] and listed[-1] == "initRepetitions"
    assert listed == list(inspect.signature(BWKMeans).parameters)
    assert listed == re.findall(r"(?m)^(\w+): ", BWKMeans().explainParams())
    assert "k: int | None = None" in str(inspect.signature(BWKMeans))
    assert BWKMeans.setK.__doc__.startswith("Set k, and return this instance.")


def test_a_model_is_scored_saved_and_reported_without_spark():
    program = """
import sys
sys.modules["pyspark"] = None
import numpy as np
from bwkm_spark.core import engine
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.features import ColumnSteps
from bwkm_spark.core.rows import Space
from bwkm_spark.core.settings import Settings
from bwkm_spark.model import format, geometry, local_model
from bwkm_spark.report import content, page, view

source = MemorySource(np.array([[0.0], [1], [8], [9]]), space=Space(ColumnSteps(1, ("x",)), None))
fit = engine.fit(source, Settings(k=2))
learnt = format.decode(format.encode(geometry.Geometry.of(fit)))
params = {"featuresCol": "features", "featuresCols": ["x"]}
print(local_model.LocalModel(params, learnt).predict({"x": 7}))
scores = dict.fromkeys(["silhouette", "daviesBouldin", "calinskiHarabasz"])
figures = {"scores": scores, "scoresFrom": "sample"}
told = content.Content(source="a", settings=[], figures=figures, names={0: "a", 1: "b"})
print(page.render_report(fit, view.View.of(fit, learnt), told)._page())
assert not any(name.startswith("bwkm_spark.job") for name in sys.modules)
"""
    printed = run([sys.executable, "-c", program]).stdout
    assert printed.startswith("1\n") and "<h1>2 clusters of 4 rows</h1>" in printed


@pytest.mark.parametrize("strategy", ["fast", "paper"])
def test_a_fit_is_exact_and_equals_the_in_memory_fit(spark, tmp_path, strategy, caplog):
    caplog.set_level(logging.INFO, "bwkm_spark")
    df = frame(spark, tmp_path, X, w=WEIGHT)
    model = through_passes(k=7, seed=5, weightCol="w", strategy=strategy).fit(df)
    centers, summary = np.array(model.clusterCenters()), model.summary
    *_, kernel, route, first, second = caplog.messages
    assert summary.route == {"fast": "blocks", "paper": "paper"}[strategy]
    assert (kernel, route) == (f"kernel: {summary.kernel}", f"route: {summary.route}")
    assert [first[:7], second[:7]] == ["round 1", "round 2"]
    expected = fit_array(X, WEIGHT, k=7, seed=5, strategy=strategy, max_iter=2)
    np.testing.assert_allclose(centers, expected.centers, atol=1e-9)
    assert summary.numPasses == expected.passes > 2
    assert summary.trainingCost == pytest.approx(cost(X, centers, WEIGHT), rel=1e-10)
    assert model.computeCost(df) == pytest.approx(summary.trainingCost, rel=1e-10)
    assert model.computeCost(df.drop("w")) == pytest.approx(cost(X, centers), rel=1e-10)
    assert column(summary.cluster, "prediction") == labels(X, centers).tolist()
    assert summary.clusterSizes == np.bincount(labels(X, centers)).tolist()
    assert (summary.k, summary.numIter, len(summary.history)) == (7, 2, 2)
    assert summary.predictions.columns == [*df.columns, "prediction"]


def test_partitioning_and_row_order_change_nothing(classic, tmp_path):
    x = np.round(X * 2)  # on a grid, with ties
    one, many = (
        through_passes(k=15, maxIter=4).fit(df)
        for df in (frame(classic, tmp_path, x), frame(classic, tmp_path, x[::-1]).repartition(7))
    )
    np.testing.assert_allclose(one.clusterCenters(), many.clusterCenters(), atol=1e-10)
    assert one.summary.clusterSizes == many.summary.clusterSizes
    assert one.summary.numDistances == many.summary.numDistances


def test_exact_mode_reaches_a_fixed_point(spark, tmp_path):
    model = through_passes(k=6, relTol=0, maxIter=20).fit(frame(spark, tmp_path, X))
    centers = np.array(model.clusterCenters())
    assert model.summary.isFixedPoint and model.summary.stopReason == "fixedPoint"
    np.testing.assert_allclose(lloyd_step(X, centers), centers, atol=1e-10)


def test_every_form_of_features_gives_the_same_model(spark):
    x = np.column_stack([np.arange(40) % 2, np.arange(40) ** 2 % 23, np.arange(40) // 4 * 9])
    rows = [
        (
            Vectors.dense(r) if i % 2 else Vectors.sparse(3, {j: v for j, v in enumerate(r) if v}),
            bool(r[0]),
            r[1],
            Decimal(r[2]),
            r,
        )
        for i, r in enumerate(x.tolist())
    ]
    df = spark.createDataFrame(rows, ["vector", "is it", "a.b", "odd`name", "longs"]).coalesce(1)
    for kind in ("float", "tinyint", "decimal(9,2)"):
        df = df.withColumn(kind, F.col("longs").cast(f"array<{kind}>"))
    df = df.withColumn("nested", F.struct(F.col("longs").alias("inner"))).cache()
    expected = fit_array(x, k=3, sample_size=20, max_iter=1).centers
    forms = [
        {"featuresCol": c}
        for c in ("vector", "LONGS", "float", "tinyint", "decimal(9,2)", "nested.inner")
    ]
    for form in [*forms, {"featuresCols": ["is it", "a.b", "odd`name"]}]:
        model = BWKMeans(k=3, sampleSize=20, maxIter=1, **form).fit(df)
        np.testing.assert_allclose(model.clusterCenters(), expected, atol=1e-9)
        assert column(model.transform(df), "prediction") == labels(x, expected).tolist()
    df.unpersist(blocking=True)


def test_transform_is_lazy_and_adds_its_columns_last(spark, tmp_path):
    df = frame(spark, tmp_path, X[:300], note=["text"] * 300)
    model = through_passes(k=3, distanceCol="how.far", predictionCol="group").fit(df)
    explosive = df.withColumn("x0", F.raise_error("ran too early").cast("double"))
    assert model.transform(explosive).dtypes == [
        *df.dtypes,
        ("group", "int"),
        ("how.far", "double"),
    ]
    centers = np.array(model.clusterCenters())
    expected = np.linalg.norm(X[:300] - centers[labels(X[:300], centers)], axis=1)
    np.testing.assert_allclose(column(model.transform(df), "`how.far`"), expected)


def test_transform_works_on_a_stream(spark, tmp_path):
    df = frame(spark, tmp_path, X[:300])
    model = through_passes(k=3).fit(df)
    stream = spark.readStream.schema(df.schema).parquet(df.inputFiles()[0].rpartition("/")[0])
    writer = model.transform(stream).writeStream.trigger(availableNow=True)
    writer.option("checkpointLocation", str(tmp_path / "state")).start(
        str(tmp_path / "out")
    ).awaitTermination()
    found = column(spark.read.parquet(str(tmp_path / "out")), "prediction")
    assert found == labels(X[:300], model.clusterCenters()).tolist()
    with pytest.raises(ValueError, match="streaming"):
        through_passes().fit(stream)


def test_standardize_equals_fitting_scaled_data(spark, tmp_path):
    x, truth = blobs([[0, 0, 0], [0, 30, 0]], 1000)
    x = x * [1e6, 1e-3, 0] + 5
    df = frame(spark, tmp_path, x)
    model = through_passes(standardize=True, relTol=0, maxIter=9).fit(df)
    scale = np.array([*x.std(axis=0)[:2], 1])
    centers = np.array(model.clusterCenters())
    means = sorted(x[truth == i].mean(axis=0).tolist() for i in (0, 1))
    np.testing.assert_allclose(centers, means, rtol=1e-9)
    assert model.summary.trainingCost == pytest.approx(cost(x / scale, centers / scale))
    expected = labels(x / scale, centers / scale).tolist()
    assert column(model.transform(df), "prediction") == model.predict(x).tolist() == expected


def test_initial_centres_keep_their_ids_and_give_k(spark, tmp_path):
    truth = np.array([[40.0, 0, 0], [0, 0, 0], [20, 0, 0]])
    df = frame(spark, tmp_path, blobs(truth, [500, 600, 700])[0])
    model = through_passes(initialCenters=[Vectors.dense(c + 3) for c in truth]).fit(df)
    assert model.summary.clusterSizes == [500, 600, 700] and model.getK() == 3
    np.testing.assert_allclose(model.clusterCenters(), truth, atol=0.4)


def test_sweep(spark, tmp_path):
    x, _ = blobs(np.eye(4, 3) * 40, 600)
    sweep = through_passes().sweep(frame(spark, tmp_path, x), range(8, 1, -1))
    assert sweep.suggestedK == 4 and list(sweep.models) == list(range(2, 9))
    for k, model in sweep.models.items():
        assert model.getK() == model.summary.k == k
        assert sweep.costs[k] == pytest.approx(cost(x, model.clusterCenters()), rel=1e-10)
    assert list(sweep.costs.values()) == sorted(sweep.costs.values(), reverse=True)
    assert "<td>suggested</td>" in sweep._repr_html_()


def test_predict_pickle_and_display_need_no_spark(classic):
    df = classic.createDataFrame([(0, 0), (1, 1), (9, 8), (8, 9)], ["<b>x", "y"]).coalesce(1)
    model = BWKMeans(featuresCols=df.columns).fit(df)
    copy = pickle.loads(pickle.dumps(model))
    assert model.copy().hasSummary and not copy.hasSummary
    assert copy.predict(Vectors.sparse(2, {0: 30})) == 1 and type(copy.predict([0, 1])) is int
    assert copy.predict(np.array([[9, 9], [0, 1]])).tolist() == [1, 0]
    assert copy.setHandleInvalid("skip").predict([[np.nan, 1], [9, 9]]).tolist() == [-1, 1]
    with pytest.raises(ValueError, match=r"length 2.*shape \(4, 3\)"):
        model.predict(np.ones((4, 3)))
    assert "<th>&lt;b&gt;x</th>" in model._repr_html_() and "<td>8.5</td>" in model._repr_html_()
    assert "<td>trainingCost</td><td>2</td>" in model.summary._repr_html_()


def test_a_model_works_inside_a_udf(spark, tmp_path):
    df = frame(spark, tmp_path, X[:200])
    model = through_passes(k=4).fit(df)
    cluster = F.udf(lambda *row: model.predict(list(row)), "int")(*names(X))
    assert column(df.select(cluster.alias("c")), "c") == model.predict(X[:200]).tolist()
