"""Digests of local rows, which start no JVM."""

import datetime
import json
from functools import reduce

import numpy as np
import pandas as pd
import pytest

from bwkm_spark import BWKMeans, BWKMeansDigest
from bwkm_spark.core.digests.ward import ward_groups
from tests.helpers import blobs, cost, mixture, same_grouping, unit_vectors


def merged(kmeans, batches, **options):
    return reduce(BWKMeansDigest.merge, (kmeans.digest(own, **options) for own in batches))


def days(table, count):
    return [table.iloc[rows] for rows in np.array_split(np.arange(len(table)), count)]


def shops(rows=6000, seed=0):
    """A drifting table with weights, gaps, and categories that come and go."""
    rng = np.random.default_rng(seed)
    x, time = mixture(rows, 2, groups=4, seed=seed), np.linspace(0, 1, rows)
    return pd.DataFrame(
        {
            "a": np.where(rng.random(rows) < 0.1, np.nan, 1e9 + x[:, 0] + 3 * time),
            "b": np.where(time < 0.2, np.nan, np.exp(x[:, 1] / 2)),
            "c": np.array(["old", None, "mid", "new"])[(3 * time + rng.random(rows)).astype(int)],
            "w": rng.integers(0, 4, rows),
        }
    )


SHOPS = {
    "featuresCols": ["a", "b"],
    "categoricalCols": ["c"],
    "weightCol": "w",
    "handleInvalid": "impute",
    "logCols": ["b"],
    "featureWeights": {"c": 3},
    "standardize": True,
}


def test_wards_rule_merges_the_cheapest_pairs():
    x = np.array([[0.0], [1], [10], [12], [100], [103]])
    assert ward_groups(x, np.ones(6), 4).tolist() == [0, 0, 1, 1, 2, 3]
    assert ward_groups(x, np.array([9, 9, 1, 1, 0.1, 0.1]), 4).tolist() == [0, 1, 2, 2, 3, 3]


@pytest.mark.parametrize("blocks", [40, 4000])
@pytest.mark.parametrize("standardize", [False, True])
def test_a_digest_holds_the_exact_moments_of_all_its_batches(blocks, standardize):
    table, kmeans = shops(), BWKMeans(k=1, **{**SHOPS, "standardize": standardize})
    digest = merged(kmeans, days(table, 6), numBlocks=blocks)
    ours, whole = kmeans.fitLocal(digest), kmeans.fitLocal(table)
    assert digest.numBlocks <= blocks and (digest.numRows, digest.weight) == (6000, table.w.sum())
    assert ours.featureNames == whole.featureNames
    np.testing.assert_allclose(ours.clusterCenters(), whole.clusterCenters(), 1e-13, 1e-10)
    assert ours.summary.trainingCost == pytest.approx(whole.summary.trainingCost, rel=1e-7)
    assert (
        ours.summary.numImputed == whole.summary.numImputed == table.iloc[:, :2].isna().sum().sum()
    )
    far = [each.transform(table, distanceCol="d").d for each in (ours, whole)]
    np.testing.assert_allclose(*far, atol=1e-6)
    assert ours.summary.isEstimate and not whole.summary.isEstimate


@pytest.mark.parametrize(
    "table, params",
    [
        (shops(), SHOPS),
        (pd.DataFrame({"features": list(mixture(3000, 70))}), {}),
        (pd.DataFrame({"features": list(mixture(3000, 8))}), {"distanceMeasure": "cosine"}),
        (
            pd.DataFrame(mixture(3000, 2) + [0, 180], columns=["lat", "lon"]),
            {"featuresCols": ["lat", "lon"], "distanceMeasure": "haversine"},
        ),
    ],
    ids=["table", "wide", "cosine", "places"],
)
def test_a_fit_on_merged_batches_is_nearly_that_on_all_rows(table, params):
    kmeans = BWKMeans(k=5, **params)
    ours, whole = (
        kmeans.fitLocal(merged(kmeans, days(table, 5), numBlocks=250)),
        kmeans.fitLocal(table),
    )
    scored = ours.transform(table, distanceCol="d")
    power = 1 if params.get("distanceMeasure") == "cosine" else 2
    true = (scored.d**power * table.get("w", 1)).sum()
    assert true <= 1.005 * whole.summary.trainingCost
    assert true * (1 - 1e-5) <= ours.summary.trainingCost <= 1.1 * true
    sizes = np.bincount(scored.prediction)
    np.testing.assert_allclose(ours.summary.clusterSizes, sizes, atol=0.03 * len(table))
    assert ours.summary.numPasses == 0 and not ours.summary.isFixedPoint


