import json
import shutil

import numpy as np
import pandas as pd
import pytest

from bwkm_spark import BWKMeansDigest, LocalModel
from bwkm_spark.job import updating
from bwkm_spark.job.output import folder
from tests.helpers import contents
from tests.job.output.test_output import Store, failing_at, kills, next_run


@pytest.fixture
def day(tmp_path):
    """Write a day's values of x, and give the flags that read them."""

    def write(name, values):
        path = tmp_path / f"{name}.csv"
        path.write_text("x\n" + "".join(f"{value}\n" for value in values))
        return "--input", path, "--batch-id", name

    return write


@pytest.fixture
def update(classic, bwkm, day, tmp_path):
    """Fit the centres 1 and 101 into out, and give a command that updates them."""
    first = bwkm("fit", *day("mon", [0, 2, 100, 102]), "--k", 2, "--digest")
    assert first.is_at([[1], [101]])
    return lambda *flags, output=None: bwkm(
        "update", "--model", first.folder, *flags, output=output
    )


def centers(path):
    return np.ravel(LocalModel.load(path).clusterCenters()).round(9).tolist()


def test_an_update_remembers_and_counts_a_batch_once(update, day, tmp_path):
    out, done = tmp_path / "out", update(*day("tue", [4, 6]))
    assert (done.code, centers(out)) == (0, [3, 101]), done.err
    assert "6 rows, cost" in done.out and "estimate" in done.out and "fresh" not in done.out
    summary = json.loads((out / "summary.json").read_text())
    assert summary["isEstimate"] and summary["centerShifts"] == pytest.approx([2, 0])
    assert "come from a digest" in (out / "report.html").read_text()
    before = contents(out)
    assert "already holds batch tue" in update(*day("tue", [6, 4]), "--half-life", 1).out
    assert "already holds batch 'mon', with other rows" in update(*day("mon", [5])).refusal()
    assert contents(out) == before
    assert update(*day("wed", [9, 9]), "--half-life", 1, output="wed").is_at([[6], [101]])
    assert contents(out) == before
    assert BWKMeansDigest.load(tmp_path / "wed").batchIds == ["mon", "tue", "wed"]


@pytest.mark.long
def test_an_update_keeps_the_ids_and_says_when_new_ones_are_cheaper(update, bwkm, day, tmp_path):
    out, done = tmp_path / "out", update(*day("tue", [0, 1000, 1002]))
    assert "held back" not in done.out
    assert centers(out) == [40.8, 1001]
    done = update(*day("wed", [520] * 20 + [600] * 200 + [90000]))
    assert "Cluster 0 was held back, as it would have taken the place of cluster 1" in done.out
    assert 40.8 < centers(out)[0] < (40.8 + 1001) / 2 and centers(out)[1] == 90000
    assert "A fresh search would cost" in done.out and f"--from-digest {out} --digest" in done.out


@pytest.mark.long
def test_a_first_update_of_one_segment_leaves_the_other_labels(classic, bwkm, tmp_path):
    x = pd.DataFrame(np.random.default_rng(0).random((12_000, 6))).add_prefix("x")
    x.to_parquet(tmp_path / "all.parquet")
    first = bwkm("fit", "--input", tmp_path / "all.parquet", "--k", 12, "--digest")
    before = LocalModel.load(first.folder).predict(x)
    summary = json.loads((first.folder / "summary.json").read_text())
    assert summary["clusterSizes"] == np.bincount(before).tolist() and not summary["isEstimate"]
    x[before == 0][:400].to_parquet(tmp_path / "day.parquet")
    day = "--input", tmp_path / "day.parquet", "--batch-id", 1
    assert bwkm("update", "--model", first.folder, *day, output=None).code == 0
    assert np.mean(LocalModel.load(first.folder).predict(x) == before) >= 0.99


@pytest.mark.long
def test_other_commands_cluster_an_outputs_digest(update, bwkm, day, tmp_path):
    out = tmp_path / "out"
    assert bwkm("fit", "--from-digest", out, "--k", 1, output="one").is_at([[51]])
    assert not (tmp_path / "one" / "digest").exists()
    assert (
        "those of the digest" in bwkm("sweep", "--from-digest", out, "--k", "1..3", output="s").out
    )
    again = "fit", "--from-digest", out, "--k", 4, "--overwrite"
    assert (
        "The digest" in bwkm(*again).refusal()
        and "needs rows" in bwkm(*again, *day("a", [])[:2]).refusal()
    )
    assert bwkm(*again, "--digest").is_at([[0], [2], [100], [102]])
    assert update(*day("tue", [104])).code == 0 and centers(out) == [0, 2, 100, 103]
    refusal = bwkm("update", "--model", tmp_path / "one", *day("b", [1]), output=None).refusal()
    assert "holds a model, but no digest" in refusal
    assert "--batch-id" in update(*day("b", [1])[:2]).refusal()
    limits = "fit", *day("b", [1, 2]), "--k", 2, "--balance-tol", 0
    assert "Pass --digest" in bwkm(*limits).refusal()
    assert "needs the rows" in bwkm(*limits, "--digest", output="new").refusal()


@pytest.mark.long
def test_of_two_updates_at_once_none_is_lost_in_silence(update, day, tmp_path, monkeypatch):
    write = updating.write_digest

    def after_another_run(*arguments):
        monkeypatch.setattr(updating, "write_digest", write)
        assert update(*day("wed", [7])).code == 0
        write(*arguments)

    monkeypatch.setattr(updating, "write_digest", after_another_run)
    slower = update(*day("tue", [4]))
    assert slower.code == 1 and "Run this command again" in slower.err
    assert update(*day("tue", [4])).code == 0
    assert BWKMeansDigest.load(tmp_path / "out").batchIds == ["mon", "wed", "tue"]


@pytest.mark.long
def test_a_kill_during_an_update_leaves_the_old_output_or_the_new(
    update, day, tmp_path, monkeypatch
):
    out, seen = tmp_path / "out", set()
    shutil.copytree(out, tmp_path / "old")

    def killed(step):
        shutil.rmtree(out)
        shutil.copytree(tmp_path / "old", out)
        store = Store(failing_at(12 * step))
        with monkeypatch.context() as patch:
            patch.setattr(folder, "locate", lambda _, path: (store, path.removeprefix("file:")))
            update(*day("tue", [4, 6]))

    for _ in kills(killed):
        next_run(out)
        seen.add((BWKMeansDigest.load(out).numRows, centers(out)[0]))
    assert seen == {(4, 1), (6, 3)} and centers(out) == [3, 101]
