"""The job over Hadoop's real S3A connector, against moto on loopback. .ci/run sets it up."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tools.servers import clean_env, free_port, process

pytestmark = pytest.mark.skipif("S3A_JARS" not in os.environ, reason="needs S3A_JARS and moto")


def test_fit_refit_and_predict_over_s3a(tmp_path):
    port = free_port()
    s3a = {
        "endpoint": f"http://127.0.0.1:{port}",
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "connection.ssl.enabled": "false",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": "testing",
        "secret.key": "testing",
    }
    lines = [f"spark.hadoop.fs.s3a.{key} {value}" for key, value in s3a.items()]
    lines += [f"spark.driver.extraClassPath {os.environ['S3A_JARS']}/*", "spark.ui.enabled false"]
    (tmp_path / "spark-defaults.conf").write_text("\n".join(lines))
    env = clean_env(SPARK_CONF_DIR=str(tmp_path), AWS_EC2_METADATA_DISABLED="true")
    moto = shutil.which("moto_server", path=Path(sys.executable).parent)
    with process([moto, "-H", "127.0.0.1", "-p", str(port)], tmp_path / "log", "Running on", env):
        script = [sys.executable, Path(__file__).with_name("on_s3.py"), s3a["endpoint"]]
        done = subprocess.run(script, env=env, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
