"""Spark on both kernels, LocalModel and ONNX Runtime score rows alike."""

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.ml.functions import array_to_vector
from pyspark.ml.linalg import SparseVector

from bwkm_spark import BWKMeans, BWKMeansModel, LocalModel
from tests.helpers import blobs, documents, frame, mixture, names, squared_distances

ROWS, OUTPUTS = 900, {"distanceCol": "far", "nearestCol": "near", "outlierScoreCol": "odd"}
KINDS = {
    "columns": {},
    "far from the origin": {"standardize": True, "handleInvalid": "skip"},
    "two scales": {"k": 24},
    "categories": {"standardize": True, "handleInvalid": "impute", "maxCategories": 5},
    "cosine vector": {"distanceMeasure": "cosine", "handleInvalid": "skip"},
    "imputed array": {"handleInvalid": "impute"},
    "limits": {"balanceTol": 0.1, "weightCol": "w", "handleInvalid": "skip"},
    "probes": {"numProbes": 1, "k": 40},
    "sparse": {"distanceMeasure": "cosine"},
}
QUICK = "categories", "cosine vector", "limits"


def case(spark, folder, kind):
    """A DataFrame, the same rows in pandas, and the params."""
    rng = np.random.default_rng(list(KINDS).index(kind))
    x, params = (
        mixture(ROWS, 4),
        {"k": 6, "sampleSize": 300, "maxIter": 1, **OUTPUTS, **KINDS[kind]},
    )
    x += 1.7e12 * (kind == "far from the origin" or (kind == "two scales") * (x[:, :1] > 0))
    columns = {
        "id": np.arange(ROWS),
        "w": rng.choice([0.5, 1, 2, -1], ROWS, p=[0.3, 0.3, 0.39, 0.01]),
    }
    if "handleInvalid" in params:
        x[rng.random(x.shape) < 0.01] = np.nan
    if params.get("handleInvalid") == "skip":
        x[7], x[11, 0] = 0 if "cosine" in kind else x[7], np.inf
    if kind == "sparse":
        rows = [
            SparseVector(9000, {30 * j: row[j] for j in np.flatnonzero(row)})
            for row in documents(ROWS)[0]
        ]
        table = pd.DataFrame({"id": columns["id"], "features": rows})
        return spark.createDataFrame(list(enumerate(rows)), list(table)).coalesce(1), table, params
    if kind == "categories":
        texts = np.array(["a", "é", None, "1", "1.0", "True", "true", "007", "z"])
        columns |= {"text": rng.choice(texts, ROWS), "code": rng.integers(9, size=ROWS)}
        params["categoricalCols"] = ["text", "code"]
    if kind.endswith(("vector", "array")):
        columns["features"] = list(x)
    else:
        columns |= dict(zip(names(x), x.T, strict=True))
        params["featuresCols"] = names(x)
    df = frame(spark, folder, x[:, :0], files=2, **columns)
    if kind.endswith("vector"):
        df.withColumn("features", array_to_vector("features")).write.parquet(f"{folder}/vectors")
        df = spark.read.parquet(f"{folder}/vectors")
    return df, pd.DataFrame(columns), params


def run_onnx(exported, table):
    onnx.checker.check_model(exported, full_check=True)
    session = onnxruntime.InferenceSession(exported.SerializeToString())
    feed = {}
    for each in session.get_inputs():
        column = table[each.name]
        if each.type == "tensor(string)":
            feed[each.name] = np.array(["" if pd.isna(v) else str(v) for v in column], object)
        else:
            feed[each.name] = np.array(column.tolist(), np.float64)
    return session.run(["prediction", "distance"], feed)


