"""model.drift."""

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.linalg import SparseVector

from bwkm_spark import BWKMeans, BWKMeansModel
from tests.helpers import blobs, frame
from tests.ml.test_persistence import SAVED


def day(spark, folder, sizes, **changes):
    x = blobs([[0, 3], [9, 3], [18, 3]], sizes, spread=0.5)[0]
    rows = pd.DataFrame({"age": x[:, 0], "spent": np.exp(x[:, 1]), "c": "a", "w": 2.0})
    rows = rows.assign(code=np.arange(len(x)) % 9)
    for name, values in changes.items():
        rows.loc[: len(values) - 1, name] = values
    return frame(spark, folder, x[:, :0], **rows), rows


def test_a_segment_that_shrinks_shows_in_the_index_and_in_a_feature(spark, tmp_path):
    df, before = day(spark, tmp_path, [400, 250, 350])
    columns = {"featuresCols": ["age", "spent"], "categoricalCols": ["c", "code"], "weightCol": "w"}
    how = {"handleInvalid": "impute", "handleUnseen": "other", "maxCategories": 5}
    model = BWKMeans(k=3, logCols=["spent"], **columns, **how).fit(df)
    changes = {"spent": [np.nan] * 4, "c": ["b", "b", None], "w": [2, 2, 2, 2, np.nan]}
    later, rows = day(spark, tmp_path, [600, 385, 15], **changes)
    found = model.drift(later)
    now, fitted = np.array([0.6, 0.385, 0.015]), np.array([0.4, 0.25, 0.35])
    assert found.psi == pytest.approx(((now - fitted) * np.log(now / fitted)).sum())
    assert found.meanDistance == pytest.approx(found.fitMeanDistance, rel=0.05)
    assert (found.imputed, found.unseen) == ({"age": 0, "spent": 4}, {"c": 3, "code": None})
    assert (found.numRows, found.numImputed, found.numUnseen) == (1000, 4, 3)

    features, mean = found.features.set_index("feature"), rows.dropna(subset="w")["age"].mean()
    shift = (mean - before["age"].mean()) / before["age"].std(ddof=0)
    assert features.loc["age"].tolist() == pytest.approx([mean, before["age"].mean(), shift])
    usual = np.expm1(np.log1p(before["spent"]).mean())
    assert features.loc["spent", "fitMean"] == pytest.approx(usual)
    assert features["shift"][:2].to_dict() == {"c=a": -np.inf, "c=(other)": np.inf}
    assert "psi" in repr(found) and "<td>c=(other)</td>" in found._repr_html_()


@pytest.mark.parametrize("kind", ["imputed array", "sparse cosine"])
def test_the_fitted_rows_have_no_drift(classic, kind):
    if kind == "imputed array":
        rows, params = [[0.0, None], [1.0, 2.0], None, [9.0, 5.0]], {"handleInvalid": "impute"}
    else:
        rows = [SparseVector(9000, {i % 2: 1.0, 100 + i: 0.5}) for i in range(8)]
        params = {"distanceMeasure": "cosine"}
    df = classic.createDataFrame([(row,) for row in rows], ["features"]).coalesce(1)
    model = BWKMeans(**params).fit(df)
    found = model.drift(df)
    assert (found.psi, found.numImputed) == (0, 3 if kind == "imputed array" else 0)
    assert len(found.features) >= 2 and found.features["shift"].abs().max() < 1e-9
    assert model.drift(df.limit(0)).psi is None


def test_an_old_model_gives_the_figures_that_it_can(classic):
    model = BWKMeansModel.load(str(SAVED / "v1" / "spark-4" / "model"))
    found = model.drift(classic.createDataFrame([(9, 500)], "x int, y int").coalesce(1))
    assert (found.psi, found.numOutliers, found.numRows, len(found.features)) == (None, None, 1, 0)
