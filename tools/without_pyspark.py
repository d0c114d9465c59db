"""python tools/without_pyspark.py DIST: copy the wheel there, less its need of PyPI's PySpark."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path


def main(dist: Path) -> None:
    built = max(dist.glob("bwkm_spark-*.whl"), key=lambda file: file.stat().st_mtime)
    target = dist / "without-pyspark"
    target.mkdir(exist_ok=True)
    wheel = [sys.executable, "-m", "wheel"]
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([*wheel, "unpack", "--dest", scratch, built], check=True)
        (metadata,) = Path(scratch).glob("*/*.dist-info/METADATA")
        metadata.write_bytes(
            re.sub(rb"(?m)^Requires-Dist: pyspark\b.*\n", b"", metadata.read_bytes())
        )
        subprocess.run([*wheel, "pack", "--dest-dir", target, metadata.parents[1]], check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
