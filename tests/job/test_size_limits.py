import json

import numpy as np
import pandas as pd

from tests.balance import uneven


def sizes_of(run):
    return [int(row[1]) for row in run.table()[1:]]


def test_a_refit_keeps_the_limits_and_the_report_shows_them(classic, tmp_path, bwkm):
    for name, rows in {"first": 600, "later": 900}.items():
        pd.DataFrame(uneven(900)[:rows], columns=["x", "y"]).to_parquet(
            tmp_path / f"{name}.parquet"
        )
    first, later = (("--input", tmp_path / f"{name}.parquet") for name in ("first", "later"))
    fit = bwkm("fit", *first, "--k", 3, "--balance-tol", 0.05, "--min-cluster-size", 195)
    assert min(sizes_of(fit)) >= 195 and max(sizes_of(fit)) <= 210
    page = (fit.folder / "report.html").read_text(encoding="utf-8")
    assert "<th>rows</th><th>limits</th>" in page and page.count(">195 to 210<") == 3

    scored = bwkm("predict", *first, "--model", fit.folder, output="scored")
    assert np.bincount(pd.read_parquet(scored.folder)["cluster"]).tolist() == sizes_of(fit)

    refit = bwkm("fit", *later, "--init-from", fit.folder, output="refit")
    assert min(sizes_of(refit)) >= 285 and max(sizes_of(refit)) <= 315
    assert max(json.loads((refit.folder / "summary.json").read_text())["centerShifts"]) < 1
    refused = bwkm("fit", *later, "--init-from", fit.folder, "--max-cluster-size", 200, output="no")
    assert "hold 600, but there are 900 rows" in refused.refusal()


def test_a_limit_that_cannot_hold_stops_the_job_unless_the_nearest_will_do(classic, tmp_path, bwkm):
    (tmp_path / "rows.csv").write_text("x,w\n0,9\n5,1\n6,1.5\n")
    flags = "--k", 2, "--weight-col", "w", "--max-cluster-size", 6
    refused = bwkm("fit", "--input", tmp_path / "rows.csv", *flags)
    assert "--handle-unmet-limits nearest" in refused.refusal() and not refused.folder.exists()
    fit = bwkm("fit", "--input", tmp_path / "rows.csv", *flags, "--handle-unmet-limits", "nearest")
    assert pd.read_csv(fit.folder / "centers.csv")["weight"].tolist() == [9, 2.5]
    assert json.loads((fit.folder / "summary.json").read_text())["clusterWeights"] == [9, 2.5]
    page = (fit.folder / "report.html").read_text(encoding="utf-8")
    for text in (refused.err, fit.err, page):
        assert "cluster 0 has 9. A row is never split, and one of weight 9 is over" in text
    assert '>9</td><td class="fixed">at most 6 <b class="unusual">over</b>' in page
