import json
import runpy
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from bwkm_spark import BWKMeansModel
from bwkm_spark.job import commands, installation
from bwkm_spark.job.options import OPTIONS
from bwkm_spark.job.output import results
from bwkm_spark.job.parsing import parse
from bwkm_spark.job.storage import LocalStorage
from bwkm_spark.report import view
from tests.helpers import blobs, contents, cost
from tools.servers import ROOT


def test_fit_then_predict(spark, tmp_path, bwkm):
    x, truth = blobs([[0, 0], [20, 0], [40, 0]], 500)
    rows = pd.DataFrame({"code": "007", "x": x[:, 0], "distance": x[:, 1]})
    rows.to_csv(tmp_path / "rows.csv", index=False)
    flags = ("--input", tmp_path / "rows.csv")
    fit = bwkm(
        "fit", *flags, "--k", 3, "--columns", "x,distance", "--sample-size", 300, "--no-standardize"
    )
    model = BWKMeansModel.load(str(fit.folder / "model"))
    assert fit.table()[0] == ["cluster", "size", "x", "distance"]
    np.testing.assert_array_equal(fit.centers(), model.clusterCenters())
    summary = json.loads((fit.folder / "summary.json").read_text())
    assert summary["trainingCost"] == pytest.approx(cost(x, fit.centers()))
    assert summary["clusterSizes"] == [500] * 3 and len(summary["history"]) == summary["numIter"]
    assert "using 2 column(s): x, distance\nleaving out: code" in fit.err and "round 1:" in fit.err
    assert fit.out.startswith("3 clusters of 1,500 rows")

    predict = bwkm("predict", *flags, "--model", fit.folder, output="scored")
    scored = pd.read_parquet(predict.folder)
    assert list(scored) == ["code", "x", "distance", "cluster", "bwkm_distance"]
    pd.testing.assert_frame_equal(scored[list(rows)], rows)
    assert scored["cluster"].tolist() == truth.tolist()
    assert (scored["bwkm_distance"] ** 2).sum() == pytest.approx(summary["trainingCost"])


def test_sweep_from_a_config_file(classic, tmp_path, bwkm):
    pd.DataFrame(blobs(np.eye(3) * 50, 100)[0], columns=list("abc")).to_parquet(
        tmp_path / "x.parquet"
    )
    (tmp_path / "job.yaml").write_text(f"input: {tmp_path}/x.parquet\nk: 2..4\n")
    sweep = bwkm("sweep", "--config", tmp_path / "job.yaml")
    assert (
        len(sweep.centers())
        == json.loads((sweep.folder / "summary.json").read_text())["suggestedK"]
        == 3
    )
    costs = pd.read_csv(sweep.folder / "sweep.csv")
    assert costs["k"].tolist() == [2, 3, 4] and costs["cost"].is_monotonic_decreasing
    assert BWKMeansModel.load(str(sweep.folder / "models" / "4")).getK() == 4
    assert "Choosing k" in (sweep.folder / "report.html").read_text(encoding="utf-8")


def test_a_refit_keeps_ids_and_reports_the_moves(classic, tmp_path, small, bwkm):
    first = bwkm("fit", "--input", small, "--k", 2, "--no-standardize")
    (tmp_path / "later.csv").write_text("Y,X,extra\n-11.5,5.5,1\n12.5,4.5,2\n")
    refit = bwkm(
        "fit", "--input", tmp_path / "later.csv", "--init-from", first.folder, "--overwrite"
    )
    assert refit.centers() == [[5.5, -11.5], [4.5, 12.5]]
    shifts = json.loads((refit.folder / "summary.json").read_text())["centerShifts"]
    assert shifts == pytest.approx([13, 32**0.5]) and "cluster 0 moved 13" in refit.out


