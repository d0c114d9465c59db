import csv
from dataclasses import dataclass
from pathlib import Path

import pytest

from bwkm_spark.job.cli import main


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
