"""One `spark` fixture that is classic Spark or a client of a real Spark Connect server."""

import csv
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyspark
import pytest

from bwkm_spark.job.cli import main
from bwkm_spark.spark.kernels import choice
from tools.servers import NO_CODEGEN, QUICK_JVM, ROOT, connect_server

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["PYSPARK_PYTHON"] = sys.executable
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))

SETTINGS = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "4",
    "spark.python.sql.dataFrameDebugging.enabled": "false",
    "spark.sql.codegen.cache.maxEntries": "5000",
    "spark.driver.memory": "2g",
    "spark.driver.extraJavaOptions": f"{QUICK_JVM} -XX:ReservedCodeCacheSize=400m",
}
WARM_WORKERS = {"spark.python.daemon.module": "tools.warm_daemon"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """PySpark's choice of classic or Connect is process-wide, so each kind runs in one block."""

    def block(item):
        if getattr(item, "callspec", None) and item.callspec.params.get("spark") == "connect":
            return "connect"
        if {"spark", "classic"} & set(item.fixturenames):
            return "classic" if ROOT / "tests" / "ml" in item.path.parents else "job"
        return "other"

    order = ["classic", "job", "connect", "other"]
    items.sort(key=lambda item: order.index(block(item)))
    for item in items:
        if block(item) != "other":
            item.add_marker(pytest.mark.xdist_group(block(item)))
        if block(item) == "connect":
            item.add_marker(pytest.mark.slow)


class Sessions:
    """Keeps one kind of session running at a time."""

    def __init__(self, folder, settings=()):
        self.settings = {**SETTINGS, **WARM_WORKERS, **dict(settings)}
        self.folder, self.kind, self.session, self.server = folder, None, None, None

    def get(self, kind):
        from pyspark.sql import SparkSession

        if kind != self.kind:
            self.stop()
            settings = {**self.settings, "spark.sql.warehouse.dir": str(self.folder / "warehouse")}
            if kind == "connect":  # the same tests run with generated code on classic Spark
                self.server = connect_server(self.folder, {**settings, **NO_CODEGEN})
                self.session = SparkSession.Builder().remote(self.server.__enter__()).getOrCreate()
            else:
                builder = SparkSession.Builder().master("local[2]").config(map=settings)
                self.session = builder.getOrCreate()
                self.session.sparkContext.setLogLevel("OFF")
            self.kind = kind
        return self.session

    def stop(self):
        if self.session:
            self.session.stop()
        if self.server:
            self.server.__exit__(None, None, None)
        for name in ("SPARK_REMOTE", "SPARK_CONNECT_MODE_ENABLED"):
            os.environ.pop(name, None)
        self.kind = self.session = self.server = None


@pytest.fixture(scope="session")
def sessions(tmp_path_factory):
    running = Sessions(tmp_path_factory.mktemp("spark"))
    yield running
    running.stop()


@pytest.fixture(params=["classic", "connect" if pyspark.__version__ >= "4" else "python"])
def spark(request, sessions, monkeypatch):
    """A session for each kernel. PySpark 3.5's package has no Connect server to force Python's."""
    if request.param == "python":
        if request.path.relative_to(ROOT / "tests").parts[0] not in ("spark", "ml"):
            pytest.skip("the job and the connectors meet the Python kernel on Spark 4")
        if request.path.name == "test_persistence.py":
            pytest.skip("no kernel saves or loads")
        monkeypatch.setattr(choice, "_classes", no_jvm_kernel)
    return sessions.get("connect" if request.param == "connect" else "classic")


def no_jvm_kernel(spark):
    raise choice._Unavailable("this test is for the Python kernel")


@pytest.fixture
def classic(sessions):
    return sessions.get("classic")


@dataclass
class Outcome:
    code: int
    out: str
    err: str
    folder: Path

    def table(self):
        assert self.code == 0, self.err
        with open(self.folder / "centers.csv", encoding="utf-8", newline="") as file:
            return list(csv.reader(file))

    def centers(self):
        return [[float(cell) for cell in row[2:]] for row in self.table()[1:]]

    def is_at(self, centers):
        """Whether it has these centres, but for the last bits, which scaling moves."""
        found = np.array(self.centers())
        return found.shape == np.shape(centers) and np.allclose(found, centers, 1e-14, 1e-14)

    def refusal(self):
        assert (self.code, self.out) == (2, ""), self.err
        assert "Traceback" not in self.err and self.err.count("bwkm: error:") == 1
        return self.err.splitlines()[-1]


@pytest.fixture
def bwkm(tmp_path, capsys):
    """Run a command in this process, where it finds the test's SparkSession."""

    def run(*arguments, output="out"):
        folder = tmp_path / (output or "")
        flags = [] if "--output" in arguments or not output else ["--output", folder]
        code = main([str(argument) for argument in (*arguments, *flags)])
        return Outcome(code, *capsys.readouterr(), folder)

    return run


@pytest.fixture
def small(tmp_path):
    path = tmp_path / "small.csv"
    path.write_text("name,x,y\na,0,0\nb,1,1\nc,9,8\nd,8,9\n")
    return path


@pytest.fixture
def scoring(bwkm, tmp_path, tmp_path_factory):
    """Makes a `predict` into a new table name, which is dropped after the test."""
    from tests.tables import Scoring, two_centers, unique

    made = []

    def make(spark, prefix=""):
        model = two_centers(spark, tmp_path_factory.getbasetemp() / "two-centers")
        made.append(Scoring(spark, bwkm, tmp_path, model, unique(prefix)))
        return made[-1]

    yield make
    for each in made:
        each.spark.sql(f"DROP TABLE IF EXISTS {each.name}")
