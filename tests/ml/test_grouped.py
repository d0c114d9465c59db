import doctest
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

from bwkm_spark import (
    BWKMeans,
    GroupedBWKMeans,
    GroupedBWKMeansModel,
    LocalGroupedModel,
    LocalModel,
)
from bwkm_spark.core import limits
from bwkm_spark.spark.platform.session import plain_errors
from tests.helpers import blobs, column, documents
from tests.model.test_digests import SHOPS, shops

OUTPUTS = {"distanceCol": "d", "nearestCol": "near", "numNearest": 3, "outlierScoreCol": "odd"}


def grouped(ks=None, by=("shop",), **params):
    return GroupedBWKMeans(estimator=BWKMeans(**params), groupCols=list(by), ks=ks)


def as_frame(spark, table):
    return spark.createDataFrame(pa.table(table.reset_index(drop=True)).to_pylist())


def stores():
    """Four groups, of which one has no name and one too few rows."""
    sizes = {"a": 300, "b": 120, None: 60, "tiny": 3}
    tables = [shops(n, seed).assign(shop=name) for seed, (name, n) in enumerate(sizes.items())]
    tables[1]["c"] = tables[1]["c"].replace("mid", "own")
    tables[3] = tables[3].assign(a=[1.0, 1.0, 2.0], b=1.0, c="x", w=1)
    return pd.concat(tables).assign(row=range(483))


def rows_of(table, shop):
    return table[table.shop == shop] if shop else table[table.shop.isna()]


@pytest.mark.long
def test_each_public_method_has_an_example_that_runs(classic, tmp_path):
    shared = {"spark": classic, "folder": tmp_path}
    for kind in (GroupedBWKMeansModel, LocalGroupedModel):
        own = [name for name in vars(kind) if not name.startswith("_")]
        for text in (
            GroupedBWKMeans.__doc__,
            kind.__doc__,
            *(getattr(kind, n).__doc__ for n in own),
        ):
            example = doctest.DocTestParser().get_doctest(text, shared, kind.__name__, None, 0)
            outcome = doctest.DocTestRunner().run(example, clear_globs=False)
            assert outcome.attempted and not outcome.failed, text
            shared = example.globs


def test_each_group_has_its_own_model_which_every_scorer_follows(spark, tmp_path):
    table, estimator = stores(), grouped(k=4, **SHOPS, **OUTPUTS)
    df = as_frame(spark, table)
    estimator.fit(df).save(f"{tmp_path}/model")
    model = GroupedBWKMeansModel.load(f"{tmp_path}/model")
    summary = {row.shop: row for row in model.summary.collect()}
    assert list(summary) == ["a", "b", "tiny", None]
    assert [(row.k, row.hasFewRows) for row in summary.values()] == [(4, 0), (4, 0), (2, 1), (4, 0)]
    scored = model.transform(df).orderBy("row").collect()
    local = LocalGroupedModel.load(tmp_path / "model").transform(table)
    centers = model.centers.collect()
    for shop, figures in summary.items():
        own, alone = rows_of(table, shop), model.groupModel(shop)
        expected = alone.toLocal().transform(own)
        for found in (
            pd.DataFrame([scored[i].asDict(True) for i in own.row]),
            rows_of(local, shop),
        ):
            assert found.prediction.tolist() == expected.prediction.tolist()
            np.testing.assert_allclose(found[["d", "odd"]], expected[["d", "odd"]], 1e-12)
            ids = [
                [[each["cluster"] for each in near] for near in t.near] for t in (found, expected)
            ]
            assert ids[0] == ids[1]
        assert figures.trainingCost == pytest.approx((expected.d**2 * own.w).sum())
        by_engine = estimator.getEstimator().copy().setK(figures.k).fitLocal(own)
        assert alone.featureNames == by_engine.featureNames
        assert figures.trainingCost <= 1.01 * by_engine.summary.trainingCost + 1e-9
        mine = [row for row in centers if row.shop == shop]
        assert [row["size"] for row in mine] == np.bincount(expected.prediction).tolist()
        assert [[row.a, row.b] for row in mine] == [c[:2].tolist() for c in alone.clusterCenters()]
        assert all(sum(row.c.values()) == pytest.approx(1) for row in mine)
    assert len(list((tmp_path / "model").glob("*/part-*"))) == 2
    with pytest.raises(ValueError, match="LocalGroupedModel"):
        LocalModel.load(tmp_path / "model")


def test_a_groups_result_depends_on_its_own_rows_and_the_seed_alone(classic):
    table, estimator = stores(), grouped(k=5, **SHOPS)
    together = estimator.fit(as_frame(classic, table.sample(frac=1, random_state=0)).repartition(3))
    alone = estimator.fit(as_frame(classic, rows_of(table, "b").assign(shop="renamed")))
    np.testing.assert_allclose(
        together.groupModel("b").clusterCenters(),
        alone.groupModel("renamed").clusterCenters(),
        1e-12,
    )


