"""How a delimited file is written, as its first lines show. No Spark runs here."""

import pytest

from bwkm_spark.job.input.dialect import detect_dialect, detect_encoding
from tests.job.input.test_files import FORMS, HEADER

# The encoding, the separator, and the lines above the data.
EXPECTED = {
    "UTF-16": ("utf-16-le", "\t", 1),
    "UTF-16 big-endian, unmarked": ("utf-16-be", ",", 1),
    "Windows-1252": ("cp1252", ";", 1),
    "pipes": ("utf-8", "|", 1),
    "decimal commas": ("utf-8", ";", 1),
    "points for thousands": ("utf-8", ";", 1),
    "spaces for thousands": ("utf-8", "\t", 1),
    "title": ("utf-8", ",", 2),
    "padded title": ("utf-8", ";", 3),
    "sep= line": ("utf-8", ";", 2),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_recognised(form):
    head = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    encoding = detect_encoding(head, None)
    dialect = detect_dialect(head.decode(encoding, "ignore"), None, None, None)
    found = encoding, dialect.separator, len(dialect.preamble)
    assert found == EXPECTED.get(form, ("utf-8", ",", 1))
    assert dialect.has_header and dialect.names[:3] == HEADER
    assert dialect.multiline == (form == "line break in a cell")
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
        ("#DIV/0!,2\n3,4\n5,6\n", None),
        (",lo,north\n4,hi,north\n5,lo,south\n", None),
        (",Ann\n1.5,Bo\n2.5,Cy\n", None),
        ('"[0.1, 0.2]"\n"[0.3, 0.4]"\n', None),
    ],
)
def test_the_header_is_found(text, names):
    dialect = detect_dialect(text, None, None, None)
    assert (dialect.names if dialect.has_header else None) == names
    assert len(dialect.preamble) == dialect.has_header


@pytest.mark.parametrize(
    "text, separator, message",
    [
        ("2023,2024\n7,5\n", None, "could be column names or data"),
        ("a\n1,5\n2,5\n", None, "or one with a decimal comma"),
        ("A,B\na,b\n1,5\n2,6\n3,7\n", None, "Two lines could be the header"),
        ("a,b\n1,2\n", "ab", "Give one character"),
        ("a\0b", None, "not a text file"),
        ("\n\n", None, "no rows"),
    ],
)
def test_a_doubt_is_refused(text, separator, message):
    with pytest.raises(ValueError, match=message):
        detect_dialect(text, separator, None, None)


def test_empty_and_repeated_names_become_distinct():
    dialect = detect_dialect(",a,A,\n0,1.5,2,3\n", None, True, None)
    assert (dialect.names, dialect.nameless) == (["column_1", "a", "A_3", "column_4"], ["column_1"])
