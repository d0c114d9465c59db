import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bwkm_spark import __version__
from tests.helpers import run
from tools.servers import ROOT, clean_env

PAGES = [*ROOT.glob("*.md"), ROOT / "examples" / "README.md", *(ROOT / "docs").glob("*.md")]


def code(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_wheels_are_named_by_this_version():
    text = "".join(page.read_text() for page in [*PAGES, *(ROOT / "jobs").glob("*.py")])
    assert set(re.findall(r"bwkm_spark-([\d.]+)-", text)) == {__version__}


@pytest.mark.slow
def test_the_example_of_size_limits():
    (example,) = code(ROOT / "docs" / "sizes.md", "python")
    printed = run([sys.executable, "-c", example], cwd=ROOT, env=clean_env()).stdout
    plain, even = map(json.loads, printed.splitlines()[-2:])
    assert max(plain) > 10 * min(plain) and sum(even) == 40_919
    assert even == pytest.approx([40_919 / 6] * 6, rel=0.05)


@pytest.mark.slow
def test_the_jupyter_notebook(tmp_path):
    import nbclient
    import nbformat

    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    notebook = nbformat.read(tmp_path / "examples" / "segments.ipynb", as_version=4)
    client = nbclient.NotebookClient(notebook, timeout=300)
    client.execute(cwd=str(tmp_path / "examples"), env=clean_env())
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    *_, report, _, local, exported = (own["data"] for own in outputs if "data" in own)
    assert "<h1>5 clusters of 40,919 rows</h1>" in report["text/html"]
    assert local == exported and int(local["text/plain"]) in range(5)
    assert any("round 1: cost" in output.get("text", "") for output in outputs)


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    page, out = ROOT / "docs" / "tutorial.md", tmp_path / "out" / "tutorial"
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    env = clean_env(PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout

    printed = run("python", "-c", "\n".join(code(page, "python")))
    sizes = [int(size) for size in re.findall(r"^\d .* (\d+)$", printed, re.M)]
    handing_over, nightly = code(page, "sh")
    run("sh", "-ec", handing_over)
    before = pd.read_csv(out / "segments" / "centers.csv")
    assert len(sizes) == 5 and before["size"].tolist() == pytest.approx(sizes, rel=0.05)
    assert (out / "segments" / "report.html").exists()

    run("sh", "-ec", nightly)
    after = pd.read_csv(out / "segments" / "centers.csv")
    old, new = (table.iloc[:, 2:].to_numpy() for table in (before, after))
    shifts = json.loads((out / "segments" / "summary.json").read_text())["centerShifts"]
    assert shifts == pytest.approx(np.linalg.norm(new - old, axis=1)) and max(shifts) > 0
    apart = np.linalg.norm((new[:, None] - old) / (old.std(axis=0) + 1), axis=2)
    assert apart.argmin(axis=1).tolist() == list(range(len(old)))

    scored = out / "scored" / "day=2026-01-02"
    drift = json.loads((scored / "_drift.json").read_text())
    assert drift["meanDistance"] == pytest.approx(drift["fitMeanDistance"], rel=0.05)
    assert len(pd.read_parquet(scored)) == after["size"].sum() == 40_919 - sum(sizes)
