"""Files as people save them give the centres of the clean file, or a message that helps."""

import gzip
import json
import re

import pandas as pd
import pytest

from bwkm_spark.job.input.locating import find_input
from bwkm_spark.job.input.reading import read_input
from bwkm_spark.job.input.selection import select
from bwkm_spark.job.parsing import parse
from bwkm_spark.job.steps import read_protected
from tests.tables import two_centers

HEADER = ["name", "größe €", "income"]
ROWS = [
    ["Zoë", "1.5", "12000.5"],
    ["Al", "2.5", "13000.5"],
    ["Bo", "-9", "1099000"],
    ["Cy", "-8", "1099001"],
]
VALUES = [(1.5, 12000.5), (2.5, 13000.5), (-9, 1099000), (-8, 1099001)]
CENTERS = [[-8.5, 1099000.5], [2, 12500.5]]


def text(separator=",", cell=str, header=True, end="\n"):
    return "".join(separator.join(map(cell, row)) + end for row in [HEADER] * header + ROWS)


def grouped(thousands, decimal):
    def cell(value):
        number = re.fullmatch(r"-?[\d.]+", value) and f"{float(value):,}".removesuffix(".0")
        return number.translate({44: thousands, 46: decimal}) if number else value

    return cell


def read(spark, path, *flags):
    """The features as the job would fit them."""
    job = parse(["fit", "--input", str(path), "--k", "2", "--output", "unused", *flags])
    table = read_protected(spark, job, find_input(spark, job), None)
    selection = select(table, job.columns, None)
    rows = selection.df.collect()
    return selection.features, [tuple(row[name] for name in selection.features) for row in rows]


FORMS = {
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text("\t", end="\r\n").encode("utf-16"),
    "UTF-16 big-endian, unmarked": text().encode("utf-16-be"),
    "UTF-32": text().encode("utf-32"),
    "pipes": text("|"),
    "decimal commas": text(";", grouped("", ",")),
    "points for thousands": text(";", grouped(".", ",")),
    "spaces for thousands": text("\t", grouped("\u202f", ",")),
    "quoted, with thousands": text(",", lambda value: f'"{grouped(",", ".")(value)}"'),
    "spaces around cells": text(cell=lambda value: f"  {value} "),
    "CR": text(end="\r"),
    "empty rows": "\n" + text(end="\r\n\r\n,,\r\n"),
    "title": "Sales report\n\n" + text(),
    "padded title": "Sales report;;\nMade on;Monday;\n;;\n" + text(";"),
    "sep= line": "sep=;\n" + text(";"),
    "a replacement character": text().replace("Al", "A\ufffd"),
    "Spark's escapes": text().replace("Al", r'"27\", C:\\"').replace("Bo", r'"\"B\""'),
    "a backslash before a closing quote": text().replace("Al", r'"C:\"'),
    "psql": text("|").replace("\n", "\n----+----+----\n", 1) + "(4 rows)\n",
    "sqlcmd": text() + "\n(4 rows affected)\n\nCompletion time: 2026-01-02T03:04:05\n",
    "SQL*Plus": text() + "\n4 rows selected.\n",
    "code fence": f"```csv\n{text()}```\n",
    "a firm called Total": text().replace("Al", "Total"),
    "line break in a cell": text().replace("Al", '"A\nl"'),
    "trailing separators": text(end=",\n"),
}


