import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.linalg import Vectors

from bwkm_spark import BWKMeans, BWKMeansModel, LocalModel
from tests.helpers import SMALL_SAMPLE, column, documents, mixture, run
from tests.model.test_digests import SHOPS, shops

X = mixture(1500, 3)


@pytest.mark.parametrize(
    "table, params",
    [
        (shops(1500), {**SHOPS, "maxCategories": 3}),
        (shops(1500), {**SHOPS, "handleInvalid": "skip", "balanceTol": 0.1}),
        (pd.DataFrame({"features": X.tolist()}), {"distanceMeasure": "cosine"}),
    ],
    ids=["imputed", "limits", "cosine"],
)
@pytest.mark.long
def test_fit_local_finds_the_centres_that_fit_does(classic, table, params):
    kmeans, arrow = BWKMeans(k=4, seed=3, sampleSize=SMALL_SAMPLE, **params), pa.table(table)
    model = kmeans.fit(classic.createDataFrame(arrow.to_pylist()))
    for rows in (table, arrow):
        local = kmeans.fitLocal(rows)
        np.testing.assert_allclose(local.clusterCenters(), model.clusterCenters(), 1e-11, 1e-11)
        assert local.featureNames == model.featureNames
        for name in ("clusterSizes", "numSkipped", "numImputed", "route"):
            assert getattr(local.summary, name) == getattr(model.summary, name)
        assert local.summary.trainingCost == pytest.approx(model.summary.trainingCost)


@pytest.mark.long
def test_sparse_rows_stay_sparse(classic):
    x = np.pad(documents(300)[0], [(0, 0), (0, 500)])
    vectors = [Vectors.sparse(len(row), {j: row[j] for j in row.nonzero()[0]}) for row in x]
    model = BWKMeans(k=6).fit(classic.createDataFrame(zip(vectors, strict=True), ["features"]))
    for rows in (
        pd.DataFrame({"features": vectors}),
        pytest.importorskip("scipy.sparse").csr_matrix(x),
    ):
        local = BWKMeans(k=6).fitLocal(rows)
        assert local.summary.route == "sparse"
        np.testing.assert_allclose(local.clusterCenters(), model.clusterCenters())


def test_fit_local_and_its_save_start_no_jvm(tmp_path):
    program = f"""
import subprocess
import numpy as np
from bwkm_spark import BWKMeans, BWKMeansDigest, LocalModel
kmeans = BWKMeans(k=2)
subprocess.Popen = None
import pyspark.java_gateway
pyspark.java_gateway.Popen = None
kmeans.digest(np.array([[0], [1], [8]])).save({str(tmp_path / "digest")!r})
kmeans.fitLocal(BWKMeansDigest.load({str(tmp_path / "digest")!r})).save({str(tmp_path / "m")!r})
print(LocalModel.load({str(tmp_path / "m")!r}).predict([7]))
print(kmeans.fitLocal([[0], [1], [8]]).summary.clusterSizes)
"""
    assert run([sys.executable, "-c", program]).stdout == "1\n[2, 1]\n"


@pytest.mark.long
def test_spark_opens_what_a_local_model_saves(spark, tmp_path):
    table, path = shops(300), str(tmp_path / "model")
    local = BWKMeans(k=3, predictionCol="segment", **SHOPS).fitLocal(table)
    BWKMeansModel(np.eye(2)).save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        local.save(path)
    local.save(path, overwrite=True)
    model, df = BWKMeansModel.load(path), spark.createDataFrame(pa.table(table).to_pylist()[100:])
    expected = local.predict(table[100:]).tolist()
    assert column(model.transform(df), "segment") == expected
    assert LocalModel.load(path).predict(table[100:]).tolist() == expected
    Pipeline(stages=[model]).fit(df).save(f"{tmp_path}/pipeline")
    assert PipelineModel.load(f"{tmp_path}/pipeline").stages[0].getLogCols() == ["b"]


@pytest.mark.long
def test_fit_local_works_inside_apply_in_pandas(spark):
    kmeans = BWKMeans(k=2, featuresCols=["x"])
    rows = [(g, g * 100 + x) for g in (1, 2) for x in (0, 2, 10)]

    def centers(group):
        return pd.DataFrame({"x": np.ravel(kmeans.fitLocal(group).clusterCenters())})

    found = (
        spark.createDataFrame(rows, "g int, x int").groupBy("g").applyInPandas(centers, "x double")
    )
    assert sorted(column(found, "x")) == [101, 110, 201, 210]


@pytest.mark.parametrize(
    "rows, params, message",
    [
        (np.arange(5), {}, r"2-D array.*shape \(5,\)"),
        (X, {"featuresCols": ["a", "b"]}, "the 2 columns a, b"),
        (X, {"weightCol": "w"}, "an array has no names"),
        (X[:0], {}, "no rows"),
        (
            pd.DataFrame({"x": [1]}),
            {},
            "no column 'features'. Its columns are 'x'. Set featuresCol",
        ),
        (pd.DataFrame({"x": [1]}), {"featuresCol": "x"}, "holds no Vectors or arrays"),
        (pd.DataFrame({"x": ["a"]}), {"featuresCols": ["x"]}, "'x' must hold numbers"),
        (pd.DataFrame({"x": [1, None]}), {"featuresCols": ["x"]}, "'x' holds a missing value"),
        (pd.DataFrame({"c": [1.5]}), {"categoricalCols": ["c"]}, "1.5, which is not a whole"),
        (pd.DataFrame({"c": pd.to_datetime([0])}), {"categoricalCols": ["c"]}, "holds a Timestamp"),
        (pa.table({"features": [[1, 2], [1]]}), {}, "length 1 where length 2"),
    ],
)
def test_bad_rows_get_a_clear_error(rows, params, message):
    with pytest.raises(ValueError, match=message):
        BWKMeans(**params).fitLocal(rows)


def test_the_rows_are_not_changed():
    x = X.copy()
    x[0, 0] = np.nan
    before = x.copy()
    model = BWKMeans(standardize=True, handleInvalid="impute").fitLocal(x)
    np.testing.assert_array_equal(x, before)
    assert (model.summary.numImputed, model.summary.kernel) == (1, "local")
