"""The job on skewed money and on places, with a profile and a limit on drift."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from bwkm_spark import BWKMeansModel, LocalModel
from bwkm_spark.job.parsing import parse
from tests.helpers import blobs, contents
from tests.job.test_pipelines import FIT
from tests.ml.test_persistence import SAVED
from tests.tables import NEW, OLD

SEGMENTS = [[2, 3, 8], [3, 2, 6], [4.5, 1, 4.5], [5.8, 0.3, 3], [2, 0.3, 3.5]]


def test_skewed_customers_are_segmented_once_the_hint_is_followed(classic, tmp_path, bwkm):
    x, truth = blobs(SEGMENTS, [160, 400, 600, 540, 300], spread=[0.3, 0.25, 0.7])
    rows = pd.DataFrame(np.exp(x).round(2), columns=["recency", "orders", "Spent"])
    rows.loc[:1, "Spent"] = 4e5, 5e5
    rows = rows.assign(
        revenue=[f"${value:,.2f}" for value in rows["Spent"]], kind=truth.astype(str)
    )
    rows.assign(kind="00" + rows["kind"]).to_csv(tmp_path / "a.csv", index=False)
    how = "fit", "--input", tmp_path / "a.csv", "--k", 5, "--columns", "recency,orders,spent"
    plain, hint = bwkm(*how, output="plain"), "has a long tail, which has won cluster"
    for text in (plain.err, (plain.folder / "report.html").read_text(encoding="utf-8")):
        assert hint in text and "with only 2 row(s). Name it in --log" in text

    shaping = "--log", "recency,orders,SPENT", "--feature-weight", "spent=0.5"
    fit = bwkm(*how, *shaping, "--profile", "Revenue,kind")
    assert hint not in fit.err and max(center[2] for center in fit.centers()) > 2000
    assert adjusted_rand_score(truth, LocalModel.load(fit.folder).predict(rows)) > 0.85
    profile = json.loads((fit.folder / "profile.json").read_text())
    best = max(profile["numbers"], key=lambda figures: figures["share"])
    assert best["share"] > 0.8 and "high Spent" in profile["clusters"][best["cluster"]]["name"]
    assert {own["value"] for own in profile["categories"]} == {f"00{i}" for i in range(5)}

    rows.rename(columns={"Spent": "paid"}).to_parquet(tmp_path / "b.parquet")
    columns = "--columns", "recency,orders,paid"
    refit = bwkm(
        "fit", "--input", tmp_path / "b.parquet", "--init-from", fit.folder, *columns, output="b"
    )
    np.testing.assert_allclose(refit.centers(), fit.centers(), rtol=0.01)
    model = BWKMeansModel.load(str(refit.folder))
    assert (model.getLogCols()[2], model.getFeatureWeights()) == ("paid", {"paid": 0.5})


def test_a_latitude_and_a_longitude_are_taken_for_a_place(classic, tmp_path, bwkm):
    rows = pd.DataFrame({"Lng": [179, -179, 10, 10], "Lat": [0, 0, 50, 52]})
    rows.to_parquet(tmp_path / "a.parquet")
    how = "fit", "--input", tmp_path / "a.parquet", "--overwrite"
    fit = bwkm(*how, "--k", 2)
    assert "Lat and Lng name a place, so distances are in kilometres" in fit.err
    assert fit.table()[0][2:] == ["Lat", "Lng"]
    np.testing.assert_allclose(np.abs(fit.centers()), [[0, 180], [51, 10]], atol=1e-12)
    swapped = "--k", 2, "--distance-measure", "haversine", "--columns", "lng,lat"
    assert "are swapped. Name the latitude first in --columns" in bwkm(*how, *swapped).refusal()
    rows.assign(Lat=rows["Lat"] + [0, 0, 1, 1]).to_parquet(tmp_path / "a.parquet")
    assert "cluster 1 moved 111.195" in bwkm(*how, "--init-from", fit.folder).out
    assert "name a place" not in bwkm(*how, "--k", 2, "--distance-measure", "euclidean").err


def test_past_the_limit_on_drift_nothing_is_published(spark, scoring, tmp_path, bwkm):
    predict, shifted = scoring(spark), [0.0, 1.0, 2.0, 100.0]
    predict.create("USING parquet")
    refused = predict("--overwrite", "--max-drift", 0.25, x=shifted)
    assert (refused.code, refused.out, predict.rows()) == (3, "", OLD)
    assert (
        "bwkm: drift: The population stability index is 0.275, and --max-drift is 0.25"
        in refused.err
    )
    assert "x: 25.75, against 50" in refused.err
    predict.succeeds("--overwrite", "--max-drift", 0.25)
    assert predict.rows() == NEW

    how = "predict", "--input", tmp_path / "day.parquet", "--overwrite", "--max-drift"
    pd.DataFrame({"x": shifted, "y": [0, 0, 0, 1]}).to_parquet(how[2])
    scored = bwkm(*how, 0.3, "--model", predict.model)
    drift, before = json.loads((scored.folder / "_drift.json").read_text()), contents(scored.folder)
    assert drift["psi"] == pytest.approx(np.log(3) / 4)
    assert drift["features"][0] == {"feature": "y", "mean": 0.25, "fitMean": 0, "shift": None}
    assert bwkm(*how, 0.25, "--model", predict.model).code == 3
    assert contents(scored.folder) == before and not predict.leftovers()
    assert "saved without them" in bwkm(*how, 1, "--model", SAVED / "v1/spark-4/model").refusal()


def test_means_are_not_compared_without_the_weights_of_the_fit(classic, tmp_path, bwkm):
    rows = pd.DataFrame({"x": [0, 1, 9], "w": [1, 1, 50]})
    rows.to_parquet(tmp_path / "a.parquet")
    rows[["x"]].to_parquet(tmp_path / "b.parquet")
    model = bwkm("fit", "--input", tmp_path / "a.parquet", "--k", 2, "--weight-col", "w").folder
    scored = bwkm("predict", "--input", tmp_path / "b.parquet", "--model", model, output="b")
    drift = json.loads((scored.folder / "_drift.json").read_text())
    assert (drift["psi"], drift["features"]) == (0, [])


def test_weights_come_from_flags_and_from_a_file(tmp_path):
    (tmp_path / "a.yaml").write_text("feature-weight: {age>=18: 2, b: 3}\nlog: [a]\n")
    job = parse([*FIT, "--config", f"{tmp_path}/a.yaml", "--feature-weight", "b = 0.5"])
    assert (job.feature_weight, job.log) == ({"age>=18": 2, "b": 0.5}, ["a"])
    for bad in ["a"], ["a=x"], ["a=0"], ["a=1,b=2"], ["a=1", "a=2"]:
        with pytest.raises(ValueError, match="--feature-weight must be"):
            parse([*FIT, *(f"--feature-weight={own}" for own in bad)])