def test_the_centre_of_directions_is_that_of_their_rows():
    places = np.array([[10.0, 170], [20, -170], [-60, 100], [15, 179]])
    kmeans = BWKMeans(k=1, featuresCols=["lat", "lon"], distanceMeasure="haversine")
    center = kmeans.fitLocal(merged(kmeans, [places[:2], places[2:]], numBlocks=2)).clusterCenters()
    mean = unit_vectors(places).mean(axis=0)
    np.testing.assert_allclose(unit_vectors(center)[0], mean / np.linalg.norm(mean))


@pytest.mark.parametrize("features", [3, 70])
def test_far_rows_and_tiny_groups_survive_many_merges(features):
    x, far = mixture(40_000, features, groups=3), np.zeros((5, features))
    far[:, 0] = 1e4, -1e4, 3e4, 500, 500.5
    x[[7, 8, 9, 10, 11]] = far
    kmeans = BWKMeans(k=7, sampleSize=500)
    digest = merged(kmeans, [x[:30_000], *np.array_split(x[30_000:], 20)], numBlocks=64)
    model = kmeans.fitLocal(digest)
    assert sorted(model.summary.clusterSizes)[:4] == [1, 1, 1, 2] and digest.numBlocks == 64
    assert cost(far, model.clusterCenters()) == pytest.approx(0.125)


def test_a_later_fit_chooses_its_own_k_scale_and_weights():
    x, truth = blobs([[0, 0], [0, 8], [8, 0], [8, 8]], 300, spread=0.3)
    table = pd.DataFrame(x * [1, 1000], columns=["x", "y"])
    digest = BWKMeans(featuresCols=["x", "y"], standardize=True).digest(table, numBlocks=100)
    inherited = BWKMeans(k=4).fitLocal(digest)
    assert same_grouping(inherited.predict(table), truth)
    unscaled = BWKMeans(k=2, featuresCols=["Y", "x"]).fitLocal(digest)
    assert same_grouping(unscaled.predict(table), truth % 2) and unscaled.featureNames == ["Y", "x"]
    assert same_grouping(
        BWKMeans(featureWeights={"x": 9}).fitLocal(digest).predict(table), truth // 2
    )
    sweep = BWKMeans().sweep(digest, range(2, 8))
    assert (sweep.suggestedK, sweep.standsOut, sweep.scoresFrom) == (4, True, "digest")
    assert sweep.costs[4] == pytest.approx(inherited.summary.trainingCost)


def test_a_column_of_rounding_errors_is_not_scaled_up():
    x, truth = blobs([[0], [9]], 2000)
    noise = np.float32(1) + np.float32(1.2e-7) * np.random.default_rng(0).integers(0, 3, 4000)
    kmeans = BWKMeans(k=2, standardize=True)
    rows = np.c_[x, noise.astype(np.float32)]
    model = kmeans.fitLocal(merged(kmeans, [rows[::2], rows[1::2]], numBlocks=20))
    assert model.summary.trainingCost == pytest.approx(kmeans.fitLocal(rows).summary.trainingCost)
    assert same_grouping(model.predict(rows), truth)


def test_a_batch_of_one_segment_leaves_the_historys_labels():
    x, kmeans = mixture(30_000, 3, groups=6), BWKMeans(k=6, standardize=True)
    history = kmeans.digest(x)
    model = kmeans.fitLocal(history)
    before = model.predict(x)
    kmeans.setInitialCenters(model.clusterCenters()[::-1])
    refit = kmeans.fitLocal(history.merge(kmeans.digest(x[before == 0][:1000] + 0.2)))
    assert np.mean(refit.predict(x) == 5 - before) >= 0.99


def test_ids_keep_their_meaning_when_categories_come_and_go():
    kmeans = BWKMeans(k=2, categoricalCols=["c"], maxCategories=2)
    first = kmeans.digest({"c": ["m"] * 9 + ["z"] * 5 + ["1.0"]})
    model = kmeans.fitLocal(first)
    both = first.merge(kmeans.digest({"c": [1] * 5}))
    refit = kmeans.setInitialCenters(model.clusterCenters()).fitLocal(both)
    assert model.featureNames == ["c=m", "c=z", "c=(other)"]
    assert refit.featureNames == ["c=1.0", "c=m", "c=(other)"]
    assert refit.predict({"c": "m"}) == model.predict({"c": "m"})
    assert sorted(refit.summary.clusterSizes) == [9, 11]
    assert refit.summary.trainingCost == pytest.approx(2 * 5 * 6 / 11)


def test_decay_weighs_the_older_rows_down():
    kmeans = BWKMeans(k=1)
    old, new = kmeans.digest([[0.0]] * 40), kmeans.digest([[10.0]] * 10)
    model = kmeans.fitLocal(digest := old.merge(new, decay=0.25))
    assert (model.clusterCenters()[0][0], model.summary.trainingCost) == (5, 500)
    assert (digest.numRows, digest.weight, model.summary.clusterSizes) == (50, 20, [20])
    assert (old.weight, new.weight) == (40, 10)


