"""logCols and featureWeights, against the same steps by hand."""

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans

from bwkm_spark import BWKMeans, BWKMeansModel, LocalModel
from tests.helpers import blobs, column, cost, frame, labels
from tests.ml.test_persistence import SAVED
from tests.ml.test_serving import run_onnx

NUMBERS, WEIGHTS = ["spent", "visits", "age"], {"AGE": 0.25, "spent": 3, "town": 0.5}
SHAPING = {"logCols": ["visits", "Spent"], "featureWeights": WEIGHTS, "standardize": True}


def shoppers():
    """Skewed money with zeros, refunds and gaps."""
    x, truth = blobs([[3, 1, 30], [7, 3, 40], [5, 6, 60]], 300, spread=0.6)
    rows = pd.DataFrame({"spent": np.exp(x[:, 0]), "visits": np.exp(x[:, 1]), "age": x[:, 2]})
    rows.loc[:29, "spent"] = [0, -40, np.nan] * 10
    return rows.assign(town=np.array(list("abca"))[truth + (np.arange(900) % 5 == 0)])


def by_hand(rows):
    logs = np.sign(rows[NUMBERS[:2]]) * np.log1p(rows[NUMBERS[:2]].abs())
    numbers = logs.fillna(logs.mean()).assign(age=rows["age"])
    scaled = numbers / numbers.std(ddof=0) * np.sqrt([3, 1, 0.25])
    return np.c_[scaled, pd.get_dummies(rows["town"]) * np.sqrt(0.5)], numbers


def estimator(**params):
    columns = {"featuresCols": NUMBERS, "categoricalCols": ["town"], "handleInvalid": "impute"}
    return BWKMeans(**{"k": 3, "sampleSize": 300, **columns, **SHAPING, **params})


def test_logs_and_weights_cost_what_they_do_by_hand(spark, tmp_path):
    rows = shoppers()
    df, (x, numbers) = frame(spark, tmp_path, np.zeros((900, 0)), files=2, **rows), by_hand(rows)
    model = estimator(relTol=0, distanceCol="far").fit(df)
    theirs = KMeans(3, n_init=10, random_state=0).fit(x)
    assert model.summary.trainingCost == pytest.approx(theirs.inertia_, rel=1e-9)
    scored = model.transform(df).toPandas().sort_values("age")
    rows, numbers = (own.loc[rows["age"].argsort()] for own in (rows, numbers))
    means = numbers.groupby(scored["prediction"].to_numpy()).mean().to_numpy()
    expected = np.c_[np.expm1(means[:, :2]), means[:, 2]]
    np.testing.assert_allclose(np.array(model.clusterCenters())[:, :3], expected)

    model.save(f"{tmp_path}/model")
    local = LocalModel.load(tmp_path / "model").transform(rows)
    for label, far in (local[["prediction", "far"]].to_numpy().T, run_onnx(model.toONNX(), rows)):
        np.testing.assert_array_equal(label, scored["prediction"])
        np.testing.assert_allclose(far, scored["far"], rtol=1e-12)
    assert model.predict(model.clusterCenters()).tolist() == [0, 1, 2]


def test_the_steps_add_no_pass_and_hold_in_a_sweep_a_refit_and_limits(classic, tmp_path):
    rows = shoppers().dropna()
    df = frame(classic, tmp_path, np.zeros((len(rows), 0)), **rows)
    weights = {"spent": 3, "age": 0.25}
    kmeans = estimator(categoricalCols=None, handleInvalid=None, featureWeights=weights, maxIter=1)
    model, x = kmeans.sweep(df, [2, 3]).models[2], by_hand(rows)[0][:, :3]
    assert model.summary.trainingCost == pytest.approx(cost(x, model._geometry.centers))
    assert model.predict(rows).tolist() == labels(x, model._geometry.centers).tolist()
    assert kmeans.fit(df).summary.numPasses == 3  # the sample, the deviations and one round

    given = [[1000, 20, 40], [-5, 2, 30], [150, 400, 60]]
    kept = kmeans.copy().setInitialCenters(given).setMaxIter(0).fit(df)
    np.testing.assert_allclose(kept.clusterCenters(), given)
    even = kmeans.setK(2).setBalanceTol(0).fit(df)
    assert np.bincount(column(even.transform(df), "prediction")).tolist() == [445, 445]
    missing = model.setHandleInvalid("impute").setDistanceCol("far").toLocal()
    usual = np.expm1(by_hand(rows)[1]["spent"].mean())
    found = missing.transform(pd.DataFrame({"spent": [np.nan, usual], "visits": 1, "age": 1}))
    assert found["far"][0] == pytest.approx(found["far"][1])


def test_logs_and_weights_hold_where_categories_are_sparse(classic, tmp_path):
    rows = pd.DataFrame({"spent": np.tile([9.0, -99], 600), "code": np.arange(1200) // 2})
    df = frame(classic, tmp_path, np.zeros((1200, 0)), **rows)
    shaping = {"logCols": ["spent"], "featureWeights": {"code": 4}, "maxCategories": 600}
    model = BWKMeans(featuresCols=["spent"], categoricalCols=["code"], **shaping).fit(df)
    assert model.summary.route == "sparse"
    assert model.summary.trainingCost == pytest.approx(4 * 1200 * (1 - 1 / 600))
    np.testing.assert_allclose(
        np.array(model.clusterCenters())[:, :2], [[-99, 1 / 600], [9, 1 / 600]]
    )
    shifts = model.drift(df.where("spent > 0")).features
    assert shifts.iloc[0].tolist() == ["spent", *map(pytest.approx, [9, 1 - 10**0.5, 1])]


@pytest.mark.parametrize(
    "params, message",
    [
        ({"logCols": ["town"]}, "logCols names 'town', which is not one of spent, visits, age"),
        ({"logCols": ["age", "AGE"]}, "logCols names 'AGE' twice"),
        ({"featureWeights": {"spend": 2}}, "featureWeights names 'spend', which is not one of"),
        ({"featureWeights": {"age": 0}}, "featureWeights must be weights from 1e-12.*leave"),
        ({"featureWeights": [2, 1]}, "featureWeights must be a dict"),
        ({"standardize": False, "distanceMeasure": "cosine"}, "logCols cannot be combined"),
    ],
)
def test_bad_shaping_is_refused(classic, params, message):
    df = classic.createDataFrame([(1, 2, 3, "a")], [*NUMBERS, "town"]).coalesce(1)
    with pytest.raises((ValueError, TypeError), match=message):
        estimator(**params).fit(df)


def test_sparks_own_model_cannot_hold_the_steps(classic):

    with pytest.raises(ValueError, match="cannot hold logCols, featureWeights or haversine"):
        BWKMeansModel.load(str(SAVED / "v5" / "spark-4" / "places")).toMLlib()
