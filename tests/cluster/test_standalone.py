"""A real master and two workers, as separate processes on loopback."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.helpers import copy_of_the_jobs, python_without_the_package, run
from tools.servers import ROOT, clean_env, spark_program, standalone_cluster

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    """What docker-compose.yml mounts, and a Python that has the libraries but not the package."""
    folder = copy_of_the_jobs(tmp_path_factory.mktemp("app"))
    env = python_without_the_package(folder)
    with standalone_cluster(folder, env) as master:
        yield folder, master, env


def submit(master):
    return [spark_program("spark-submit"), "--master", master, "--conf", "spark.ui.enabled=false"]


def test_the_compose_commands_give_the_centres_of_a_local_run(app):
    folder, master, env = app
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert all(p.startswith("127.0.0.1:") for s in services.values() for p in s.get("ports", []))
    *shell, script = services["submit"]["command"]
    for inside, here in [
        ("$$", "$"),
        ("/shared/", f"{folder}/"),
        ("/app/", f"{folder}/"),
        (
            "/opt/spark/bin/spark-submit",
            spark_program("spark-submit") + " --conf spark.ui.enabled=false",
        ),
        ("spark://master:7077", master),
    ]:
        script = script.replace(inside, here)
    run([*shell, script], env=env, cwd=folder)
    assert list(folder.glob("work0/app-*")) and list(folder.glob("work1/app-*"))

    flags = [
        "--input",
        "examples/flights.csv",
        "--k",
        "6",
        "--standardize",
        "--sample-size",
        "10000",
    ]
    local = run(
        [sys.executable, "-m", "bwkm_spark", "fit", *flags, "--output", "local"],
        env=clean_env(),
        cwd=folder,
    )
    assert {line.split()[0] for line in local.stderr.splitlines()} == {
        "reading",
        "using",
        "leaving",
        "kernel:",
        "route:",
        "round",
    }
    centers, expected = (
        pd.read_csv(folder / name / "centers.csv") for name in ("flights", "local")
    )
    np.testing.assert_allclose(centers, expected, rtol=1e-10)
    scored = pd.read_parquet(folder / "flights-scored")
    assert np.bincount(scored["cluster"]).tolist() == centers["size"].tolist()


def test_lost_executors_and_retried_tasks_change_nothing(app):
    folder, master, env = app
    command = submit(master)
    command += [
        "--conf",
        "spark.driver.maxResultSize=1m",
        "--py-files",
        folder / "dist" / "bwkm_spark.zip",
        ROOT / "tests" / "cluster" / "faults.py",
    ]
    run(command, env=env, cwd=folder)
    for route in ("blocks", "paper", "regions", "sparse", "jvm"):
        calm, troubled = json.loads((folder / f"{route}.json").read_text())
        assert {path.name for path in (folder / route).iterdir()} == {
            "failed-0",
            "failed-1",
            "killed",
        }
        np.testing.assert_allclose(troubled.pop("centers"), calm.pop("centers"), rtol=1e-10)
        assert troubled.pop("cost") == pytest.approx(calm.pop("cost"), rel=1e-10)
        assert troubled == calm and sum(calm["sizes"]) == 30_000
    assert json.loads((folder / "over the limit.json").read_text()) == [10_000] * 3


def test_the_kernel_and_the_package_reach_sessions_that_isolate_their_artifacts(app):
    folder, master, env = app
    command = submit(master)
    command += ["--conf", f"spark.pyspark.driver.python={sys.executable}"]
    done = run([*command, ROOT / "tests" / "cluster" / "isolated.py"], env=env, cwd=folder)
    assert json.loads(done.stdout.splitlines()[-1]) == [0] * 8
