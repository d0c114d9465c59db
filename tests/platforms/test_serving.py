"""The wheel without PySpark, served by MLflow in an environment that has no Java."""

import json
import os
import shutil
import urllib.request
from pathlib import Path

from tests.helpers import code, run
from tools.servers import ROOT, free_port, process

CHECK = """
import importlib.util, shutil
assert not importlib.util.find_spec("pyspark") and not shutil.which("java")
"""


def test_mlflow_serves_a_local_model_without_java(tmp_path):
    programs = Path(os.environ["SERVING_VENV"], "bin")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "bash").symlink_to(shutil.which("bash"))
    env = {"PATH": f"{programs}:{tmp_path}/bin", "HOME": str(tmp_path)}
    env["MLFLOW_DISABLE_TELEMETRY"] = "true"
    shutil.copytree(ROOT / "tests/saved/v3/spark-4/model", tmp_path / "out/flights/model")
    page = ROOT / "docs" / "guides" / "serving.md"
    (example,) = (text for text in code(page, "python") if "pyfunc" in text)
    run([programs / "python", "-c", CHECK + example], env=env, cwd=tmp_path)

    (command,) = (text for text in code(page, "sh") if "mlflow" in text)
    port = free_port()
    command = [*command.split(), "--port", str(port)]
    with process(command, tmp_path / "server.log", "Uvicorn running on", env):
        body = json.dumps({"dataframe_records": [{"x": 2}, {"x": 3}]}).encode()
        url, kind = f"http://127.0.0.1:{port}/invocations", {"Content-Type": "application/json"}
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(urllib.request.Request(url, body, kind), timeout=60) as answer:
            assert json.load(answer) == {"predictions": [0, 1]}
