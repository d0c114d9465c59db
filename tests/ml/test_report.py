"""model.report, and the progress bar."""

import logging
import re

import numpy as np
import pytest
from pyspark.ml.linalg import SparseVector

from bwkm_spark import BWKMeans, BWKMeansModel
from tests.helpers import blobs, frame

HOSTILE = "<img src=x onerror=alert(1)> $a$"


def table(spark, folder):
    x, truth = blobs([[0, 0], [20, 0], [40, 0]], [100, 200, 300])
    notes = np.array(["<script>alert(1)</script>", "b", "c"])[truth]
    return frame(spark, folder, x[:, :0], **{HOSTILE: x[:, 0], "y": x[:, 1], "note": notes})


def test_a_report_shows_itself_and_saves_itself(spark, tmp_path):
    df = table(spark, tmp_path)
    model = BWKMeans(k=3, featuresCols=[HOSTILE, "y"], sampleSize=200, nearestCol="note2").fit(df)
    for private in (model.report(df), model.report(df, showRows=True)):
        assert "script&gt;" not in private._repr_html_()
    report = model.report(df, showColumns=["Note"])
    shown = report._repr_html_()
    assert "<h1>3 clusters of 600 rows</h1>" in shown and "Convergence" in shown
    assert "&lt;script&gt;alert(1)" in shown and not re.search("<(script|img|html|body)", shown)
    assert "Set standardize=True" in shown and "--" not in shown
    (style,) = re.findall("<style>(.*?)</style>", shown)
    selectors = ",".join(re.findall(r"([^{}]+)\{", style)).split(",")
    assert len(selectors) > 20 and all(each.startswith(".bwkm-report") for each in selectors)
    report.save(tmp_path / "new" / "report.html")
    assert shown in (tmp_path / "new" / "report.html").read_text(encoding="utf-8")
    with pytest.raises(ValueError, match="Name a local file"):
        report.save("s3://bucket/report.html")


def test_by_default_no_figure_or_dot_gives_a_row_away(classic, tmp_path):
    x = np.r_[blobs([[0, 0], [20, 0]], 300)[0], [[7654.0, 0]]]
    df = frame(classic, tmp_path, x, town=["Oslo"] * 600 + ["Nowhere"])
    model = BWKMeans(k=3, featuresCols=["x0", "x1"], categoricalCols=["town"]).fit(df)
    private, shown = (model.report(df, showRows=rows)._repr_html_() for rows in (False, True))
    for sign in ("7,654", "Nowhere", "typical", 'r="2.2"'):
        assert sign in shown and sign not in private
    assert "high <b>x0</b>" in private and "Each dot stands for 3 or more" in private
    with pytest.raises(ValueError, match="no column 'twon'"):
        model.report(df, showColumns=["twon"])


def test_a_loaded_model_reports_on_other_rows(classic, tmp_path):
    df = table(classic, tmp_path)
    estimator = BWKMeans(k=3, featuresCols=[HOSTILE, "y"], standardize=True, maxClusterSize=300)
    estimator.setCategoricalCols(["note"]).fit(df).save(f"{tmp_path}/model")
    model, rows = BWKMeansModel.load(f"{tmp_path}/model"), df.where("note != 'c'")
    shown = model.report(rows.union(rows), showRows=False)._repr_html_()
    assert "<h1>3 clusters of 600 rows</h1>" in shown
    assert '>400</td><td class="fixed">at most 300 <b class="unusual">over' in shown
    assert "Convergence" not in shown and "Typical and unusual rows" not in shown


def test_a_report_does_not_count_the_cells_that_the_fit_filled(classic):
    df = classic.createDataFrame([(0.0,), (None,), (9.0,), (8.0,)], "x double").coalesce(1)
    model = BWKMeans(k=2, featuresCols=["x"], handleInvalid="impute").fit(df)
    assert model.summary.numImputed == 1
    assert repr(model.report(df.dropna(), showRows=False)) == "BWKMeansReport: 2 clusters of 3 rows"


@pytest.mark.long
def test_sparse_rows_have_a_report(classic):
    rows = [(SparseVector(9000, {7 * (i % 2): 1.0, 100 + i: 0.1}), str(i)) for i in range(40)]
    df = classic.createDataFrame(rows, ["features", "id"]).coalesce(1)
    shown = BWKMeans(k=2, distanceMeasure="cosine").fit(df).report(df)._repr_html_()
    assert "<h1>2 clusters of 40 rows</h1>" in shown and "<b>features[7]</b>" in shown


def test_a_sweep_has_a_report_and_can_show_its_progress(classic, tmp_path, capsys):
    df, logger = table(classic, tmp_path), logging.getLogger("bwkm_spark")
    before = logger.level, logger.propagate, list(logger.handlers)
    estimator = BWKMeans(featuresCols=[HOSTILE, "y"], showProgress=True)
    sweep = estimator.sweep(df, [2, 3, 4])
    assert re.search(r"(?s)\[[# ]{24}\] \d\d:\d\d.*round 1: cost", capsys.readouterr().err)
    assert (logger.level, logger.propagate, logger.handlers) == before
    shown = sweep.report(df, showRows=False)._repr_html_()
    assert "k = 3 is suggested" in shown and "<h1>3 clusters" in shown
    estimator.setShowProgress(False).fit(df)
    assert not capsys.readouterr().err
