import csv
import json

import pandas as pd
import pytest

from bwkm_spark import LocalGroupedModel


@pytest.fixture
def shops(tmp_path):
    centers = {"=1+1": [0, 50], "<b>": [0, 50, 100], "": [5, 500]}
    rows = [(shop, 7, c + i) for shop, own in centers.items() for c in own for i in range(-3, 4)]
    path = tmp_path / "shops.csv"
    path.write_text(
        "shop,region,x\n" + "".join(f"{s},{r},{x}\n" for s, r, x in [*rows, ("few", -1, 0)])
    )
    return path


def test_a_sweep_by_groups_and_its_predictions(spark, bwkm, shops, tmp_path):
    done = bwkm("sweep", "--input", shops, "--group-by", "Shop,region", "--k", "2..4")
    header, *rows = done.table()
    assert header == ["shop", "region", "cluster", "size", "x"]
    assert [(row[0], row[1], round(float(row[4]), 9)) for row in rows] == [
        *[
            ("<b>", "7", 0),
            ("<b>", "7", 50),
            ("<b>", "7", 100),
            ("'=1+1", "7", 0),
            ("'=1+1", "7", 50),
        ],
        *[("few", "-1", 0), ("", "7", 5), ("", "7", 500)],
    ]
    with open(done.folder / "groups.csv") as file:
        assert [row["k"] for row in csv.DictReader(file)] == ["3", "2", "1", "2"]
    assert json.loads((done.folder / "summary.json").read_text())["numGroupsWithFewRows"] == 1
    page = (done.folder / "report.html").read_text()
    worst = page.partition("fit worst")[2].partition("Settings")[0]
    assert "4 groups of 50 rows, in 8 clusters" in page and "1 group(s) have fewer" in done.out
    assert worst.index("=1+1") < worst.index("&lt;b&gt;") and "few<" not in worst
    assert LocalGroupedModel.load(done.folder).predict({"shop": "<b>", "region": 7, "x": 90}) == 2

    new = tmp_path / "new.csv"
    new.write_text("x,region,shop\n90,7.0,<b>\n400,7,\n1,8,few\n")
    predict = "predict", "--model", done.folder, "--input", new
    refusal = bwkm(*predict, output="scored").refusal()
    assert "shop='few', region=8" in refusal and "--handle-unseen-groups null" in refusal
    scored = bwkm(*predict, "--handle-unseen-groups", "null", output="scored")
    assert pd.read_parquet(scored.folder).cluster.fillna(-1).tolist() == [2, 1, -1]
    assert "Leave the flag out" in bwkm(*predict, "--max-drift", 1, output="more").refusal()


def test_a_fit_by_groups_with_categories(classic, bwkm, shops):
    fit = "fit", "--input", shops, "--group-by", "region", "--k", 1
    header, few, _ = bwkm(*fit, "--categorical", "shop").table()
    assert (header[3:], json.loads(few[4])) == (["x", "shop"], {"few": 1})
    assert "single clustering" in bwkm(*fit, "--digest").refusal()


@pytest.mark.parametrize("other", [" Köln ", "Ko\u0308ln"])
@pytest.mark.long
def test_keys_that_only_look_alike_are_refused(classic, bwkm, tmp_path, other):
    (tmp_path / "a.csv").write_text(f"town,x\nKöln,1\nKöln,2\nBonn,3\n{other},4\n", "utf-8")
    done = bwkm("fit", "--input", tmp_path / "a.csv", "--group-by", "town", "--k", 1)
    assert "look alike" in done.refusal() and not done.folder.exists()
