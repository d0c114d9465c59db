"""Haversine distance: on real towns of the Pacific, and at the poles."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics.pairwise import haversine_distances

from bwkm_spark import BWKMeans
from bwkm_spark.core.engine import fit
from bwkm_spark.core.features import ColumnSteps, Sphere, as_place
from bwkm_spark.core.passes import MemorySource
from bwkm_spark.core.rows import Space
from bwkm_spark.core.settings import Settings
from tests.helpers import column, frame, unit_vectors
from tests.ml.test_serving import run_onnx
from tools.servers import ROOT

PLACE = ["latitude", "longitude"]
TOWNS = pd.read_csv(ROOT / "examples" / "towns.csv").eval("w = 1 + population // 100000")


def kilometres(places, centers):
    return 6371.0088 * haversine_distances(np.radians(places), np.radians(centers))


def fit_places(x, weight=None, **settings):
    space = Space(ColumnSteps(2, tuple(PLACE), (Sphere(),)), None)
    found = fit(MemorySource(np.asarray(x, float), weight, space), Settings(**settings))
    return found, space.steps.undo(found.centers)


def estimator(**params):
    return BWKMeans(featuresCols=PLACE, distanceMeasure="haversine", **params)


def towns(spark, folder):
    return frame(spark, folder, np.zeros((len(TOWNS), 0)), files=2, **TOWNS)


@pytest.mark.parametrize("k", [12, 25])
def test_towns_cost_no_more_than_the_best_of_ten_on_unit_vectors(k):
    x = TOWNS[PLACE].to_numpy()
    found, centers = fit_places(x, k=k)
    theirs = KMeans(k, n_init=10, random_state=0).fit(unit_vectors(x)).cluster_centers_
    ours, best = (
        (kilometres(x, c).min(axis=1) ** 2).sum() for c in (centers, Sphere().undo(theirs))
    )
    assert found.cost == pytest.approx(ours, rel=1e-12) and ours <= best * (1 + 1e-12)


@pytest.mark.parametrize("how", [{}, {"strategy": "paper"}, {"num_probes": 9}])
def test_centres_lie_on_the_180th_meridian_and_on_a_pole(how):
    ring = [(89, east) for east in range(-180, 180, 30)]
    x = [(-10, 179), (-10, -179), (-12, 181), (-12, 179), *ring]
    found, ((south, east), (north, _)) = fit_places(x, k=2, **how)
    assert (south, abs(east), north) == pytest.approx((-11, 180, 90), abs=0.01)
    assert found.spreads[1] == pytest.approx(111.195, abs=1e-3)


def test_every_way_of_scoring_gives_kilometres(spark, tmp_path):
    df = towns(spark, tmp_path)
    model = estimator(k=5, weightCol="w", sampleSize=300, distanceCol="km").fit(df)
    scored, centers = model.transform(df).toPandas(), model.clusterCenters()
    assert (model.numFeatures, model.featureNames) == (2, PLACE)
    assert centers[0][0] == min(center[0] for center in centers)
    expected = kilometres(scored[PLACE], centers)
    local = model.toLocal().transform(scored[PLACE])[["prediction", "km"]]
    exported = run_onnx(model.toONNX(), scored)
    for label, km in (scored[["prediction", "km"]].to_numpy().T, local.to_numpy().T, exported):
        np.testing.assert_array_equal(label, expected.argmin(axis=1))
        np.testing.assert_allclose(km, expected.min(axis=1), rtol=1e-9)
    costs = [model.summary.trainingCost, model.computeCost(df)]
    assert costs == pytest.approx([scored["w"] @ scored["km"] ** 2] * 2, rel=1e-11)
    antipode = pd.DataFrame([[-centers[0][0], centers[0][1] % 360 - 180]], columns=PLACE)
    farthest = kilometres(antipode, centers).min()
    assert run_onnx(model.toONNX(), antipode)[1] == pytest.approx([farthest], rel=1e-12)


def test_twelve_territories_have_equal_work_and_a_map(classic, tmp_path):
    df = towns(classic, tmp_path)
    model = estimator(k=12, weightCol="w", balanceTol=0.02).fit(df)
    scored = model.transform(df).toPandas()
    work = scored.groupby("prediction")["w"].sum()
    assert len(work) == 12 and (abs(work / work.mean() - 1) <= 0.02).all()
    page = model.report(df, profileColumns=["country"])._repr_html_()
    assert len(re.findall(r'd="M\d+ \d+H', page)) == 12 and ">180°<" in page
    assert re.search(r">New Zealand, [\d.]+°S [\d.]+°E", page)


def test_a_sweep_and_a_refit_of_places(classic, tmp_path):
    df = towns(classic, tmp_path)
    sweep = estimator(sampleSize=300).sweep(df, [3, 6])
    for k, model in sweep.models.items():
        nearest = kilometres(TOWNS[PLACE], model.clusterCenters()).min(axis=1)
        assert sweep.costs[k] == pytest.approx((nearest**2).sum(), rel=1e-11)
    given = model.clusterCenters()[::-1]
    refit = estimator(initialCenters=given).fit(df)
    assert np.diag(kilometres(given, refit.clusterCenters())).max() < 200
    north = model.drift(df.withColumn("latitude", df["latitude"] + 5)).features.iloc[0]
    assert north["feature"] == "latitude" and 4 < north["mean"] - north["fitMean"] < 6


@pytest.mark.parametrize(
    "params, message",
    [
        ({"featuresCols": PLACE[::-1]}, "'longitude' and 'latitude' are swapped"),
        ({"featuresCols": ["b", "latitude", "longitude"]}, "needs two number columns"),
        ({"categoricalCols": ["b"]}, "no other feature. It got latitude, longitude, b"),
        ({"featuresCols": ["b", "longitude"], "handleInvalid": "skip"}, "'b' holds 170. A latit"),
        ({"handleInvalid": "impute"}, "cannot fill in a place"),
        ({"standardize": True}, "standardize=True cannot be combined"),
        ({"initialCenters": [[0, 0], [178, -17]]}, "initialCenters holds 178. A latitude"),
    ],
)
def test_what_is_no_place_is_refused(classic, params, message):
    df = classic.createDataFrame([(1, 2, 3), (4, 5, 170)], [*PLACE, "b"]).coalesce(1)
    with pytest.raises(ValueError, match=message):
        estimator().setParams(**params).fit(df)


def test_a_row_out_of_range_is_refused_where_the_sample_misses_it(spark, tmp_path):
    x = np.r_[TOWNS[PLACE], [[-17, 400]]]
    df = frame(spark, tmp_path, x).toDF(*PLACE)
    model = estimator(sampleSize=50).fit(df.where("longitude < 400"))
    for action in (
        estimator(sampleSize=50).fit,
        lambda df: column(model.transform(df), "prediction"),
    ):
        with pytest.raises(Exception, match="'longitude' holds 400(.0)?. A latitude is from"):
            action(df)


@pytest.mark.parametrize(
    "names, place",
    [
        (["LON", "Lat"], ["Lat", "LON"]),
        (["pickupLat", "pickupLng"], ["pickupLat", "pickupLng"]),
        (["site.longitude (°)", "site.latitude (°)"], ["site.latitude (°)", "site.longitude (°)"]),
        (["p99_lat", "long_calls"], None),
        (["start_lat", "end_lon"], None),
        (["late", "long"], None),
        (["lat", "lon", "depth"], None),
    ],
)
def test_only_the_two_names_of_one_place_are_taken_for_one(names, place):
    assert as_place(names) == place