@pytest.mark.long
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(classic, tmp_path, form):
    content = FORMS[form]
    (tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert read(classic, tmp_path / "data.csv") == (HEADER[1:], VALUES)


def test_no_header_and_other_letter_case(classic, tmp_path):
    (tmp_path / "bare [1].txt").write_text(text(header=False), encoding="utf-8")
    assert read(classic, tmp_path / "bare [1].txt") == (["column_2", "column_3"], VALUES)
    (tmp_path / "data.csv").write_text(text(), encoding="utf-8")
    assert read(classic, tmp_path / "data.csv", "--columns", "GRÖSSE €, Income")[1] == VALUES


def test_formats_folders_globs_and_tables(classic, tmp_path, bwkm):
    df = (
        classic.createDataFrame(VALUES[:2], "a double, b double")
        .union(classic.createDataFrame(VALUES[2:]))
        .coalesce(1)
    )
    for name in ("parquet", "orc", "json"):
        df.write.format(name).save(str(tmp_path / name))
        assert read(classic, tmp_path / name)[1] == VALUES
    df.write.csv(str(tmp_path / "odd"), sep="~")
    (tmp_path / "odd" / "an empty part.csv").touch()
    assert read(classic, tmp_path / "odd", "--format", "csv", "--option", "sep=~")[1] == VALUES
    long_name = "org.apache.spark.sql.execution.datasources.orc.OrcFileFormat"
    assert read(classic, tmp_path / "orc", "--format", long_name)[1] == VALUES
    for i in (0, 2):
        part = "Title\n" + "".join("\t".join(row) + "\n" for row in [HEADER, *ROWS[i : i + 2]])
        (tmp_path / f"part{i}.tsv.gz").write_bytes(gzip.compress(part.encode()))
    assert bwkm("fit", "--input", tmp_path / "part*.gz", "--k", 2).is_at(CENTERS)
    df.write.saveAsTable("sales")
    assert bwkm("fit", "--table", "sales", "--k", 2, output="table").is_at(CENTERS)


@pytest.mark.long
@pytest.mark.parametrize(
    "content, message, flags, values",
    [
        ("a;b\n1.234;5\n2;6\n", r"'1.234'.*--decimal", ["--decimal", ","], [(1234, 5), (2, 6)]),
        ("a\tb\n1,234\t5\n2\t6\n", r"'1,234'.*--decimal", ["--decimal", "."], [(1234, 5), (2, 6)]),
        ('a,b\n"1,234",5\n2,6\n', r"'1,234'.*--decimal", ["--decimal", "."], [(1234, 5), (2, 6)]),
        ("land,2000,2005\nx,2010,1990\n", "--header or", ["--header"], [(2010, 1990)]),
        (
            "Ann,,\nBo,1.5,2\nCy,2.5,9\n",
            "--skip-rows 0",
            ["--skip-rows", "0"],
            [(None, None), (1.5, 2), (2.5, 9)],
        ),
        ("2023,2024\n7,5\n", "--header or --no-header", ["--header"], [(7, 5)]),
        ("a\n1,5\n2,5\n", "decimal comma", ["--separator", ";"], [(1.5,), (2.5,)]),
        (
            "A,B\na,b\n1,5\n2,6\n3,7\n",
            "--skip-rows",
            ["--skip-rows", "1"],
            [(1, 5), (2, 6), (3, 7)],
        ),
        (
            "a,b\n1,5\n?,6\n3,7\n",
            r"'a' holds '\?'",
            ["--option", "nullValue=?"],
            [(1, 5), (None, 6), (3, 7)],
        ),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(classic, tmp_path, content, message, flags, values):
    (tmp_path / "data.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        read(classic, tmp_path / "data.csv")
    assert read(classic, tmp_path / "data.csv", *flags)[1] == values


LONG = "a,b,note\n" + "1,2,x\n" * 3000


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("late.csv", LONG + "1,twelve,x\n", "Column 'b' holds 'twelve'"),
        ("suffix.csv", LONG + "1,12d,x\n", "Column 'b' holds '12d'"),
        ("ragged.csv", LONG + "1,2,3,x\n", "The row '1,2,3,x' has more than the 3 cells"),
        ("sums.csv", LONG + "3000,6000,Total\n", "the sum of the other rows"),
        ("note.csv", LONG + "Source: our survey\n", "'Source: our survey' has no separator"),
        ("word.jsonl", '{"a": 1}\n{"a": 2}\n{"a": "few"}\n', "Column 'a' holds 'few'"),
        ("broken.jsonl", '{"a": 1}\n{"a": \n', "Each line must be one JSON object"),
        ("header.csv", "a,b\n", "no rows"),
        ("words.csv", "a,b\nx,y\n", "no numeric column"),
        ("empty.csv", "", "no rows"),
        ("_hidden.csv", "a\n1\n", "matches no file"),
        ("book.xlsx", "PK", "Save a spreadsheet as CSV"),
        ("cut.parquet", "PAR1 and no more", "Check that it is whole"),
        ("cut.csv.gz", "not zipped", "Check that they are whole"),
    ],
)
def test_bad_files_get_one_clear_message(classic, tmp_path, bwkm, name, content, message):
    (tmp_path / name).write_text(content)
    assert message in bwkm("fit", "--input", tmp_path / name, "--k", 2).refusal()
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_files_whose_columns_are_in_another_order_are_refused(classic, tmp_path):
    (tmp_path / "1.csv").write_text("a,b\n1,2\n3,4\n")
    (tmp_path / "2.csv").write_text("b,a\n2,1\n4,3\n")
    with pytest.raises(ValueError, match="give all files the same header"):
        read(classic, tmp_path)
    (tmp_path / "1.csv").write_text("land,2000,2005\nx,3,4\n")
    (tmp_path / "2.csv").write_text("land,2005,2010\ny,4,3\n")
    with pytest.raises(Exception, match="'land,2005,2010' looks like a header"):
        read(classic, tmp_path, "--header")


@pytest.mark.parametrize("above", ["a,b,note\n", LONG], ids=["at the top", "far down"])
def test_other_bytes_than_unicode_are_refused_with_their_line(classic, tmp_path, above):
    (tmp_path / "data.csv").write_bytes((above + "7,8,Łódź\n").encode("cp1250"))
    with pytest.raises(ValueError, match=r"line '7,8,\\xa3\\xf3d\\x9f'. Pass --encoding"):
        read(classic, tmp_path / "data.csv")
    (tmp_path / "data.jsonl").write_bytes('{"a": 1, "town": "Łódź"}\n'.encode("cp1250"))
    with pytest.raises(ValueError, match="not UTF-8.*Save JSON Lines as UTF-8"):
        read(classic, tmp_path / "data.jsonl")


@pytest.mark.parametrize(
    "encoding, town",
    [("windows-1250", "Łódź"), ("cp1251", "Пермь"), ("cp932", "表参道①"), ("mac_roman", "Köln")],
)
def test_a_named_encoding_is_read(spark, tmp_path, bwkm, encoding, town):
    (tmp_path / "data.csv").write_bytes(f'x,y,{town}\n1,2,"{town}"\n'.encode(encoding))
    flags = "--model", two_centers(spark, tmp_path / "model"), "--encoding", encoding
    scored = bwkm("predict", "--input", tmp_path / "data.csv", *flags)
    assert pd.read_parquet(scored.folder)[town].tolist() == [town]
    assert spark.conf.get("spark.sql.legacy.javaCharsets", None) is None


def test_a_line_break_in_a_cell_far_down(classic, tmp_path):
    (tmp_path / "data.csv").write_text(LONG + '3,4,"two\n5,6"\n')
    assert read(classic, tmp_path / "data.csv")[1][2999:] == [(1, 2), (3, 4)]


def test_true_and_false_can_be_features(classic, tmp_path):
    (tmp_path / "data.csv").write_text("a,on\n1.5,TRUE\n2.5, false\n3.5,\n")
    assert read(classic, tmp_path / "data.csv")[0] == ["a"]
    assert read(classic, tmp_path / "data.csv", "--columns", "on")[1] == [
        (True,),
        (False,),
        (None,),
    ]


def test_missing_values(classic, tmp_path, bwkm):
    (tmp_path / "data.csv").write_text(text() + "x,NA,1\nx,null,1\nx,,1\n", encoding="utf-8")
    fit = ("fit", "--input", tmp_path / "data.csv", "--k", 2)
    assert re.search("'größe €' holds a missing value.*--handle-invalid skip", bwkm(*fit).refusal())
    outcome = bwkm(*fit, "--handle-invalid", "skip")
    assert outcome.is_at(CENTERS)
    assert json.loads((outcome.folder / "summary.json").read_text())["numSkipped"] == 3
    predict = ("predict", "--input", tmp_path / "data.csv", "--model", outcome.folder)
    refusal = bwkm(*predict, "--handle-invalid", "error", output="scored").refusal()
    assert refusal.startswith("bwkm: error: Column 'größe €' holds a missing value")


def test_a_large_clean_file_is_read_in_parallel(classic, tmp_path):
    (tmp_path / "data.csv").write_text("a,b\n" + f"1.5,{'x' * 1000}\n" * 6000)
    job = parse(["fit", "--input", str(tmp_path / "data.csv"), "--k", "2", "--output", "unused"])
    table = read_input(classic, find_input(classic, job), job)
    assert table.df.rdd.getNumPartitions() > 1 and table.text.numbers("a") == 6000