def test_a_large_group_takes_the_distributed_fit(spark, monkeypatch, caplog):
    monkeypatch.setattr(limits, "GROUP_ROWS", 100)
    x = np.r_[blobs([[0], [50]], 100)[0], blobs([[0], [9], [30]], 10)[0], [[np.nan]] * 101][:, 0]
    shop, day = ["1", "1.0"] * 100 + ["2"] * 30 + ["3"] * 101, [None] * 200 + [5] * 131
    df = spark.createDataFrame(
        list(zip(shop, day, x.tolist(), strict=True)), "shop string, day int, x double"
    )
    estimator = grouped([2, 3, 4], ["shop", "day"], featuresCols=["x"], handleInvalid="skip")
    with caplog.at_level("INFO", "bwkm_spark"):
        model = estimator.fit(df)
    assert "fitting the 200 rows of shop='1', day=null" in caplog.messages
    found = model.summary.select("shop", "day", "k", "size", "standsOut", "numSkipped").collect()
    assert found == [
        ("1", None, 2, 200, True, 0),
        ("2", 5, 3, 30, True, 0),
        ("3", 5, 0, 0, None, 101),
    ]
    whole = BWKMeans(k=2).fitLocal(x[:200, None]).clusterCenters()
    np.testing.assert_allclose(model.groupModel({"day": None, "shop": 1}).clusterCenters(), whole)
    assert column(model.transform(df), "prediction").count(None) == 101


def test_keys_follow_the_rule_for_categories_and_unseen_ones_are_refused(spark):
    rows = [(7, 0), (7, 9), (None, 9), (None, 90)]
    model = grouped(featuresCols=["x"]).fit(spark.createDataFrame(rows, "shop long, x int"))
    texts = spark.createDataFrame(
        [("7.0", 9), ("", 9), (None, 80), ("007", 9)], "shop string, x int"
    )
    with pytest.raises(ValueError, match="group shop=007: The fit saw no row"), plain_errors():
        model.transform(texts).collect()
    assert column(model.transform(texts.where("shop != '007'")), "prediction") == [1, 0]
    assert column(model.setHandleUnseenGroups("null").transform(texts), "prediction") == [
        1,
        0,
        1,
        None,
    ]
    local = model.toLocal()
    assert local.predict(pd.DataFrame({"SHOP": [7.0, np.nan, 8], "x": 9})).tolist() == [1, 0, -1]
    assert local.predict([{"shop": "7", "x": 9}, {"x": 9, "shop": None}]).tolist() == [1, 0]
    assert model.summary.schema["shop"].dataType.simpleString() == "bigint"


def test_a_pipeline_of_vectors_is_saved_and_scores_a_stream(spark, tmp_path):
    rows = [(shop, 100.0 * shop + x, 1.0) for shop in (1, 2) for x in (0, 1, 30)]
    spark.createDataFrame(rows, "shop int, x double, y double").write.parquet(f"{tmp_path}/rows")
    df = spark.read.parquet(f"{tmp_path}/rows")
    stages = [VectorAssembler(inputCols=["x", "y"], outputCol="features"), grouped([2], seed=3)]
    Pipeline(stages=stages).save(f"{tmp_path}/pipeline")
    pipeline = Pipeline.load(f"{tmp_path}/pipeline")
    assert (pipeline.getStages()[1].getKs(), pipeline.getStages()[1].getEstimator().getSeed()) == (
        [2],
        3,
    )
    pipeline.fit(df).save(f"{tmp_path}/fitted")
    fitted = PipelineModel.load(f"{tmp_path}/fitted")
    assert fitted.stages[1].groupModel(2).featureNames == ["x", "y"]
    assert column(fitted.stages[1].centers, "features") == [
        [100.5, 1],
        [130, 1],
        [200.5, 1],
        [230, 1],
    ]
    stream = fitted.transform(spark.readStream.schema(df.schema).parquet(f"{tmp_path}/rows"))
    writer = stream.drop("features").writeStream.option(
        "checkpointLocation", f"{tmp_path}/checkpoint"
    )
    writer.trigger(availableNow=True).start(f"{tmp_path}/scored").awaitTermination()
    assert (
        column(spark.read.parquet(f"{tmp_path}/scored").orderBy("x"), "prediction") == [0, 0, 1] * 2
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "params",
    [
        {"featuresCols": ["x", "y"], "distanceMeasure": "haversine"},
        {"featuresCols": ["x", "y"], "distanceMeasure": "cosine", "categoricalCols": ["c"]},
        {"featuresCols": ["x", "y"], "balanceTol": 0.0},
        {"featuresCols": ["x", "y"], "initialCenters": [[9, 9], [0, 0], [5, 5]]},
        {"categoricalCols": ["c"]},
        {"featuresCol": "words"},
        {"featuresCol": "words", "standardize": True, "handleInvalid": "impute"},
    ],
    ids=["places", "cosine", "limits", "given", "categories", "sparse", "imputed vectors"],
)
def test_every_kind_of_fit_works_in_groups(classic, tmp_path, params):
    x, words = blobs([[1, 9], [9, 1], [9, 9]], 30)[0].tolist(), documents(90)[0]
    vectors = [Vectors.sparse(900, {j: row[j] for j in row.nonzero()[0]}) for row in words]
    vectors[0] = None if "handleInvalid" in params else vectors[0]
    rows = [(i % 2 == 0, *x[i], "abcd"[i % 7 % 4], vectors[i]) for i in range(90)]
    df = classic.createDataFrame(rows, ["shop", "x", "y", "c", "words"])
    grouped(k=3, distanceCol="d", **params).fit(df).save(f"{tmp_path}/model")
    model = GroupedBWKMeansModel.load(f"{tmp_path}/model")
    scored = model.transform(df)
    for figures in model.summary.collect():
        own = df.where(F.col("shop") == figures.shop)
        expected = model.groupModel(figures.shop).transform(own).select("prediction", "d").collect()
        found = scored.where(F.col("shop") == figures.shop).select("prediction", "d").collect()
        np.testing.assert_allclose(found, expected, atol=1e-12)
        whole = BWKMeans(k=3, **params).fit(own).summary.trainingCost
        assert figures.trainingCost == pytest.approx(whole, rel=0.01)  # many starts, or the engine
        assert 0 < figures.explainedVariance <= 1
    assert sum(column(model.centers, "size")) == 90


