"""Numbers as spreadsheets show them."""

import csv
import io
import random
import re
from decimal import Decimal

import pandas as pd
import pytest

from bwkm_spark.core.errors import InputError
from tests.job.input.test_files import read

UNITS = ["{}", "{}", "${}", "{} €", "{}\u00a0€", "£ {}", "CHF {}", "{} kr", "R${}", "{}%", "{} %"]
NEGATIVES = [
    lambda unit, digits: "-" + unit.format(digits),
    lambda unit, digits: unit.format("\u2212" + digits),
    lambda unit, digits: f"({unit.format(digits)})",
    lambda unit, digits: unit.format(f"({digits})"),
    lambda unit, digits: unit.format(digits) + "-",
]


def random_column(rng, rows, decimal):
    """Its cells, and the values that they stand for."""
    unit, negative, places = rng.choice(UNITS), rng.choice(NEGATIVES), rng.choice([0, 1, 2, 3])
    thousands = rng.choice(["", ",.".replace(decimal, ""), " ", "'"])
    for row in range(rows):
        value = Decimal(rng.randint(-(10 ** rng.randint(1, 8)), 10**6)).scaleb(-places)
        digits = f"{abs(value):,}".translate({44: thousands, 46: decimal})
        if row > 2 and rng.random() < 0.1:
            yield rng.choice(["", "NA", "#N/A"]), None
        else:
            cell = negative(unit, digits) if value < 0 else unit.format(digits)
            yield cell, float(value / 100 if "%" in unit else value)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(16))
def test_a_random_table_is_read_back_or_its_ambiguity_is_named(classic, tmp_path, seed):
    rng, text = random.Random(seed), io.StringIO()
    decimal, separator, rows = rng.choice(".,"), rng.choice(",;\t|"), rng.randint(3, 20)
    columns = [list(random_column(rng, rows, decimal)) for _ in range(rng.choice([1, 2, 12, 12]))]
    how = {"lineterminator": rng.choice(["\n", "\r\n"]), "quoting": rng.choice([0, csv.QUOTE_ALL])}
    writer = csv.writer(text, delimiter=separator, **how)
    writer.writerows(
        [["name", *(f"größe {i}" for i in range(len(columns)))]] * (rng.random() < 0.8)
    )
    writer.writerows([f"Zoë {i}", *(own[i][0] for own in columns)] for i in range(rows))
    path = tmp_path / "table.csv"
    path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    try:
        found = read(classic, path)[1]
    except InputError as error:
        assert re.search("for decimals or for thousands|column names or data", str(error))
        header = "--header" if "name" in text.getvalue() else "--no-header"
        found = read(classic, path, "--decimal", decimal, header)[1]
    assert found == [tuple(own[i][1] for own in columns) for i in range(rows)]


@pytest.mark.parametrize(
    "content, expected",
    [
        (
            'a,b,c,d,e\n"$1,234.50",21%,(300),300-, $-  \n$2,7%,5,6,$1\n',
            [(1234.5, 0.21, -300, -300, 0), (2, 0.07, 5, 6, 1)],
        ),
        (
            "a,b,c\n-1,1e-05,7\nNA,NaN, 8\t\n007,2.50,9\n3, n/a ,Null\n",
            [(-1, 1e-5, 7), (None, None, 8), (7, 2.5, 9), (3, None, None)],
        ),
        ("a;b\n12,5 €;1\n1.000;2\n", [(12.5, 1), (1000, 2)]),
        ("name,25%,50%\na,1,2\nb,3,4\n", [(1, 2), (3, 4)]),
        ("a,b\n$5,1\n6 €,2\n", "mixes currencies, such as '\\$5' and '6 €'"),
        ("a,b\n5%,1\n6,2\n", "mixes percentages and other numbers, such as '5%' and '6'"),
        ("a;b\n5,5 €;1\n7 €;1\n6,- €;2\n", "holds '6,- €', which is not a number"),
        ("(1),(2)\n5,6\n7,8\n", "--header or --no-header"),
    ],
)
def test_number_styles(classic, tmp_path, content, expected):
    (tmp_path / "x.csv").write_text(content, encoding="utf-8")
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(classic, tmp_path / "x.csv")
    else:
        assert read(classic, tmp_path / "x.csv")[1] == expected


def test_a_styled_column_that_is_no_feature_keeps_its_text(classic, tmp_path, bwkm):
    (tmp_path / "x.csv").write_text("a,b,c\n$1.50,(3),$1\n$9.50,4,€2\n", encoding="utf-8")
    source = ("--input", tmp_path / "x.csv")
    fit = bwkm("fit", *source, "--k", 2, "--columns", "a")
    scored = pd.read_parquet(bwkm("predict", *source, "--model", fit.folder, output="s").folder)
    assert scored[list("abc")].to_numpy().tolist() == [[1.5, "(3)", "$1"], [9.5, "4", "€2"]]
