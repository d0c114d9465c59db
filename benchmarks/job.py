"""Whole runs of `bwkm fit`, from the start of Python to its end."""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import pandas as pd

from benchmarks.harness import markdown, timed

_COUNT = """
from pyspark.sql import SparkSession
spark = SparkSession.builder.getOrCreate()
spark.read.csv("examples/flights.csv", header=True, inferSchema=True).count()
spark.stop()
"""


def contest(title: str, ours: list[str], other: list[str], repeats: int) -> list[str]:
    def seconds(arguments: list[str]) -> float:
        command = [sys.executable, *arguments]
        return timed(partial(subprocess.run, command, check=True, capture_output=True))[0]

    runs = [(seconds(ours), seconds(other)) for _ in range(repeats)]
    first, second = map(median, zip(*runs, strict=True))
    return [title, f"{first:.1f}", f"{second:.1f}", f"{first / second:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parquet", nargs="*", type=Path, help="each is also fitted as a CSV file")
    parser.add_argument("--k", default="10")
    parser.add_argument("--repeats", type=int, default=3)
    job = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        fit = ["-m", "bwkm_spark", "fit", "--output", f"{scratch}/fit", "--overwrite"]
        demo, title = [*fit, "--config", "conf/fit.yaml"], "the demo, against a count of its file"
        rows = [contest(title, demo, ["-c", _COUNT], job.repeats)]
        for path in job.parquet:
            pd.read_parquet(path).to_csv(text := f"{scratch}/rows.csv", index=False)
            csv, parquet = ([*fit, "--k", job.k, "--input", str(own)] for own in (text, path))
            rows.append(contest(f"{path.stem} as CSV, against Parquet", csv, parquet, job.repeats))
    print(markdown(["Work", "Seconds", "The other, s", "Time ratio"], rows))


if __name__ == "__main__":
    main()
