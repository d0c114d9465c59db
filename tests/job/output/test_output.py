"""After a kill at any step, or a race, there is one whole output: the old or the new."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import threading

import pandas as pd
import pytest

from bwkm_spark import BWKMeansModel
from bwkm_spark.job.output import staging
from bwkm_spark.job.output.folder import staged
from bwkm_spark.job.storage import LocalStorage
from bwkm_spark.spark.platform import interrupts
from tests.helpers import contents


class Killed(BaseException):
    pass


class Store(LocalStorage):
    """A folder that behaves as an object store does, and calls `hook` before each change."""

    def __init__(self, hook=lambda: None, atomic=False):
        self.hook, self.atomic = hook, atomic

    def write(self, path, content):
        self.hook()
        super().write(path, content)

    def copy(self, source, target):
        self.write(target, self.read(source))

    def _files(self, path):
        return [f"/{name}" for name in sorted(self.sizes(path))] or [""]

    def rename(self, source, target):
        for name in self._files(source):
            self.copy(source + name, target + name)
        self.delete(source)

    def delete(self, path):
        for name in self._files(path) if self.exists(path) else []:
            self.hook()
            super().delete(path + name)
            if not self.sizes(path):  # an object store has no empty folders
                super().delete(path)

    def swap(self, source, target):
        self.hook()
        return self.atomic and super().swap(source, target)


def failing_at(step, errors=None):
    """From that step on, each step raises the next of the errors; by default, Killed for ever."""
    outcomes = itertools.chain([None] * step, errors or itertools.repeat(Killed))

    def hook():
        if error := next(outcomes, None):
            raise error

    return hook


def files_of(run):
    return {
        "centers.csv": run,
        f"part-{run}": run,
        f"model/data/part-{run}": run,
        f"model/metadata/part-{run}": run,
        f"models/{run}/metadata/part-0": run,
    }


def write(folder, files, store=None, overwrite=True):
    with staged(store or Store(), str(folder), overwrite, "out") as output:
        for name, content in files.items():
            raw = content.encode() if isinstance(content, str) else content
            LocalStorage().write(f"{output.folder}/{name}", raw)


def whole_output(folder):
    """The run whose files, and no others, are there."""
    found = contents(folder)
    run = found["centers.csv"].decode()
    assert found.keys() == {*files_of(run), "_BWKM", "_SUCCESS"}
    assert all(found[name] == run.encode() for name in files_of(run))
    assert os.listdir(folder / "models") == [run]
    return run


def next_run(folder, store=None):
    """One that looks at the output and goes no further."""
    with pytest.raises(ValueError, match="Pass --overwrite"):
        write(folder, {}, store, overwrite=False)


def kills(action):
    """Kill it at each step in turn, until it gets through."""
    for step in itertools.count():
        try:
            action(step)
            return
        except Killed:
            yield step


@pytest.mark.parametrize("atomic", [False, True])
def test_a_kill_at_any_step_leaves_one_whole_output(tmp_path, atomic):
    out, seen = tmp_path / "out", []

    def overwrite(step):
        write(out, files_of("old"))
        write(out, files_of("new"), Store(failing_at(step), atomic))

    for _ in kills(overwrite):
        if atomic or (out / "_SUCCESS").exists() and not (out / "model/previous").exists():
            whole_output(out)
        next_run(out)
        seen.append(whole_output(out))
        assert os.listdir(tmp_path) == ["out"]
    assert seen == sorted(seen, reverse=True) and set(seen) == {"old", "new"}


@pytest.mark.slow
def test_the_run_that_recovers_may_be_killed_too(tmp_path):
    out = tmp_path / "out"
    for first in range(7, 45, 4):

        def recovery(step, first=first):
            write(out, files_of("old"))
            with pytest.raises(Killed):
                write(out, files_of("new"), Store(failing_at(first)))
            next_run(out, Store(failing_at(step)))

        for _ in kills(recovery):
            next_run(out)
            assert whole_output(out) in ("old", "new")


@pytest.mark.parametrize("afterwards", [[], [ConnectionError]], ids=["alone", "connection cut"])
def test_an_interrupt_at_any_step_leaves_nothing_to_recover(tmp_path, monkeypatch, afterwards):
    monkeypatch.setattr(interrupts, "CLOSING_SECONDS", 0)
    for step in range(45):
        write(tmp_path / "out", files_of("old"))
        with pytest.raises(KeyboardInterrupt):
            store = Store(failing_at(step, [KeyboardInterrupt, *afterwards]))
            write(tmp_path / "out", files_of("new"), store)
        assert whole_output(tmp_path / "out") in ("old", "new")


@pytest.mark.parametrize("atomic", [False, True])
def test_a_second_run_may_start_at_any_step_of_the_first(tmp_path, atomic):
    out, winners = tmp_path / "out", set()
    for step in itertools.count():
        write(out, files_of("old"))
        done, count = [], itertools.count()

        def second(done=done):
            done.append(write(out, files_of("second"), Store(atomic=atomic)))

        candidate = threading.Thread(target=second)

        def hook(candidate=candidate, count=count, step=step):
            if next(count) == step:
                candidate.start()
                candidate.join(0.05)  # it ends, or waits for its turn

        write(out, files_of("first"), Store(hook, atomic))
        if not candidate.ident:
            break
        candidate.join()
        winners.add(whole_output(out))
        assert done and os.listdir(tmp_path) == ["out"]
    assert winners == {"first", "second"}


def test_without_overwrite_the_slower_of_two_runs_is_refused(tmp_path):
    slower = staged(Store(), str(tmp_path / "out"), False, "out")
    with pytest.raises(ValueError, match="Pass --overwrite"), slower as output:
        write(tmp_path / "out", files_of("quick"), overwrite=False)
        output.storage.write(f"{output.folder}/centers.csv", b"slow")
    assert whole_output(tmp_path / "out") == "quick"


def test_a_run_on_another_machine_is_given_time(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_TURN_SECONDS", 0.5)
    theirs = tmp_path / ".out.bwkm-01"
    for name, content in {"started": b"elsewhere 7", "turn": b""}.items():
        Store().write(f"{theirs}/{name}", content)
    silent_since = (theirs / "started").stat().st_mtime
    Store().write(f"{tmp_path}/.out.bwkm-02/started", b"elsewhere 8")
    write(tmp_path / "out", files_of("new"))
    assert (tmp_path / "out" / "_SUCCESS").stat().st_mtime >= silent_since + 0.5
    assert sorted(os.listdir(tmp_path)) == [".out.bwkm-02", "out"]
    os.utime(tmp_path / ".out.bwkm-02/started", (0, 0))
    next_run(tmp_path / "out")
    assert os.listdir(tmp_path) == ["out"]


def test_a_run_that_was_taken_for_dead_publishes_nothing(tmp_path):
    write(tmp_path / "out", files_of("old"))
    late = staged(Store(), str(tmp_path / "out"), True, "out")
    with pytest.raises(RuntimeError, match="took it for dead"), late as output:
        shutil.rmtree(os.path.dirname(output.folder))
        output.storage.write(f"{output.folder}/centers.csv", b"the rest")
    assert whole_output(tmp_path / "out") == "old"


def test_a_killed_process_is_known_dead_at_once(tmp_path):
    script = f"""if True:
        import os
        from pathlib import Path
        from tests.job.output.test_output import Store, files_of, write
        out = Path({str(tmp_path / "out")!r})
        write(out, files_of("old"))
        write(out, files_of("new"), Store(lambda: (out / "part-new").exists() and os._exit(9)))"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    next_run(tmp_path / "out")
    assert whole_output(tmp_path / "out") == "new" and os.listdir(tmp_path) == ["out"]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:An overwrite")