def test_warnings_and_names_that_stay_text(classic, tmp_path, bwkm):
    names = ["=SUM(A1)", "<script>alert(1)</script>", "size"]
    rows = np.column_stack([np.arange(200), blobs([[0, 0], [9, 9]], 100)[0]])
    pd.DataFrame(rows, columns=names).to_csv(tmp_path / "x.csv", index=False)
    flags = "--k", 2, "--columns", ",".join(names), "--no-standardize"
    fit = bwkm("fit", "--input", tmp_path / "x.csv", *flags)
    assert "'=SUM(A1)' looks like an id" in fit.err and "scale decides the result" in fit.err
    assert fit.table()[0] == ["cluster", "size", "'=SUM(A1)", names[1], "feature_size"]

    parser, tags, words = HTMLParser(), [], []
    parser.handle_starttag = lambda tag, attributes: tags.extend([tag, *dict(attributes)])
    parser.handle_data = words.append
    parser.feed((fit.folder / "report.html").read_text(encoding="utf-8"))
    assert not {"script", "link", "img", "src", "href"} & set(tags)
    rounds = json.loads((fit.folder / "summary.json").read_text())["numIter"]
    assert tags.count("svg") == 1 + (rounds > 1)
    assert {names[1], "Clusters", "Convergence", "Settings"} <= set(words)


def test_overwrite_replaces_only_our_own_outputs(classic, tmp_path, small, bwkm):
    fit = ("fit", "--input", small, "--k", 2)
    first = bwkm(*fit)
    assert bwkm("predict", "--input", small, "--model", first.folder, output="scored").code == 0
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs" / "centers.csv").write_text("precious")
    before = contents(tmp_path)
    refused = bwkm(*fit)
    assert "Pass --overwrite" in refused.refusal() and "using" not in refused.err
    for output in ("theirs", "small.csv", "."):
        assert "not an output of this job" in bwkm(*fit, "--overwrite", output=output).refusal()
    again = ("--overwrite", "--input", tmp_path / "scored")
    assert "The input" in bwkm("fit", "--k", 2, *again, output="scored").refusal()
    assert "The model" in bwkm("predict", "--model", first.folder, *again).refusal()
    assert contents(tmp_path) == before
    (first.folder / "notes.txt").write_text("mine")
    assert "'notes.txt', which this job did not write" in bwkm(*fit, "--overwrite").refusal()


def test_a_failed_or_killed_run_leaves_the_previous_output(
    classic, tmp_path, small, bwkm, monkeypatch
):
    fit = ("fit", "--input", small, "--overwrite", "--k")
    bwkm(*fit, 2)
    before = contents(tmp_path)

    def fail(*_):
        raise OSError("disk full")

    for owner, name in [(commands.results, "summary_json"), (LocalStorage, "swap")]:
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, fail)
            failed = bwkm(*fit, 3)
        assert failed.code == 1 and "disk full" in failed.err
        assert contents(tmp_path) == before

    (tmp_path / ".out.bwkm-0123").mkdir()  # what a run leaves if it is killed as it begins
    assert len(bwkm(*fit, 3).centers()) == 3
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "small.csv"]


def test_paths_on_a_hadoop_file_system(classic, tmp_path, small, bwkm):
    """Hadoop's view file system, mounted on a local folder, stands in for HDFS or S3."""
    classic.conf.set("fs.viewfs.mounttable.test.link./data", tmp_path.as_uri())
    fit = ("fit", "--input", "viewfs://test/data/small.csv", "--output", "viewfs://test/data/out")
    assert bwkm(*fit, "--k", 2).centers() == [[0.5, 0.5], [8.5, 8.5]]
    assert bwkm(*fit, "--k", 1, "--overwrite").centers() == [[4.5, 4.5]]
    assert "connector" in bwkm("fit", "--input", "nofs://a/b", "--k", 2, output="other").refusal()


@pytest.mark.parametrize(
    "arguments, config, message",
    [
        (["fit", "--k", "2"], None, "needs --input (or --table)"),
        (
            ["fit", "--input", "x", "--k", "two"],
            None,
            "--k must be a whole number, but it is 'two'",
        ),
        (["fit", "--input", "x", "--k", "0"], None, "--k must be at least 1"),
        (["sweep", "--input", "x", "--k", "9..2"], None, "a range such as 2..20"),
        (["fit", "--standardise"], None, "Did you mean --standardize?"),
        (["fit", "--config", "nowhere.yaml"], None, "Cannot read --config nowhere.yaml"),
        (["fit"], "max-itr: 3", "Unknown key 'max-itr' in"),
        (["fit"], "sead: 3", "Did you mean seed?"),
        (["fit"], "overwrite: 'no'", "must be true or false"),
        (["fit"], "k: 2\nk: 3", "twice"),
        (["fit"], "k: [", "not valid YAML"),
    ],
)
def test_bad_usage(tmp_path, bwkm, arguments, config, message):
    if config:
        (tmp_path / "job.yaml").write_text(config)
        arguments = [*arguments, "--config", tmp_path / "job.yaml"]
    assert message in bwkm(*arguments).refusal()


