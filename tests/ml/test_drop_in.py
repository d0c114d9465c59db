"""Programs written for pyspark.ml KMeans, with that class as the oracle."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyspark.ml import Pipeline, PipelineModel, clustering
from pyspark.ml.evaluation import ClusteringEvaluator
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from pyspark.sql import functions as F

import bwkm_spark
from bwkm_spark import BWKMeans as KMeans
from bwkm_spark import BWKMeansModel as KMeansModel
from bwkm_spark.spark.platform.session import is_classic
from tests.helpers import (
    SMALL_SAMPLE,
    blobs,
    column,
    frame,
    labels,
    mixture,
    names,
    same_grouping,
    settings,
)

X, TRUTH = blobs(np.eye(3) * 30, 400)
FLAGS = ["--input", "a.csv", "--k", "2", "--output", "b"]


def assembler():
    return VectorAssembler(inputCols=names(X), outputCol="features")


def public(cls):
    return {name for name in dir(cls) if not name.startswith("_")}


def test_every_public_name_of_pyspark_is_here(classic, tmp_path):
    model = KMeans(featuresCols=names(X)).fit(frame(classic, tmp_path, X))
    assert public(clustering.KMeans) <= public(KMeans)
    assert public(clustering.KMeansModel) <= public(KMeansModel)
    assert public(clustering.KMeansSummary) <= public(model.summary)
    theirs = {param.name: value for param, value in clustering.KMeans().extractParamMap().items()}
    assert {n for n, value in theirs.items() if KMeans().getOrDefault(n) != value} == {
        "seed",
        "tol",
    }
    assert KMeans(**theirs).getTol() == 1e-4


def test_each_param_has_a_keyword_a_setter_and_a_getter():
    values = {"initialCenters": [[1.0]], "standardize": True, "showProgress": True}
    values |= {"featuresCols": ["a"], "categoricalCols": ["a"], "logCols": ["a"]}
    values |= {"featureWeights": {"a": 2}}
    for param in KMeans().params:
        name, title = param.name, param.name[0].upper() + param.name[1:]
        default = getattr(KMeans(), f"get{title}")()
        value = values.get(
            name, "a" if name.endswith("Col") else default if isinstance(default, str) else 7
        )
        for estimator in (KMeans(**{name: value}), getattr(KMeans(), f"set{title}")(value)):
            assert estimator.isSet(name) and getattr(estimator.copy(), f"get{title}")() == value
        assert f"{name}: {param.doc}" in KMeans().explainParams()


@pytest.mark.parametrize(
    "params, error, message",
    [
        ({"k": 0}, ValueError, "k must be at least 1, but it is 0"),
        ({"k": 2.5}, TypeError, "k must be a whole number"),
        ({"relTol": float("nan")}, ValueError, "relTol must be finite"),
        ({"strategy": "quick"}, ValueError, "one of 'fast', 'paper', but it is 'quick'"),
        ({"featuresCols": "x"}, TypeError, "a list of column names"),
        ({"initialCenters": [[1], [1, 2]]}, ValueError, "all of one length"),
        ({"kk": 3}, TypeError, "no param 'kk'"),
    ],
)
def test_bad_params_are_refused_at_once(params, error, message):
    with pytest.raises(error, match=message):
        KMeans().setParams(**params)


def test_none_means_the_default():
    estimator = KMeans(seed=5, k=None)
    assert (
        estimator.copy({estimator.seed: None}).getSeed() == estimator.setSeed(None).getSeed() == 0
    )


def test_the_reference_page_matches_the_code():
    page = (Path(__file__).parents[2] / "docs" / "reference.md").read_text()
    table = page.split("## Params")[1].split("\n## ")[0]
    documented = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", table, re.M))
    estimator = KMeans()
    assert documented == {
        param.name: f"`{estimator.getOrDefault(param)!r}`".replace("|", r"\|")
        if estimator.hasDefault(param)
        else "unset"
        for param in estimator.params
    }
    assert all(name in page for name in bwkm_spark.__all__)


@pytest.mark.parametrize("measure, mode", [("euclidean", "random"), ("cosine", "k-means||")])
def test_a_unique_answer_is_that_of_pyspark(spark, tmp_path, measure, mode):
    weight = np.random.default_rng(0).uniform(0.5, 2, len(X))
    df = assembler().transform(frame(spark, tmp_path, X, w=weight))
    params = {"k": 3, "seed": 1, "weightCol": "w", "distanceMeasure": measure, "solver": "row"}
    theirs = clustering.KMeans(**params, tol=0).fit(df)
    ours = KMeans(**params, initMode=mode, sampleSize=SMALL_SAMPLE, relTol=0).fit(df)
    np.testing.assert_allclose(ours.clusterCenters(), sorted(map(list, theirs.clusterCenters())))
    assert ours.summary.trainingCost == pytest.approx(theirs.summary.trainingCost, rel=1e-9)
    assert same_grouping(*(column(model.transform(df), "prediction") for model in (ours, theirs)))
    metadata = [model.transform(df).schema["prediction"].metadata for model in (ours, theirs)]
    assert metadata[0] == metadata[1]
    assert ours.numFeatures == 3 and ours.hasSummary


@pytest.mark.parametrize("measure", ["euclidean", "cosine"])
def test_to_mllib(spark, tmp_path, measure):
    x = mixture(1000, 3)
    df = assembler().transform(frame(spark, tmp_path, x))
    model = KMeans(k=9, distanceMeasure=measure, predictionCol="p").fit(df)
    if not is_classic(spark):
        with pytest.raises(RuntimeError, match="needs classic Spark"):
            model.toMLlib()
        return
    model.toMLlib().save(str(tmp_path / "native"))
    native = clustering.KMeansModel.load(str(tmp_path / "native"))
    np.testing.assert_array_equal(native.clusterCenters(), model.clusterCenters())
    assert column(native.transform(df), "p") == model.predict(x).tolist()
    if measure == "euclidean":
        model.toMLlib().write().format("pmml").save(str(tmp_path / "pmml"))
        assert next((tmp_path / "pmml").glob("part-*")).read_text().count("<Cluster ") == 9
        with pytest.raises(ValueError, match="standardize"):
            KMeans(standardize=True).fit(df).toMLlib()


def test_ties_go_to_the_lowest_id_as_in_pyspark(classic, tmp_path):
    grid = np.indices((9, 9, 9)).reshape(3, -1).T.astype(float)
    centers = grid[(grid % 4 == 0).all(axis=1)]
    df = assembler().transform(frame(classic, tmp_path, grid))
    model = KMeans(initialCenters=centers, maxIter=0).fit(df)
    ours, theirs = (column(m.transform(df), "prediction") for m in (model, model.toMLlib()))
    assert ours == theirs == labels(grid, centers).tolist()


def test_pipelines_fit_save_overwrite_and_load(spark, tmp_path):
    df, path = frame(spark, tmp_path, X), str(tmp_path / "pipeline")
    Pipeline(stages=[assembler(), KMeans(k=3)]).save(path)
    Pipeline.load(path).fit(df).write().overwrite().save(path)
    loaded = PipelineModel.load(path)
    assert isinstance(loaded.stages[1], KMeansModel)
    assert same_grouping(column(loaded.transform(df), "prediction"), TRUTH)


def test_cross_validation_in_threads(spark, tmp_path):
    kmeans = KMeans()
    grid = ParamGridBuilder().addGrid(kmeans.k, [2, 3]).build()
    validator = CrossValidator(
        estimator=kmeans,
        estimatorParamMaps=grid,
        evaluator=ClusteringEvaluator(),
        numFolds=2,
        parallelism=2,
    )
    found = validator.fit(assembler().transform(frame(spark, tmp_path, X)))
    assert found.bestModel.getK() == 3 and found.avgMetrics[1] > 0.95
    renamed = found.bestModel.copy({kmeans.predictionCol: "segment"})
    assert (renamed.getPredictionCol(), found.bestModel.getPredictionCol()) == (
        "segment",
        "prediction",
    )


def test_output_names_follow_the_sessions_case_rule(spark):
    df = spark.range(30, numPartitions=1).selectExpr("id x", "-id X", "1 Prediction")
    with settings(spark, {"spark.sql.caseSensitive": "true"}):
        model = KMeans(k=1, featuresCols=["X", "x"], distanceCol="PREDICTION").fit(df)
        assert model.transform(df).columns[-3:] == ["Prediction", "prediction", "PREDICTION"]
    assert model.clusterCenters()[0].tolist() == [-14.5, 14.5]


def test_the_ways_to_know_a_rows_file(spark, tmp_path):
    df = frame(spark, tmp_path, X, files=6, part=np.arange(len(X)) // 200)
    model = KMeans(featuresCols=names(X)).fit(df)
    before = model.transform(df.withColumn("file", F.input_file_name()))
    after = model.transform(df).withColumn("file", F.col("_metadata.file_path"))
    for scored in (before, after):
        assert all(row.file.endswith(f"/{row.part}.parquet") for row in scored.collect())


def test_numpy_and_pyarrow_that_do_not_fit_get_one_line(tmp_path):
    (tmp_path / "pyarrow.py").write_text("raise ImportError('pyarrow requires NumPy 2.0')")
    for command in (["-c", "from bwkm_spark import BWKMeans"], ["-m", "bwkm_spark", "fit", *FLAGS]):
        done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True)
        assert done.stderr.strip().endswith(b'NumPy 2.0. Run: pip install "pyarrow<26"')
