import re

from benchmarks.servers import ROOT

ROOMS = ["core", "spark", "ml", "job"]


def test_imports_go_one_way_and_the_core_is_free_of_spark():
    for level, room in enumerate(ROOMS):
        code = "".join(path.read_text() for path in (ROOT / "bwkm_spark" / room).glob("*.py"))
        imported = set(re.findall(r"from bwkm_spark\.(\w+)", code))
        assert room in imported and imported <= set(ROOMS[: level + 1])
        assert bool(re.search(r"(from|import) pyspark", code)) == (room != "core")


def test_each_guarantee_names_a_test_that_exists():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs" / "guarantees.md").read_text()))
    code = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert named and named <= set(re.findall(r"def (test_\w+)", code))
