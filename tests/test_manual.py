import json
import re
import shutil

import numpy as np
import onnx
import pandas as pd
import pytest

from bwkm_spark import BWKMeansDigest, __version__
from tests.helpers import code
from tests.ml.test_serving import run_onnx
from tools.servers import ROOT, clean_env

PAGES = [*ROOT.glob("*.md"), ROOT / "examples" / "README.md", *(ROOT / "docs").rglob("*.md")]
PAGES += (ROOT / "benchmarks").rglob("*.md")
GUIDES = ROOT / "docs" / "guides"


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


def test_the_readme_leads_to_every_guide():
    readme = (ROOT / "README.md").read_text()
    assert all(f"(docs/guides/{page.name})" in readme for page in GUIDES.glob("*.md"))


@pytest.fixture
def follow(classic, bwkm, tmp_path, monkeypatch, capsys):
    """Run a guide's Python and its `bwkm` commands. A text block is what the code above prints."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    shutil.copy(ROOT / "LICENSE", tmp_path)
    monkeypatch.chdir(tmp_path)

    def run(name):
        # Spark resolves a relative path in the folder where its JVM started.
        page = re.sub(
            r"(?<=[\" ])(?=out/|examples/|LICENSE)", f"{tmp_path}/", (GUIDES / name).read_text()
        )
        names, printed = {}, ""
        for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.S | re.M):
            if language == "text":
                assert printed == block
            elif "mlflow" in block:  # tests/platforms/test_serving.py runs those
                continue
            elif language == "python":
                exec(block, names)
                printed = capsys.readouterr().out
            else:
                for program, *flags in map(str.split, block.splitlines()):
                    outcome = bwkm(*flags, output=None)
                    assert (program, outcome.code) == ("bwkm", 0), outcome.err
        return names

    return run


@pytest.mark.long
@pytest.mark.parametrize("name", ["territories.md", "embeddings.md", "text.md", "groups.md"])
def test_a_guide_prints_what_it_shows(follow, name):
    assert code(GUIDES / name, "text") and follow(name)


@pytest.mark.long
def test_the_guide_to_customers(follow, tmp_path):
    names, out = follow("customers.md"), tmp_path / "out"
    model = names["model"]
    centers = pd.read_csv(out / "customers" / "centers.csv")
    np.testing.assert_allclose(centers[model.featureNames], model.clusterCenters())
    labels = pd.read_parquet(out / "labelled")["cluster"]
    assert np.bincount(labels).tolist() == model.summary.clusterSizes
    assert "4 clusters of 2,357 rows" in (out / "customers.html").read_text()


@pytest.mark.long
def test_the_guide_to_a_nightly_pipeline(follow, tmp_path):
    names = follow("nightly.md")
    out = tmp_path / "out"
    after = pd.read_csv(out / "segments" / "centers.csv")
    shifts = json.loads((out / "segments" / "summary.json").read_text())["centerShifts"]
    centers = after.iloc[:, 2:].to_numpy()
    apart = np.linalg.norm(centers[:, None] - centers, axis=2) + np.diag([np.inf] * 5)
    assert max(shifts) > 0 and (shifts < apart.min(axis=1) / 2).all()

    scored = out / "scored" / "day=2026-01-02"
    drift = json.loads((scored / "_drift.json").read_text())
    assert drift["psi"] < 0.01 and drift["meanDistance"] == pytest.approx(
        drift["fitMeanDistance"], rel=0.05
    )
    assert len(pd.read_parquet(scored)) == names["days"][1].count() == drift["numRows"]
    assert after["size"].sum() == names["days"][0].count() + drift["numRows"]

    # The stream fails after its last batch is merged, and before Spark has noted that.
    commit = out / "live" / "checkpoint" / "commits" / "1"
    for file in commit.parent.glob("*1*"):
        file.unlink()
    names["catch_up"]()
    assert commit.exists() and BWKMeansDigest.load(out / "live" / "digest").numRows == 40_919


@pytest.mark.long
def test_the_guide_to_serving(follow, bwkm, tmp_path):
    demo = bwkm(
        "fit",
        "--config",
        ROOT / "conf" / "fit.yaml",
        "--input",
        ROOT / "examples" / "flights.csv",
        output="out/flights",
    )
    assert demo.code == 0, demo.err
    names = follow("serving.md")
    labels, _ = run_onnx(onnx.load(tmp_path / "out" / "flights.onnx"), pd.DataFrame([names["row"]]))
    assert labels.tolist() == [names["local"].predict(names["row"])]
