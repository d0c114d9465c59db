"""--where picks the input's rows, and compares numbers as numbers."""

import pandas as pd
import pytest

ROWS = """shop;code;day;x;y
a;007;2026-01-01;5,5;0
b;7;2026-01-01;10,25;0
c;7;2026-01-02;4;1
d;8;2026-01-02;#DIV/0!;1
e;8;2026-01-03;1.234;2
"""


@pytest.mark.parametrize(
    "where, mean",
    [
        ("x > 5 AND y = 0", 7.875),
        ("code = '007'", 5.5),
        ("day = DATE '2026-01-02' AND shop != 'd'", 4),
        ("shop = 'e'", 1234),
    ],
)
def test_a_condition_on_a_text_file(classic, tmp_path, bwkm, where, mean):
    (tmp_path / "a.csv").write_text(ROWS)
    how = ("--k", 1, "--columns", "x", "--where", where)
    assert bwkm("fit", "--input", tmp_path / "a.csv", *how).centers() == [[mean]]


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_every_command_takes_it(classic, tmp_path, bwkm, format):
    rows = classic.createDataFrame([(1, 0), (1, 2), (2, 10), (2, 30)], "day int, x int")
    rows.coalesce(1).write.partitionBy("day").save(f"{tmp_path}/t", format, header=True)
    source = ("--input", tmp_path / "t", "--columns", "x", "--where")
    fit = bwkm("fit", *source, "day = 2 AND '<b>' = '<b>'", "--k", 2)
    assert fit.centers() == [[10], [30]]
    assert "where day = 2 AND &#x27;&lt;b&gt;" in (fit.folder / "report.html").read_text()
    assert bwkm("sweep", *source, "day = 1", "--k", 1, output="s").centers() == [[1]]
    scored = bwkm("predict", *source, "day = 1", "--model", fit.folder, output="p")
    assert pd.read_parquet(scored.folder)[["x", "day"]].values.tolist() == [[0, 1], [2, 1]]


def test_a_bad_condition_is_refused(spark, tmp_path, small, bwkm):
    for where, cause in {"z > 1": "`z`", "x >": "Syntax error", "name": "cannot be used"}.items():
        outcome = bwkm("fit", "--input", small, "--k", 2, "--where", where)
        refusal = outcome.refusal()
        assert "QueryContextLogger" not in outcome.err
        assert f"--where {where!r}" in refusal and cause in refusal and "name, x, y." in refusal
    assert "no rows" in bwkm("fit", "--input", small, "--k", 2, "--where", "x > 99").refusal()


def test_dates_in_another_form_are_not_compared_as_text(classic, tmp_path, bwkm):
    (tmp_path / "a.csv").write_text("day,x\n2026/01/01,1\n2026/01/03,3\n")
    fit = ("fit", "--input", tmp_path / "a.csv", "--k", 1, "--where")
    assert "holds '2026/01/01'" in bwkm(*fit, "day >= '2026-01-02'").refusal()
    assert bwkm(*fit, "to_date(day, 'yyyy/MM/dd') >= '2026-01-02'").centers() == [[3]]