def figures(rows):
    """Each row's outputs as numbers, with NaN for a null."""
    rows = sorted(rows, key=lambda row: row["id"])
    near = [[(n["cluster"], n["distance"]) for n in row["near"] or ()] for row in rows]
    near = np.array([own or [(np.nan, np.nan)] * 5 for own in near])
    flat = np.array([[row[name] for name in ("prediction", "far", "odd")] for row in rows], float)
    return np.column_stack([flat[:, 0], near[..., 0]]), np.column_stack([flat[:, 1:], near[..., 1]])


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[] if kind in QUICK else pytest.mark.long) for kind in KINDS]
)
def test_spark_the_local_model_and_onnx_give_the_same_labels(classic, tmp_path, kind):
    df, table, params = case(classic, tmp_path, kind)
    model = BWKMeans(**params).fit(df)
    model.save(f"{tmp_path}/model")
    local, wanted = LocalModel.load(tmp_path / "model"), ["id", "prediction", *OUTPUTS.values()]
    np.testing.assert_array_equal(local.clusterCenters(), model.clusterCenters())
    assert local.featureNames == model.featureNames
    scored = local.transform(table)
    ids, lengths = figures(pa.Table.from_pandas(scored[wanted]).to_pylist())
    assert np.isnan(ids).any() == (params.get("handleInvalid") == "skip")
    others = [model.setKernel(k).transform(df).select(wanted).collect() for k in ("jvm", "python")]
    if kind != "sparse":
        others.append(model.toLocal().transform(pa.Table.from_pandas(table)).to_pylist())
    for other_ids, other_lengths in map(figures, others):
        np.testing.assert_array_equal(other_ids, ids)
        np.testing.assert_allclose(other_lengths, lengths, rtol=1e-12)

    weight = table["w"] if "weightCol" in params else np.ones(ROWS)
    kept = scored.assign(weight=weight).dropna(subset="prediction")
    for _, own in kept.groupby("prediction"):
        spread = np.sqrt(np.average(own["far"] ** 2, weights=own["weight"]))
        np.testing.assert_allclose(own["odd"], own["far"] / spread, rtol=1e-6)

    if kind in ("probes", "sparse"):
        with pytest.raises(ValueError, match="cannot be exported to ONNX"):
            model.toONNX()
        return
    label, distance = run_onnx(model.toONNX(), table)
    np.testing.assert_array_equal(local.predict(table), np.nan_to_num(ids[:, 0], nan=-1))
    np.testing.assert_array_equal(label, local.predict(table.drop(columns="w")))
    has_weight = weight >= 0  # ONNX takes no weights
    np.testing.assert_array_equal(label[has_weight], np.nan_to_num(ids[has_weight, 0], nan=-1))
    np.testing.assert_allclose(distance[has_weight], lengths[has_weight, 0], rtol=1e-9)


def test_the_nearest_centres_and_the_outlier_score(spark, tmp_path):
    x = np.r_[blobs([[0, 0], [30, 0]], 200, spread=2)[0], [[100.0, 0]] * 3]
    model = BWKMeans(k=3, featuresCols=names(x), numNearest=9, **OUTPUTS).fit(
        frame(spark, tmp_path, x)
    )
    new = np.array([[4.0, 1], [100, 0], [101, 0]])
    scored = model.transform(frame(spark, tmp_path, new))
    assert dict(scored.dtypes)["near"] == "array<struct<cluster:int,distance:double>>"
    rows, far = scored.collect(), np.sqrt(squared_distances(new, model.clusterCenters()))
    assert [[own.cluster for own in row.near] for row in rows] == far.argsort(axis=1).tolist()
    np.testing.assert_allclose([[own.distance for own in row.near] for row in rows], np.sort(far))
    left, right = (np.sqrt(own.var(axis=0).sum()) for own in (x[:200], x[200:400]))
    apart = far[1, 1]  # from the three rows' own centre to the nearest large cluster's
    expected = [far[0, 0] / left, apart / right, np.hypot(1, apart) / right]
    assert [row.odd for row in rows] == pytest.approx(expected)


@pytest.mark.parametrize("measure", ["euclidean", "cosine"])
def test_a_gross_outlier_scores_highest_even_in_a_cluster_of_its_own(classic, tmp_path, measure):
    x = np.r_[blobs([[20, 1], [20, 9]], 300, spread=0.5)[0], [[-9999.0, 5]]]
    df = frame(classic, tmp_path, x)
    model = BWKMeans(k=3, featuresCols=names(x), distanceMeasure=measure, **OUTPUTS).fit(df)
    assert sorted(model.summary.clusterSizes) == [1, 300, 300]
    model.save(f"{tmp_path}/model")
    local = LocalModel.load(tmp_path / "model").transform(df.toPandas())
    for scored in (local, model.transform(df).toPandas()):
        assert scored["odd"][scored["x0"] < 0].item() > 100 * scored["odd"][scored["x0"] > 0].max()


def test_a_model_without_spreads_says_to_refit(classic):
    model = BWKMeansModel(np.eye(2)).setFeaturesCols(["a", "b"]).setOutlierScoreCol("odd")
    with pytest.raises(ValueError, match="saved without its clusters' spreads.*Refit it"):
        model.transform(classic.createDataFrame([(1, 2)], "a int, b int"))
    with pytest.raises(ValueError, match="Refit it"):
        model.toLocal().transform(pd.DataFrame({"a": [1], "b": [2]}))


def test_an_input_named_like_an_output_is_renamed_in_onnx():
    columns = ["distance", "feature_distance", "_Sub3"]
    exported = BWKMeansModel(np.eye(3)).setFeaturesCols(columns).toONNX()
    inputs = ["feature_feature_distance", *columns[1:]]
    assert [each.name for each in exported.graph.input] == inputs
    label, distance = run_onnx(exported, pd.DataFrame([[0, 3, 0], [1e200, 0, 0]], columns=inputs))
    assert label.tolist() == [1, -1] and distance[0] == 2 and np.isnan(distance[1])