def test_a_batch_counts_once():
    x, kmeans = mixture(900, 2), BWKMeans(featuresCols=["x", "y"])
    ids = [0, "b", datetime.date(2026, 1, 2)]
    a, b, c = (kmeans.digest(own, id_) for own, id_ in zip(np.split(x, 3), ids, strict=True))
    both = a.merge(b)
    again = BWKMeans(featuresCols=["y", "x"], seed=4).digest(x[:300][::-1, ::-1], "0", numBlocks=9)
    assert both.merge(again, decay=0.5).weight == both.merge(both).weight == 600
    assert both.merge(c).batchIds == ["0", "b", "2026-01-02"]
    with pytest.raises(ValueError, match="already holds batch '0', with other rows"):
        both.merge(kmeans.digest(x[1:301], 0))
    for more in (c, kmeans.digest(x)):
        with pytest.raises(ValueError, match=r"batch\(es\) b, which would count twice"):
            both.merge(b.merge(more))


@pytest.mark.parametrize(
    "params, message",
    [
        (
            {"featuresCols": ["a", "w"], "logCols": None},
            r"featuresCols \['a', 'b'\], and the \w+ has \['a', 'w'\]",
        ),
        ({"categoricalCols": None, "featureWeights": None}, "categoricalCols .* has unset"),
        ({"weightCol": None}, "weightCol 'w'"),
        ({"logCols": ["a"]}, "logCols"),
    ],
)
def test_other_columns_are_refused(params, message):
    table, other = shops(100), BWKMeans(**{**SHOPS, **params})
    digest = BWKMeans(**SHOPS).digest(table)
    with pytest.raises(ValueError, match=message):
        digest.merge(other.digest(table))
    with pytest.raises(ValueError, match=message):
        other.fit(digest)


def test_what_needs_the_rows_is_refused():
    x = mixture(200, 2)
    digest = BWKMeans().digest(x, numBlocks=10)
    for params in [{"balanceTol": 0}, {"maxErrorBound": 1}, {"strategy": "paper"}]:
        with pytest.raises(ValueError, match=f"{next(iter(params))}.* needs the rows"):
            BWKMeans(**params).fit(digest)
    gaps = BWKMeans(**SHOPS).digest(shops(100))
    empty = BWKMeans(**SHOPS).digest(shops(100)[:10])
    sparse = pytest.importorskip("scipy.sparse").eye(600).tocsr()
    for action, message in [
        (lambda: BWKMeans(k=11).fit(digest), "only 10 blocks"),
        (lambda: BWKMeans().fit(digest).summary.predictions, "no rows to label"),
        (lambda: BWKMeans(handleInvalid="skip").fit(gaps), "missing value.*impute"),
        (lambda: BWKMeans().fit(empty), "'b' has no value in any row"),
        (lambda: BWKMeans().digest(sparse), "cannot hold sparse rows"),
        (lambda: BWKMeans().digest(x[:0]), "no rows"),
        (lambda: BWKMeans().digest(x, numBlocks=10**7), "Lower numBlocks to 2,097,152"),
        (lambda: BWKMeans().digest(x, batchId=1.5), "batchId must be"),
        (lambda: digest.merge(digest, decay=0), "decay must be above 0"),
        (lambda: digest.merge(BWKMeans().digest(x[:, :1])), "length 2, and the other's 1"),
        (lambda: BWKMeans(distanceMeasure="cosine").fit(digest), "distanceMeasure 'euclidean'"),
    ]:
        with pytest.raises(ValueError, match=message):
            action()


def test_a_digest_is_saved_whole_and_a_model_holds_none_of_it(tmp_path):
    table, kmeans = shops(500), BWKMeans(k=3, **SHOPS)
    digest = kmeans.digest(table, "first", numBlocks=50)
    digest.save(tmp_path / "digest")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        digest.save(tmp_path / "digest")
    digest.save(tmp_path / "digest", overwrite=True)
    loaded = BWKMeansDigest.load(tmp_path / "digest")
    assert repr(loaded) == repr(digest) == repr(loaded.merge(digest))
    model = BWKMeans(k=3).fitLocal(loaded)
    np.testing.assert_array_equal(model.clusterCenters(), kmeans.fitLocal(digest).clusterCenters())
    model.save(tmp_path / "model")
    metadata = json.loads(next((tmp_path / "model" / "metadata").iterdir()).read_text())
    assert {path.name for path in (tmp_path / "model").iterdir()} == {"data", "metadata"}
    assert "digest" not in metadata
    with pytest.raises(ValueError, match="holds a BWKMeansModel"):
        BWKMeansDigest.load(tmp_path / "model")
