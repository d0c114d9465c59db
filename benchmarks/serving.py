"""LocalModel against scikit-learn. It needs no Spark: run it where the model would be served."""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from bwkm_spark import LocalModel

_FIRST_ROW = "from bwkm_spark import LocalModel; LocalModel.load({!r}).predict({!r})"


def _medians(repeats: int, *actions: Callable[[], object]) -> list[float]:
    """Time the actions in turns."""
    seconds: list[list[float]] = [[] for _ in actions]
    for _ in range(repeats):
        for own, action in zip(seconds, actions, strict=True):
            started = time.perf_counter()
            action()
            own.append(time.perf_counter() - started)
    return [median(own) for own in seconds]


def measure(path: str, table: pd.DataFrame) -> str:
    local = LocalModel.load(path)
    names = local.featureNames or []
    numbers = [name for name in names if name in table]
    categories = [name for name in table if f"{name}=(other)" in names]
    rows = table.sample(10**6, replace=True, random_state=0)
    row = table[numbers + categories].head(1).to_dict("records")[0]
    encode = make_column_transformer(
        (StandardScaler(), numbers), (OneHotEncoder(handle_unknown="ignore"), categories)
    )
    peer = make_pipeline(encode, KMeans(len(local.clusterCenters()), random_state=0)).fit(table)
    command = [sys.executable, "-I", "-c", _FIRST_ROW.format(path, row)]
    (start,) = _medians(7, partial(subprocess.run, command, check=True))
    (one,) = _medians(2000, partial(local.predict, row))
    ours, theirs = _medians(7, partial(local.predict, rows), partial(peer.predict, rows))
    assert len(np.unique(local.predict(rows))) == len(local.clusterCenters())
    return f"| {path} | {start:.2f} | {1000 * one:.2f} | {ours:.2f} | {theirs:.2f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", help="fitted on the input, with --standardize")
    parser.add_argument("--input", default="examples/flights.csv")
    job = parser.parse_args()
    print("| Model | Start to first row, s | One row, ms | 1M rows, s | scikit-learn, s |")
    for model in job.models:
        print(measure(model, pd.read_csv(job.input)))