def test_an_error_names_its_group(classic, monkeypatch):
    rows = [("a", 1.0, "u"), ("a", 2.0, "u"), ("b", 1.0, "v"), ("b", 3.0, "v"), ("c\n", None, "v")]
    df = classic.createDataFrame(rows, "shop string, x double, c string")
    estimator = grouped(featuresCols=["x"], categoricalCols=["c"])
    with pytest.raises(ValueError, match=r"In the group shop='c\\n': Column 'x' holds a missing"):
        estimator.fit(df)
    local = estimator.fit(df.dropna()).toLocal()
    for row, message in [
        ({"shop": "b", "x": np.inf, "c": "v"}, "group shop='b': Column 'x' holds inf"),
        (
            {"shop": "b", "x": 1, "c": "u"},
            "group shop='b': Column 'c' holds 'u', which the fit never",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            local.predict([{"shop": "a", "x": 1, "c": "u"}] * 4 + [row] + [{**row, "shop": "z"}])
    directions = grouped(featuresCols=["x"], distanceMeasure="cosine", handleInvalid="impute")
    with pytest.raises(ValueError, match="group shop='a': .* zero vector"):
        directions.fit(df.dropna()).toLocal().predict({"shop": "a", "x": 0})
    monkeypatch.setattr(limits, "MAX_GROUPS", 2)
    for action, message in [
        (lambda: estimator.fit(df), "more than 2 groups by shop"),
        (lambda: estimator.fit(df.limit(0)), "no rows"),
        (
            lambda: grouped(by=["x"], categoricalCols=["c"]).fit(df.withColumn("x", F.lit(0.5))),
            "in groupCols .* 0.5",
        ),
        (lambda: grouped(by=["C"], categoricalCols=["c"]).fit(df), "is a feature"),
        (lambda: grouped([2, 3], featuresCols=["x"], balanceTol=0).fit(df), "sweep cannot keep"),
        (lambda: GroupedBWKMeans(groupCols=["shop"]).fit(df), "estimator is not set"),
        (lambda: grouped([]), "ks must be"),
        (lambda: local.groupModel("z"), "no model for the group shop='z'"),
    ]:
        with pytest.raises(ValueError, match=message):
            action()


def test_a_grouped_model_and_estimator_of_format_5_open(classic):
    folder = Path(__file__).parents[1] / "saved" / "v5" / "spark-4"
    estimator = GroupedBWKMeans.load(str(folder / "grouped-estimator"))
    assert (estimator.getKs(), estimator.getEstimator().getStandardize()) == ([2, 3], True)
    path = str(folder / "grouped-model")
    for local in (GroupedBWKMeansModel.load(path).toLocal(), LocalGroupedModel.load(path)):
        assert local.predict(pa.table({"shop": ["a", None], "x": [9, 9]})).tolist() == [1, 0]
        np.testing.assert_allclose(local.groupModel(None).clusterCenters(), [[9], [90]])
