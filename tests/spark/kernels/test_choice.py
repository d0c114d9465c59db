"""Which kernel runs, and that the one in the JVM runs wherever a session can."""

import logging
import zipfile
from concurrent.futures import ThreadPoolExecutor
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.linalg import Vectors

from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.spark.kernels import choice, compiling, jvm, recipes
from bwkm_spark.spark.platform.errors import SPARK_ERRORS
from bwkm_spark.spark.platform.session import is_classic
from tests.helpers import column, frame, labels, mixture, names, settings

X = mixture(1200, 2)


def estimator(**params):
    return BWKMeans(**{"k": 3, "featuresCols": names(X), "sampleSize": 300, "maxIter": 1, **params})


def plan_of(df):
    return df._jdf.queryExecution().executedPlan().toString()


def test_auto_takes_the_jvm_where_it_can(spark, request, tmp_path, caplog):
    caplog.set_level(logging.INFO, "bwkm_spark")
    df, has_jvm = frame(spark, tmp_path, X), request.node.callspec.params["spark"] == "classic"
    model = estimator().fit(df)
    assert model.summary.kernel == ("jvm" if has_jvm else "python")
    assert ("taking the Python kernel" in caplog.text) != has_jvm
    if not is_classic(spark):
        assert "Spark Connect" in caplog.text
        for action in (estimator(kernel="jvm").fit, model.setKernel("jvm").transform):
            with pytest.raises(ValueError, match='kernel="jvm" cannot run: Spark Connect'):
                action(df)


@pytest.mark.parametrize("fault", ["source", "trial"])
def test_java_that_cannot_run_is_logged_or_raised(classic, tmp_path, monkeypatch, caplog, fault):
    caplog.set_level(logging.INFO, "bwkm_spark")
    monkeypatch.setattr(choice, "_by_context", WeakKeyDictionary())
    texts = compiling.sources()
    if fault == "source":
        texts["Job.java"] = texts["Job.java"].replace("toRdd()", "toNothing()")
    else:
        texts["Job.java"] = texts["Job.java"].replace("RDD over(", "RDD elsewhere(")
    monkeypatch.setattr(compiling, "sources", lambda: texts)
    df = frame(classic, tmp_path, X)
    reason = "could not be compiled.*toNothing" if fault == "source" else "trial run failed"
    with pytest.raises(ValueError, match=reason):
        estimator(kernel="jvm").fit(df)
    assert estimator().fit(df).summary.kernel == "python"
    assert "taking the Python kernel: its " in caplog.text


@pytest.mark.parametrize("fault", ["missing", "unused"])
def test_java_refuses_a_recipe_that_does_not_fit_its_class(classic, tmp_path, monkeypatch, fault):
    right = recipes.of_space

    def wrong(space):
        recipe = right(space)
        return {**recipe, "spare": 1} if fault == "unused" else {"class": recipe["class"]}

    model = estimator(kernel="jvm").fit(df := frame(classic, tmp_path, X))
    monkeypatch.setattr(recipes, "of_space", wrong)
    message = r"not read its arguments \[spare\]" if fault == "unused" else "width is missing"
    with pytest.raises(SPARK_ERRORS, match=message):
        model.computeCost(df)


def test_sparse_rows_take_python(classic):
    df = classic.createDataFrame([(Vectors.sparse(600, {i: 1.0}),) for i in range(4)], ["features"])
    summary = BWKMeans(kernel="jvm").fit(df).summary
    assert (summary.route, summary.kernel) == ("sparse", "python")


def test_many_wide_centres_are_left_to_blas_unless_python_is_to_be_avoided(
    classic, tmp_path, monkeypatch
):
    x = mixture(600, 70)
    df = frame(classic, tmp_path, x[:, :0], features=x.tolist())
    few, many = BWKMeansModel(x[:40]), BWKMeansModel(x[:500])
    assert "Python" not in plan_of(few.transform(df))
    assert "Python" in plan_of(few.setKernel("python").transform(df))
    assert "Python" in plan_of(many.transform(df))
    forced = many.copy().setKernel("jvm").transform(df)
    assert "Python" not in plan_of(forced)
    assert column(forced, "prediction") == labels(x, x[:500]).tolist()
    monkeypatch.setattr(jvm, "has_python", lambda _: False)
    assert "Python" not in plan_of(many.transform(df))


def test_a_saved_model_scores_on_either_kernel(classic, tmp_path):
    df, unfitted = frame(classic, tmp_path, X), estimator(kernel="jvm")
    model = unfitted.fit(df)
    model.save(f"{tmp_path}/model")
    unfitted.save(f"{tmp_path}/estimator")
    loaded = BWKMeansModel.load(f"{tmp_path}/model")
    assert (loaded.getKernel(), BWKMeans.load(f"{tmp_path}/estimator").getKernel()) == (
        "auto",
        "jvm",
    )
    for kernel in ("jvm", "python"):
        found = column(loaded.setKernel(kernel).transform(df), "prediction")
        assert found == model.predict(X).tolist()


def test_threads_and_other_sessions_share_it_and_no_setting_changes(classic, tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "_by_context", WeakKeyDictionary())
    with zipfile.ZipFile(tmp_path / "own.jar", "w") as archive:
        archive.writestr("nothing", "")
    other = classic.newSession()
    other.sql(f"ADD JAR '{tmp_path}/own.jar'")  # Spark 4 then keeps this session's JARs apart
    before = [classic.sparkContext.getConf().getAll(), classic.sql("SET").collect()]

    def sizes(df):
        model = estimator(kernel="jvm").fit(df)
        assert np.bincount(column(model.transform(df), "prediction")).tolist() == (
            model.summary.clusterSizes
        )
        return model.summary.clusterSizes

    tables = [frame(spark, tmp_path, X) for spark in (classic, other, classic, other)]
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(sizes, tables))
    assert found == [estimator(kernel="python").fit(tables[0]).summary.clusterSizes] * 4
    assert before == [classic.sparkContext.getConf().getAll(), classic.sql("SET").collect()]


@pytest.mark.parametrize("mode", ["NO_CODEGEN", "CODEGEN_ONLY"])
def test_it_scores_with_generated_code_and_without(classic, tmp_path, mode):
    model = BWKMeansModel(X[:5]).setFeaturesCols(names(X)).setDistanceCol("distance")
    how = {"spark.sql.codegen.factoryMode": mode, "spark.sql.codegen.fallback": "false"}
    with settings(classic, {**how, "spark.sql.codegen.wholeStage": mode != "NO_CODEGEN"}):
        scored = model.setKernel("jvm").transform(frame(classic, tmp_path, X))
        assert column(scored, "prediction") == labels(X, X[:5]).tolist()


def test_an_equal_transform_finds_its_cache(classic, tmp_path):
    df = frame(classic, tmp_path, X)
    model, other = (BWKMeansModel(centers).setFeaturesCols(names(X)) for centers in (X[:2], X[2:4]))
    cached = model.transform(df).cache()
    try:
        assert "InMemoryRelation" in plan_of(model.transform(df))
        assert "InMemoryRelation" not in plan_of(other.transform(df))
    finally:
        cached.unpersist()


def test_a_later_filter_may_drop_the_invalid_ones_of_local_rows(classic):
    model = BWKMeansModel(np.array([[0.0], [9.0]])).setFeaturesCols(["x"]).setKernel("jvm")
    with settings(classic, {"spark.sql.execution.arrow.pyspark.enabled": "true"}):
        df = classic.createDataFrame(pd.DataFrame({"x": [1.0, None, 8.0]}))
    assert df.isLocal()
    assert column(model.transform(df).where("x is not null"), "prediction") == [0, 1]
