"""The job on business tables: categories, gaps, the report, drift and catalog tables."""

import json
import re
from html import unescape

import pandas as pd
import pytest

from bwkm_spark.core.errors import listed
from bwkm_spark.report.figures import percent, readable

EVIL = "=1+1<script>"


def shops(path, north="Oslo", extra=""):
    lines = [f"a{i},{north if i % 4 else EVIL},007,{i % 5 if i else 'NA'}" for i in range(40)]
    lines += [f"<b>{i},Rome,8,{100 + i % 5}" for i in range(59)] + ["odd,Rome,8,130"]
    path.write_text("\n".join(["shop,=city,code,sales", *lines, extra]))
    return path


def text_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<b>1" not in page
    return unescape(re.sub(r"<[^>]*>", "", page.replace("</td>", "|")))


def test_a_table_goes_from_a_fit_to_a_refit(classic, tmp_path, bwkm):
    source, how = shops(tmp_path / "shops.csv"), ("--k", 2, "--categorical", "=CITY,code")
    assert "--handle-invalid impute" in bwkm("fit", "--input", source, *how).refusal()
    assert (
        "--categorical" in bwkm("fit", "--input", source, "--k", 2, "--columns", "shop").refusal()
    )
    fit = bwkm(
        "fit", "--input", source, *how, "--handle-invalid", "impute", "--report-columns", "Shop"
    )
    cities = [f"'=city={city}" for city in (EVIL, "Oslo", "Rome", "(other)")]
    assert fit.table()[0][2:] == ["sales", *cities, "code=007", "code=8", "code=(other)"]
    assert "2 clusters of 100 rows (1 missing cells filled)" in fit.out
    page = text_of(fit.folder)
    assert "=city: 75% Oslo, against 30% overall" in page and "silhouette|0." in page
    assert re.search(r"unusual\|[\d.]+\|odd\|130\|Rome\|8\|", page) and f"|{EVIL}|007|" in page
    assert page.count("|typical|") == 6 and "those of all rows" in page

    later = shops(tmp_path / "later.csv", north="Bergen")
    refit = bwkm("fit", "--input", later, "--init-from", fit.folder, output="b")
    assert [row[:2] for row in refit.table()] == [row[:2] for row in fit.table()]
    shifts = json.loads((refit.folder / "summary.json").read_text())["centerShifts"]
    assert shifts == pytest.approx([0.75 * 2**0.5, 0], abs=1e-9)
    assert "odd" not in text_of(refit.folder) and "typical" not in text_of(refit.folder)


@pytest.mark.parametrize("format", ["parquet", "csv", "json"])
def test_predict_compares_its_rows_with_the_fit(classic, tmp_path, bwkm, format):
    x = [*range(60), *range(1000, 1040)]
    pd.DataFrame({"x": x}).to_parquet(tmp_path / "x.parquet")
    flags = "--k", 2, "--sample-size", 30, "--rel-tol", 0, "--no-standardize"
    fit = bwkm("fit", "--input", tmp_path / "x.parquet", *flags)
    later = pd.DataFrame({"a\nb": ['"\n', "", None, "d"], "x": [29.5, 1000, 1059, None]})
    later.to_parquet(tmp_path / "later.parquet")
    how = ("--model", fit.folder, "--handle-invalid", "skip", "--output-format", format)
    scored = bwkm("predict", "--input", tmp_path / "later.parquet", *how, output="scored")
    assert scored.out.splitlines()[:3] == [
        "Scored 3 rows (1 skipped) at a mean distance of 19.67, against 13 in the fit (+51.3%)",
        "  cluster 0: 33.3% of the rows, against 60.0%",
        "  cluster 1: 66.7% of the rows, against 40.0%",
    ]
    drift = json.loads((scored.folder / "_drift.json").read_text())
    assert drift["clusters"][1] == {"cluster": 1, "size": 2, "share": 2 / 3, "fitShare": 0.4}
    assert (drift["meanDistance"], drift["fitMeanDistance"]) == pytest.approx((59 / 3, 13))
    assert (
        classic.read.load(
            str(scored.folder), format, header=True, multiLine=format == "csv", escape='"'
        ).count()
        == 4
    )


def test_numbers_and_lists_for_people():
    values = [1234567.891, 12.3456, 0.000123456, 100.0, 1.23456e-9, 0.0]
    assert [readable(v) for v in values] == [
        "1,234,568",
        "12.3",
        "0.000123",
        "100",
        "1.23e-09",
        "0",
    ]
    assert readable(40.71283, std=0.02) == "40.713"
    assert [percent(v) for v in (0, 0.001, 0.724, 0.999, 1)] == ["0%", "<1%", "72%", ">99%", "100%"]
    assert listed(list("abcdefg"), 4) == "a, b, ... 4 more ..., g"
