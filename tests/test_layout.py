import re

from tools.servers import ROOT


def test_each_folder_is_in_the_docs():
    page = (ROOT / "docs" / "architecture.md").read_text()
    for init in (ROOT / "bwkm_spark").glob("*/**/__init__.py"):
        assert f"{init.parent.name}/" in page


def test_each_guarantee_names_a_test_that_exists():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs" / "guarantees.md").read_text()))
    code = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert named and named <= set(re.findall(r"def (test_\w+)", code))


def test_the_core_asks_for_the_form_of_rows_in_few_places():
    core = ROOT / "bwkm_spark" / "core"
    asking = re.compile(r"isinstance\([^)]*\bSparse")
    found = {path.stem for path in core.rglob("*.py") if asking.search(path.read_text())}
    # The operations; those that choose a type, a hash or a scale for them; and the route.
    choosers = {"space", "sparse_index", "points", "steps"}
    assert found == {"forms", "dense", "sparse", *choosers, "engine"}
