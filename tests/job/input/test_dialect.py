"""How a delimited file is written, as its first lines show. No Spark runs here."""

import pytest

from bwkm_spark.job.input.text.dialect import detect_dialect, detect_separator
from bwkm_spark.job.input.text.lines import encoding_of
from tests.job.input.test_files import FORMS, HEADER

# The encoding, the separator, and the lines above the data.
EXPECTED = {
    "byte-order mark": ("utf-8-sig", ",", 1),
    "UTF-32": ("utf-32", ",", 1),
    "psql": ("utf-8", "|", 1),
    "UTF-16": ("utf-16", "\t", 1),
    "UTF-16 big-endian, unmarked": ("utf-16-be", ",", 1),
    "pipes": ("utf-8", "|", 1),
    "decimal commas": ("utf-8", ";", 1),
    "points for thousands": ("utf-8", ";", 1),
    "spaces for thousands": ("utf-8", "\t", 1),
    "title": ("utf-8", ",", 2),
    "padded title": ("utf-8", ";", 3),
    "sep= line": ("utf-8", ";", 2),
}


def detect(text, separator=None, header=None):
    return detect_dialect(text, detect_separator(text, separator, None), header, None)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_recognised(form):
    head = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    encoding = encoding_of(head, None)
    dialect = detect(head.decode(encoding))
    found = encoding, dialect.separator, len(dialect.titles) + 1
    assert found == EXPECTED.get(form, ("utf-8", ",", 1))
    assert dialect.header and dialect.names[:3] == HEADER
    assert dialect.padded == (form == "spaces around cells")


@pytest.mark.parametrize(
    "text, names",
    [
        (",tier,area\n0,lo,north\n1,hi,north\n", ["column_1", "tier", "area"]),
        (",,tier\n0,5,lo\n0,7,hi\n", ["column_1", "column_2", "tier"]),
        (",0,1\n3,1.5,2\n8,2.5,3\n", ["column_1", "0", "1"]),
        (",5,10\n0,1.5,2\n1,2.5,3\n2,3,4\n", ["column_1", "5", "10"]),
        ("a,b\n#DIV/0!,2\n3,4\n5,6\n", ["a", "b"]),
        ("a,b\noops,2\n3,4\n5,6\n", ["a", "b"]),
        ("a,b\n#REF!,#VALUE!\n3,4\n5,6\n", ["a", "b"]),
        ("id\tv\n1\t[0.1, 0.2, 0.3, 0.4]\n2\t[0.3, 0.4, 0.5, 0.6]\n", ["id", "v"]),
        ("name,x,y\nAnn,,\nBo,1,2\n", ["name", "x", "y"]),
        ("East,100,200\nWest,300,100\nEast,120,110\n", None),
        ("1,34,1200\n2,51,3400\n3,28,950\n", None),
        ("#DIV/0!,2\n3,4\n5,6\n", None),
        (",lo,north\n4,hi,north\n5,lo,south\n", None),
        (",Ann\n1.5,Bo\n2.5,Cy\n", None),
        ('"[0.1, 0.2]"\n"[0.3, 0.4]"\n', None),
    ],
)
def test_the_header_is_found(text, names):
    dialect = detect(text)
    assert (dialect.names if dialect.header else None) == names
    assert not dialect.titles


@pytest.mark.parametrize(
    "text, separator, message",
    [
        ("2023,2024\n7,5\n", None, "could be column names or data"),
        ("country,2000,2005\nChad,1840,2210\nPeru,5120,6090\n", None, "column names or data"),
        ("sample,410,400\na,402,415\nb,398,377\n", None, "column names or data"),
        ("sample,400.5,950.5\na,0.12,0.57\nb,0.33,0.41\n", None, "column names or data"),
        ("q,0.25,0.50,0.75\na,0.12,0.57,0.61\nb,0.33,0.41,0.97\n", None, "column names or data"),
        ("country,2020\nChad,1840\nPeru,5120\n", None, "column names or data"),
        ("Ann,oops,2\nBo,3,4\nCy,5,6\n", None, "column names or data"),
        ("Ann,,\nBo,1.5,2\nCy,2.5,9\n", None, "could be a title, or a row"),
        ("a\n1,5\n2,5\n", None, "or one with a decimal comma"),
        ("A,B\na,b\n1,5\n2,6\n3,7\n", None, "Two lines could be the header"),
        ("a,b\n1,2\n", "ab", "Give one character"),
        ("a\0b", None, "not a text file"),
        ("\n\n", None, "no rows"),
    ],
)
def test_a_doubt_is_refused(text, separator, message):
    with pytest.raises(ValueError, match=message):
        detect(text, separator)


def test_empty_and_repeated_names_become_distinct():
    dialect = detect(",a,A,\n0,1.5,2,3\n", header=True)
    assert (dialect.names, dialect.nameless) == (["column_1", "a", "A_3", "column_4"], ["column_1"])