@pytest.mark.parametrize("command", ["fit", "predict"])
def test_a_reader_finds_a_whole_output_before_any_recovery(classic, tmp_path, small, bwkm, command):
    def read(folder):
        if command == "fit":
            return len(BWKMeansModel.load(f"{folder}/model").clusterCenters())
        rows = classic.read.parquet(str(folder)).collect()
        assert sorted(row.name for row in rows) == list("abcd")
        return len({row.cluster for row in rows})

    outputs = []
    for k in (2, 3):
        made = bwkm("fit", "--input", small, "--k", k, output=f"fit{k}")
        if command == "predict":
            made = bwkm("predict", "--input", small, "--model", made.folder, output=f"rows{k}")
        outputs.append({n: raw for n, raw in contents(made.folder).items() if n != "_BWKM"})
    out, states, seen = tmp_path / "place 1%" / "out", [], []

    def overwrite(step):
        write(out, outputs[0])
        write(out, outputs[1], Store(failing_at(step)))

    for _ in kills(overwrite):
        state = {name: raw for name, raw in contents(out).items() if not name.endswith(".crc")}
        if state not in states:
            states.append(state)
            seen.append(read(out))
    assert seen == sorted(seen) and set(seen) == {2, 3} and len(seen) > 5


def test_an_output_with_no_list_of_its_files_is_not_replaced(tmp_path):
    write(tmp_path / "out", files_of("old"))
    (tmp_path / "out" / "_BWKM").write_text(json.dumps({"files": ["centers.csv", "model"]}))
    with pytest.raises(ValueError, match="remove it yourself"):
        write(tmp_path / "out", files_of("new"))
    assert whole_output(tmp_path / "out") == "old"


@pytest.mark.long
def test_overwrite_spares_a_file_at_any_depth(classic, tmp_path, small, bwkm):
    sweep = ("sweep", "--input", small, "--k", "2,3", "--overwrite")
    folder = bwkm(*sweep).folder
    saved = next((folder / "model/data").glob("part-*")).name
    for name in ["model/ok.txt", "model/data/part-mine", "notes.crc", f"models/9/data/{saved}"]:
        Store().write(f"{folder}/{name}", b"mine")
        assert f"{name!r}, which this job did not write" in bwkm(*sweep).refusal()
        (folder / name).unlink()
    (folder / "model" / "link").symlink_to(tmp_path)
    assert "'model/link'" in bwkm(*sweep).refusal()
    (folder / "model" / "link").unlink()
    assert bwkm(*sweep).code == 0


def test_an_input_in_the_output_is_spared_however_it_is_reached(classic, tmp_path, small, bwkm):
    model = bwkm("fit", "--input", small, "--k", 2, output="model").folder
    scored = bwkm("predict", "--input", small, "--model", model, output="scored").folder
    part = next(scored.glob("part-*"))
    (tmp_path / "links").mkdir()
    (tmp_path / "links" / "rows.parquet").symlink_to(part)
    (tmp_path / "latest").symlink_to(scored)
    classic.conf.set("fs.viewfs.mounttable.alias.link./data", tmp_path.as_uri())
    classic.read.parquet(f"{tmp_path}/latest").createOrReplaceTempView("latest")
    before = contents(scored)
    paths = [tmp_path / "links", tmp_path / "lat*", "viewfs://alias/data/scored"]
    for source in [*(("--input", path) for path in paths), ("--table", "latest")]:
        again = bwkm("fit", *source, "--k", 2, "--overwrite", output="scored")
        assert "would be deleted" in again.refusal()
    assert contents(scored) == before and len(pd.read_parquet(scored)) == 4
