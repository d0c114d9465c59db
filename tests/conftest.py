"""One `spark` fixture that is classic Spark or a client of a real Spark Connect server."""

import os
import sys

import pytest

from tools.servers import ROOT, connect_server

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["PYSPARK_PYTHON"] = sys.executable
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))

SETTINGS = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "4",
    "spark.python.sql.dataFrameDebugging.enabled": "false",
    "spark.driver.memory": "2g",
    # The tests run thousands of short jobs, for which the optimising compiler never pays.
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=400m",
}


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

    def __init__(self, folder):
        self.folder, self.kind, self.session, self.server = folder, None, None, None

    def get(self, kind):
        from pyspark.sql import SparkSession

        if kind != self.kind:
            self.stop()
            settings = {**SETTINGS, "spark.sql.warehouse.dir": str(self.folder / "warehouse")}
            if kind == "connect":
                self.server = connect_server(self.folder, settings)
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


@pytest.fixture(params=["classic", "connect"])
def spark(request, sessions):
    import pyspark

    if request.param == "connect" and pyspark.__version__ < "4":
        pytest.skip("PySpark 3.5's package has no Spark Connect server")
    return sessions.get(request.param)


@pytest.fixture
def classic(sessions):
    return sessions.get("classic")
