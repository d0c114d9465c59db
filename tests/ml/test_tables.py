"""Categories and gaps, against the same table encoded by hand."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.spark import column_stats
from tests.helpers import SMALL_SAMPLE, blobs, column, cost, frame, labels, space

NUMBERS, CATEGORIES = ["age", "spend"], ["city", "floor", "member"]


def customers(rows=500, seed=0):
    rng = np.random.default_rng(seed)
    x, group = blobs([[30, 1e3], [50, 3e3], [70, 2e3]], rows, seed, spread=np.array([4, 200]))
    x[rng.random(x.shape) < 0.1] = np.nan
    usual = np.array(["Oslo", "Rome", None], object)[group]
    city = np.where(
        rng.random(len(x)) < 0.8, usual, rng.choice(["Bonn", "Lyon", "(other)"], len(x))
    )
    columns = {"age": x[:, 0], "spend": x[:, 1], "city": pd.Series(city, dtype=object)}
    others = {"floor": rng.choice([2, 10, -1], len(x)), "member": rng.random(len(x)) < 0.3}
    return pd.DataFrame({**columns, **others, "w": rng.integers(0, 4, len(x)).astype(float)})


def on_spark(spark, folder, table, files=1):
    """One column has its gaps as NaN, and the others as nulls."""
    columns = {n: pa.array(table[n].tolist(), from_pandas=n != "age") for n in table}
    return frame(spark, folder, np.zeros((len(table), 0)), files, **columns)


def by_hand(table, most=100, fitted=None):
    """The features in the input's units, and what standardize divides them by."""
    fitted, features, scale = table if fitted is None else fitted, {}, []
    for name in NUMBERS:
        known = fitted.dropna(subset=name)
        mean = np.average(known[name], weights=known["w"])
        features[name] = table[name].fillna(mean)
        scale.append(
            np.average((fitted[name].fillna(mean) - mean) ** 2, weights=fitted["w"]) ** 0.5
        )
    for name in CATEGORIES:
        kept = fitted.groupby(name, dropna=False)["w"].sum().nlargest(most).sort_index().index
        own = {v: table[name].isna() if pd.isna(v) else table[name] == v for v in kept}
        shown = {"True": "true", "False": "false", "nan": "(null)", "(other)": '"(other)"'}
        features |= {f"{name}={shown.get(str(v), v)}": hot for v, hot in own.items()}
        features[f"{name}=(other)"] = ~np.any(list(own.values()), axis=0)
    encoded = pd.DataFrame(features).astype(float)
    return encoded, np.r_[scale, np.ones(encoded.shape[1] - len(scale))]


def estimator(**params):
    columns = {"featuresCols": NUMBERS, "categoricalCols": CATEGORIES, "weightCol": "w"}
    how = {"k": 3, "standardize": True, "handleInvalid": "impute", "sampleSize": SMALL_SAMPLE}
    return BWKMeans(**{**columns, **how, **params})


def test_categories_and_missing_values_cost_what_they_do_by_hand(spark, tmp_path):
    table, later = customers(), customers(20, seed=1).replace({"Rome": "Riga"})
    fitted = estimator(maxCategories=4, maxIter=1).fit(on_spark(spark, tmp_path, table, files=3))
    fitted.save(str(tmp_path / "model"))
    model, summary = BWKMeansModel.load(str(tmp_path / "model")), fitted.summary
    encoded, scale = by_hand(table, most=4)
    centers = np.array(model.clusterCenters()) / scale
    assert model.featureNames == list(encoded) and "city=(null)" in model.featureNames
    x = encoded.to_numpy() / scale
    assert summary.trainingCost == pytest.approx(cost(x, centers, table["w"]), rel=1e-10)
    assert summary.clusterSizes == np.bincount(labels(x, centers)).tolist()
    assert (summary.numImputed, summary.numPasses) == (table[NUMBERS].isna().sum().sum(), 3)

    x, df = by_hand(later, 4, table)[0].to_numpy(), on_spark(spark, tmp_path, later)
    expected = labels(x / scale, centers).tolist()
    assert model.computeCost(df) == pytest.approx(cost(x / scale, centers, later["w"]))
    assert column(model.transform(df), "prediction") == expected
    assert model.predict(later).tolist() == model.predict(x).tolist() == expected
    assert [model.predict(row) for row in df.collect()] == expected


def test_partitioning_changes_no_category_and_no_mean(classic, tmp_path, monkeypatch):
    table = customers().assign(w=lambda rows: rows["w"] / 10, code=np.arange(1500) % 500)
    df, kmeans = on_spark(classic, tmp_path, table), estimator(categoricalCols=["city", "code"])
    first, second = kmeans.fit(df), kmeans.fit(df.repartition(5))
    assert first.featureNames == second.featureNames and len(first.featureNames) == 2 + 7 + 101
    np.testing.assert_allclose(first.clusterCenters(), second.clusterCenters(), atol=1e-9)


def test_column_stats_let_go_of_many_values(monkeypatch):
    monkeypatch.setattr(column_stats, "HELD_VALUES", 20)
    values = [str(i % 97 if i % 3 else i % 2) for i in range(900)]
    batches = pa.table({"w": np.ones(900), "t0": values}).to_batches(50)
    messages = list(column_stats.Count(space(0), 1)(batches))
    numbers, commonest = column_stats._merged(messages, 2)
    assert max(map(len, messages)) <= 70 and numbers.counters.rows == 900
    found = zip(commonest["value"].to_pylist(), commonest["weight"].to_pylist(), strict=True)
    assert list(found) == Counter(values).most_common(2)


