"""Finding this machine's Spark, and a Java that runs it. Run as a module, it checks the Java."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec

from bwkm_spark.core.errors import InputError

_GIVEN_SESSION = ("PYSPARK_GATEWAY_PORT", "DATABRICKS_RUNTIME_VERSION", "SPARK_REMOTE")
_INSTALL = (
    "Install Java 17:\n"
    "  Debian 12, Ubuntu:  sudo apt-get install openjdk-17-jre-headless\n"
    "  RHEL, Rocky:        sudo dnf install java-17-openjdk-headless\n"
    "  macOS:              brew install --cask temurin@17\n"
    "If it is not the default Java, set JAVA_HOME to its folder."
)


def is_given() -> bool:
    """Whether spark-submit, Databricks or SPARK_REMOTE provides the session."""
    return any(name in os.environ for name in _GIVEN_SESSION)


def is_remote(master: str | None) -> bool:
    """Whether the master is a Spark Connect server."""
    return bool(master and master.startswith("sc://"))


def find_spark(master: str | None) -> None:
    """Prefer a cluster's own Spark, under plain python. Call it before importing pyspark."""
    installed = find_spec("pyspark") if "pyspark" not in sys.modules else None
    if is_given() or "pyspark" in sys.modules or (installed and is_remote(master)):
        return
    if installed and not find_spec("py4j") and "SPARK_HOME" not in os.environ:
        raise InputError(
            "This PySpark is a Spark Connect client, which cannot start a Spark. Pass --master "
            "sc://HOST:PORT, or install the full pyspark."
        )
    import findspark

    try:
        findspark.init()
    except Exception as error:  # noqa: BLE001 - findspark raises the bare class
        raise InputError(
            f"Cannot find Spark: {error}. Install it, or correct SPARK_HOME."
        ) from None


def supported_javas(spark_version: str) -> tuple[int, ...]:
    spark = tuple(int(part) for part in spark_version.split(".")[:2])
    # Spark 3.5 starts on Java 21, but its Arrow library does not work there.
    return (8, 11, 17) if spark < (4, 0) else (17, 21) if spark < (4, 2) else (17, 21, 25)


def check_java(spark_version: str) -> None:
    home = os.environ.get("JAVA_HOME")
    java = os.path.join(home, "bin", "java") if home else "java"
    try:
        answer = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
    except OSError:
        answer = ""
    found = re.search(r'version "(?:1\.)?(\d+)', answer)
    if not found:
        where = f"in JAVA_HOME ({home})" if home else "on the PATH"
        raise InputError(f"Spark needs Java, and there is none {where}. {_INSTALL}")
    supported = supported_javas(spark_version)
    if int(found[1]) not in supported:
        raise InputError(
            f"Spark {spark_version} needs Java {' or '.join(map(str, supported))}, but {java} is "
            f"Java {found[1]}. {_INSTALL}"
        )


if __name__ == "__main__":
    import pyspark

    try:
        check_java(pyspark.__version__)
    except InputError as error:
        sys.exit(str(error))
