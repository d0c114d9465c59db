"""Spark processes for tests and benchmarks, bound to loopback."""

import contextlib
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
# Tests run thousands of short jobs in short-lived JVMs. The optimising compiler never pays there,
# nor does a parallel collector, nor verifying Spark's classes at each start.
QUICK_JVM = (
    "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC "
    "-XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
)
# Tiny queries run sooner than their code is compiled.
NO_CODEGEN = {
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
}


def spark_program(name: str) -> str:
    import pyspark

    return str(Path(pyspark.__file__).parent / "bin" / name)


def clean_env(**extra: str) -> dict[str, str]:
    """This process's environment, without the traces of its own Spark session."""
    import pyspark

    traces = ("SPARK_REMOTE", "SPARK_CONNECT_MODE_ENABLED", "SPARK_AUTH_SOCKET_TIMEOUT")
    env = {name: value for name, value in os.environ.items() if name not in traces}
    quick = {"JAVA_TOOL_OPTIONS": QUICK_JVM}
    return {**env, **quick, "SPARK_HOME": str(Path(pyspark.__file__).parent), **extra}


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def wait_for(condition: Callable[[], object], what: object, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)


@contextlib.contextmanager
def process(command: list[str], log: Path, ready: str, env: dict[str, str]) -> Iterator[None]:
    """Run a server until the block ends. It is up when its log holds the text `ready`."""
    with open(log, "wb") as file:
        server = subprocess.Popen(
            command, stdout=file, stderr=file, env=env, cwd=log.parent, start_new_session=True
        )
    try:
        wait_for(lambda: ready in log.read_text() or server.poll() is not None, log)
        assert server.poll() is None, log.read_text()
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@contextlib.contextmanager
def connect_server(
    folder: Path, settings: dict[str, Any], env: dict[str, str] | None = None
) -> Iterator[str]:
    port = free_port()
    settings = {
        **settings,
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
    }
    command = [spark_program("spark-submit"), "--master", "local[2]"]
    command += [f"--conf={key}={value}" for key, value in settings.items()]
    command += [
        "--class",
        "org.apache.spark.sql.connect.service.SparkConnectServer",
        "spark-internal",
    ]
    with process(
        command, folder / "connect.log", "Spark Connect server started", env or clean_env()
    ):
        yield f"sc://127.0.0.1:{port}"


@contextlib.contextmanager
def standalone_cluster(
    folder: Path, env: dict[str, str], workers: int = 2, cores: int = 1, pinned: bool = False
) -> Iterator[str]:
    """A master and workers of 1 GB as separate processes. Yields the master's URL.

    A pinned worker, with its executor and their children, runs on one processor of its own.
    """
    port = free_port()
    url = f"spark://127.0.0.1:{port}"

    def daemon(name: str, log: str, ready: str, *arguments: str, cpu: int | None = None) -> Any:
        command = [] if cpu is None else ["taskset", "--cpu-list", str(cpu)]
        command += [spark_program("spark-class"), f"org.apache.spark.deploy.{name}"]
        command += ["--host", "127.0.0.1", "--webui-port", str(free_port()), *arguments]
        quiet = {"SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false"}
        return process(command, folder / log, ready, {**env, **quiet})

    with contextlib.ExitStack() as stack:
        stack.enter_context(daemon("master.Master", "master.log", "ALIVE", "--port", str(port)))
        for i in range(workers):
            options = ["-c", str(cores), "-m", "1g", "--work-dir", f"{folder}/work{i}", url]
            cpu = sorted(os.sched_getaffinity(0))[i] if pinned else None
            ready = "Successfully registered"
            worker = daemon("worker.Worker", f"worker{i}.log", ready, *options, cpu=cpu)
            stack.enter_context(worker)
        yield url
