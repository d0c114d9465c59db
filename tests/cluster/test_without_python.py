"""A standalone cluster whose executors have the JVM alone, and grow in number."""

import json
import sys

import pytest

from tests.helpers import run
from tools.servers import ROOT, clean_env, standalone_cluster

pytestmark = pytest.mark.slow


def test_blocks_need_no_python_on_executors(tmp_path):
    env = clean_env(PYSPARK_PYTHON="/nonexistent/python", PYSPARK_DRIVER_PYTHON=sys.executable)
    with standalone_cluster(tmp_path, env, cores=2) as master:
        program = [sys.executable, ROOT / "tests" / "cluster" / "without_python.py", master]
        found = json.loads(run(program, env=env, cwd=tmp_path).stdout.splitlines()[-1])
    assert (found["kernel"], sum(found["sizes"])) == ("jvm", 20_000)
    assert found["sizes"] == found["scored"] == found["after a restart"] == found["streamed"]
    assert (found["cost"], found["sweep"], found["small"]) == (pytest.approx(1), [2, 3], 99)
    assert found["within limits"] == pytest.approx([20_900 / 5] * 5, rel=0.01)
    assert "needs Python on the executors" in found["refusal"]
    assert found["tasks"] == [4, 8]
