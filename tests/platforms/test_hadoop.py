"""The manual's spark-submit commands on a real HDFS and YARN."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bwkm_spark import BWKMeansModel
from tests.helpers import code, copy_of_the_jobs, python_without_the_package, run
from tests.tables import NEW, OLD
from tools import jars
from tools.hadoop import mini_cluster
from tools.servers import QUICK_JVM, ROOT


@pytest.fixture(scope="module")
def hadoop(tmp_path_factory):
    with mini_cluster(tmp_path_factory.mktemp("hadoop")) as cluster:
        yield cluster


def test_client_mode_a_kill_while_publishing_and_cluster_mode(hadoop, classic, tmp_path, bwkm):
    client, cluster = (
        block.removeprefix("make py-files\n")
        for block in code(ROOT / "docs" / "deploying.md", "sh")
        if "--master yarn" in block
    )
    copy_of_the_jobs(tmp_path)
    hadoop.upload(ROOT / "examples" / "flights.csv", "/data/flights.csv")
    # What a site would set: where its nodes have Spark, and how much of the cluster a job takes.
    site = f"-Dspark.yarn.jars=local:{jars.spark_jars()}/* -Dspark.executor.instances=1"
    site += " -Dspark.sql.shuffle.partitions=4"
    for role in ("yarn.appMasterEnv", "executorEnv"):
        site += f' "-Dspark.{role}.JAVA_TOOL_OPTIONS={QUICK_JVM}"'
    env = {
        **python_without_the_package(tmp_path),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "HADOOP_CONF_DIR": str(hadoop.conf_dir),
        "SPARK_SUBMIT_OPTS": site,
    }

    def centers():
        return BWKMeansModel.load(f"{hadoop.files.getUri()}/segments/model").clusterCenters()

    def command(block, flags):
        """A sample of fewer than all rows makes the executors run passes."""
        return ["sh", "-ec", f"{block.strip()} --sample-size 10000 {flags}"]

    done = run(command(client, "--kernel python"), env=env, cwd=tmp_path)
    assert "6 clusters of 40,919 rows" in done.stdout
    first = centers()

    doomed = client.replace("jobs/fit.py", f"{Path(__file__).with_name('killed.py')} fit")
    killed = command(doomed, "--kernel jvm --k 3 --overwrite")
    done = subprocess.run(killed, env=env, cwd=tmp_path, start_new_session=True, timeout=600)
    assert done.returncode == -signal.SIGKILL and "_SUCCESS" not in hadoop.names("/segments")
    np.testing.assert_array_equal(centers(), first)

    run(command(cluster, "--kernel jvm"), env=env, cwd=tmp_path)
    assert not [name for name in hadoop.names("/") if "bwkm-" in name]
    assert hadoop.names("/segments/model") == ["data", "metadata"]
    flags = "--input", tmp_path / "examples/flights.csv", "--sample-size", 10000
    local = bwkm("fit", "--config", ROOT / "conf/fit.yaml", *flags)
    np.testing.assert_allclose(first, local.centers())
    written = hadoop.download("/segments", tmp_path / "from-hdfs")
    assert (written / "_SUCCESS").exists() and (written / "report.html").exists()
    np.testing.assert_allclose(pd.read_csv(written / "centers.csv").iloc[:, 2:], local.centers())


def test_a_partitioned_table_on_hdfs_is_refused(hadoop, classic, scoring):
    predict = scoring(classic)
    folder = f"{hadoop.files.getUri()}/tables/{predict.name}"
    predict.create(f"USING parquet PARTITIONED BY (day) LOCATION '{folder}'")
    assert "old and new rows together" in predict("--overwrite").refusal()
    assert predict.rows() == OLD


def test_a_table_on_hdfs_keeps_its_folder(hadoop, classic, scoring):
    predict = scoring(classic)
    folder = f"{hadoop.files.getUri()}/tables/{predict.name}"
    predict.create(f"USING parquet LOCATION '{folder}'")
    definition = predict.definition()
    assert predict("--overwrite", x=[0, 1, 2, None]).code == 2 and predict.rows() == OLD
    predict.succeeds("--overwrite")
    assert (predict.rows(), predict.definition()) == (NEW, definition)
    assert classic.read.parquet(folder).count() == 4
    assert not [name for name in hadoop.names("/tables") if "bwkm-" in name]
