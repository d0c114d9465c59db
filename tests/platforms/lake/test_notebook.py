import runpy
import shutil
import sys
from types import SimpleNamespace

from tests.tables import unique
from tools.servers import ROOT


def test_the_databricks_notebook(delta, tmp_path, monkeypatch):
    shutil.copy(ROOT / "examples" / "flights.csv", tmp_path)
    shown, given = [], {"volume": str(tmp_path), "table": unique("")}
    dbutils = SimpleNamespace(widgets=SimpleNamespace(text=lambda *_: None, get=given.get))
    runtime = SimpleNamespace(spark=delta.spark, dbutils=dbutils, display=shown.append)
    monkeypatch.setitem(sys.modules, "databricks.sdk.runtime", runtime)
    names = runpy.run_path(str(ROOT / "jobs" / "databricks_notebook.py"))
    report, outliers = shown
    assert delta.versions(given["table"]) == [0]
    assert "<h1>5 clusters of 40,919 rows</h1>" in report._repr_html_()
    assert min(row.outlier for row in outliers.collect()) > 3
    assert names["segment"] == names["model"].predict(names["flight"])
    assert (tmp_path / "flights.onnx").exists() and (tmp_path / "flights-report.html").exists()
