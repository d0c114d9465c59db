import json

import pandas as pd
import pytest


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_predict_adds_both_columns_and_counts_outliers(classic, tmp_path, small, bwkm, format):
    model = bwkm("fit", "--input", small, "--k", 2, "--no-standardize").folder
    (tmp_path / "new.csv").write_text("x,y\n0.5,1.5\n0.5,3.5\n")
    flags = "--nearest-col", "near", "--num-nearest", 1, "--outlier-score-col", "odd"
    source = "--input", tmp_path / "new.csv", "--model", model
    done = bwkm("predict", *source, *flags, "--output-format", format, output="scored")
    assert "1 rows (50.0%) have an outlier score over 3" in done.out
    (file,) = done.folder.glob("part-*")
    rows = getattr(pd, f"read_{format}")(file)
    assert list(rows) == ["x", "y", "cluster", "distance", "near", "odd"]
    assert rows["odd"].tolist() == pytest.approx([2**0.5, 18**0.5])
    near = json.loads(rows["near"][0]) if format == "csv" else list(rows["near"][0])
    assert near == [{"cluster": 0, "distance": 1}]
    drift = json.loads((done.folder / "_drift.json").read_text())
    assert (drift["numRows"], drift["numOutliers"]) == (2, 1)