def test_flags_win_over_the_shipped_configurations():
    for command in ("fit", "predict", "sweep"):
        job = parse([command, "--config", str(ROOT / "conf" / f"{command}.yaml"), "--output", "o"])
        assert (ROOT / job.input).exists() and job.output == "o"
    job = parse(["fit", "--config", str(ROOT / "conf" / "fit.yaml"), "--categorical", "dest"])
    assert (job.k, job.categorical) == (6, ["dest"])


def test_every_flag_is_documented():
    text = (ROOT / "docs" / "job.md").read_text()
    assert [option.name for option in OPTIONS if f"--{option.name}" not in text] == []


@pytest.mark.parametrize(
    "version, spark_version, message",
    [
        (None, "4.0.0", "there is none"),
        ("1.8.0", "4.0.0", "is Java 8"),
        ("21.0.2", "3.5.1", "is Java 21"),
    ],
)
def test_missing_or_unsuitable_java(tmp_path, monkeypatch, version, spark_version, message):
    if version:
        (tmp_path / "bin").mkdir()
        (tmp_path / "bin" / "java").write_text(
            f"#!/bin/sh\necho 'openjdk version \"{version}\"' >&2"
        )
        (tmp_path / "bin" / "java").chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(ValueError, match=f"(?s){message}.*apt-get install openjdk-17"):
        installation.check_java(spark_version)


@pytest.mark.long
def test_the_embeddings_example(classic, tmp_path, bwkm, monkeypatch):
    rng = np.random.default_rng(0)
    x = blobs(rng.normal(size=(32, 64)), [30, 130] * 16, spread=0.4)[0]
    x = np.concatenate([x, x[::50] + 1e-3]).astype(np.float32)
    pd.DataFrame({"id": range(len(x)), "embedding": list(x)}).to_parquet(tmp_path / "docs.parquet")
    source = ("--input", tmp_path / "docs.parquet")
    # As at the largest sizes, which write centers.csv in parts and draw fewer centres.
    monkeypatch.setattr(results, "BLOCK_CENTER_VALUES", 700)
    monkeypatch.setattr(view, "_MARKED", 9)
    monkeypatch.setattr(view, "_DESCRIBED", 5)
    fit = bwkm("fit", *source, "--k", 32, "--sample-size", 500, "--num-probes", 3, output="model")
    centers = BWKMeansModel.load(str(fit.folder / "model")).clusterCenters()
    np.testing.assert_array_equal(fit.centers(), centers)
    assert "of the 9 largest clusters" in (fit.folder / "report.html").read_text(encoding="utf-8")
    scored = bwkm("predict", *source, "--model", fit.folder, output="scored").folder
    monkeypatch.setattr(sys, "argv", ["", str(scored), str(tmp_path / "curated")])
    runpy.run_path(str(ROOT / "examples" / "embeddings.py"), run_name="__main__")
    duplicates = pd.read_parquet(tmp_path / "curated" / "duplicates").sort_values("id")
    assert duplicates.to_numpy().tolist() == [[2560 + i, 50 * i] for i in range(52)]
    sample = pd.read_parquet(tmp_path / "curated" / "sample")
    assert sorted(sample["cluster"].value_counts()) == [30] * 16 + [100] * 16
    assert sample["id"].max() < 2560


def test_a_query_on_many_text_columns_is_planned(classic, bwkm, tmp_path):
    """Spark's constraint propagation would take about 2 ** 40 steps."""
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 40)).round(2)).add_prefix("c")
    rows.to_csv(tmp_path / "wide.csv", index=False)
    outcome = bwkm("fit", "--input", tmp_path / "wide.csv", "--k", 1, "--where", "c0 > -9")
    assert outcome.centers()[0] == pytest.approx(rows.mean().tolist())