def test_a_refit_keeps_its_ids_when_categories_come_and_go(classic, tmp_path):
    table = customers()
    old = estimator(categoricalCols=["city"]).fit(on_spark(classic, tmp_path, table))
    later = table.replace({"Bonn": "Zug"})  # as many features, but most have moved
    df, path = on_spark(classic, tmp_path, later), str(tmp_path / "estimator")
    estimator(categoricalCols=["city"], initialCenters=old.clusterCenters(), maxIter=0).save(path)
    start = BWKMeans.load(path).fit(df)
    before, after = (pd.DataFrame(m.clusterCenters(), columns=m.featureNames) for m in (old, start))
    expected = before.assign(**{"city=(other)": before["city=Bonn"], "city=Zug": 0.0})
    pd.testing.assert_frame_equal(after, expected[list(after)])
    refit = BWKMeans.load(path).setMaxIter(9).fit(df)
    assert (refit.predict(later) == old.predict(table)).mean() > 0.99
    with pytest.raises(ValueError, match="1 categorical column.*rows have 2 and 3"):
        estimator(initialCenters=old.clusterCenters()).fit(df)


@pytest.mark.parametrize("measure", ["euclidean", "cosine"])
def test_categories_alone_and_by_the_hundred(classic, tmp_path, measure):
    group = np.arange(2400) % 3
    table = pd.DataFrame({"a": group, "b": group * 7, "c": np.arange(2400) // 4})
    df = on_spark(classic, tmp_path, table)
    how = {"categoricalCols": list(table), "distanceMeasure": measure, "sampleSize": SMALL_SAMPLE}
    sweep = BWKMeans(maxCategories=600, **how).sweep(df, [2, 3])
    model, x = sweep.models[3], pd.get_dummies(table.astype(str), prefix_sep="=")
    x = x.reindex(columns=model.featureNames, fill_value=0).to_numpy(float)
    factor, x = (1, x) if measure == "euclidean" else (0.5, x / 3**0.5)
    assert model._geometry.is_sparse and model.summary.clusterSizes == [800] * 3
    assert sweep.costs[3] == pytest.approx(factor * cost(x, model.clusterCenters()))
    assert model.evaluate(df).cost == pytest.approx(sweep.costs[3])
    assert set(model.topFeatures(2)[model.predict([1, 7, 0])]) == {"a=1", "b=7"}
    assert column(model.transform(df), "prediction") == model.predict(table).tolist()


def test_missing_values_in_vectors_and_after_a_fit_that_had_none(classic):
    rows = [([0.0, 2.0],), ([None, 4.0],), ([9.0, float("nan")],), (None,)]
    df = classic.createDataFrame(rows, "features array<float>").coalesce(1)
    model = BWKMeans(k=4, handleInvalid="impute").fit(df)
    assert np.array(model.clusterCenters()).tolist() == [[0, 2], [4.5, 3], [4.5, 4], [9, 3]]
    assert model.summary.numImputed == 4
    assert column(model.transform(df), "prediction") == [0, 2, 3, 1]

    whole = classic.createDataFrame([([0, 0],), ([1, 0],), ([8, 30],)], "features array<int>")
    plain = BWKMeans(k=3, standardize=True, distanceCol="d").fit(whole.coalesce(1))
    filled = classic.createDataFrame([([3.0, 4.0],)], "features array<float>")
    plain.setHandleInvalid("impute")
    assert plain.transform(df).collect()[1].d == pytest.approx(plain.transform(filled).head().d)
    with pytest.raises(ValueError, match="does not have the means.*again"):
        BWKMeansModel(np.eye(2)).setHandleInvalid("impute").predict([1, None])


def test_text_matches_the_integers_and_booleans_that_were_fitted(classic):
    df = classic.createDataFrame([(1, True), (20, False), (None, None)], "n int, b boolean")
    model = BWKMeans(k=3, categoricalCols=["n", "b"], distanceCol="d").fit(df.coalesce(1))
    texts = classic.createDataFrame([(" 1", "TRUE"), ("20.0", "False"), ("", None)], ["n", "b"])
    first, second = (model.transform(rows).select("prediction", "d") for rows in (df, texts))
    assert first.collect() == second.collect() and column(second, "d") == [0, 0, 0]


@pytest.mark.parametrize(
    "params, message",
    [
        ({"featuresCols": ["city"], "categoricalCols": None}, "Name it in categoricalCols"),
        ({"categoricalCols": ["half"]}, "'half' in categoricalCols has type double and holds 0.5"),
        ({"categoricalCols": ["age"]}, "'age' is in both"),
        ({"featuresCols": None, "featuresCol": "v"}, "Both featuresCol .* and categoricalCols"),
        ({"handleInvalid": "error"}, 'missing value.*handleInvalid="impute"'),
        ({"featuresCols": ["age", "empty"]}, "'empty' has no value"),
        ({"featuresCols": ["age", "far"]}, "'far' holds inf.*skip"),
    ],
)
def test_clear_errors_about_tables(classic, tmp_path, params, message):
    table = customers(9).assign(far=np.inf, half=0.5)
    df = on_spark(classic, tmp_path, table).selectExpr("*", "double(null) as empty")
    with pytest.raises(ValueError, match=message):
        estimator(**params).fit(df)


def test_skipped_rows_teach_no_category(classic):
    df = classic.createDataFrame([(1.0, "a"), (None, "b"), (3.0, "a")], ["x", "c"]).coalesce(1)
    model = BWKMeans(k=1, featuresCols=["x"], categoricalCols=["c"], handleInvalid="skip").fit(df)
    assert model.featureNames == ["x", "c=a", "c=(other)"] and model.summary.numSkipped == 1
    assert model.predict([[None, "a"], [1, "b"]]).tolist() == [-1, 0]
    with pytest.raises(ValueError, match="cannot hold categories"):
        model.toMLlib()
