"""Size limits: against k-means-constrained, against the plain fit, and among duplicates."""

import argparse
import math
import warnings
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from benchmarks import datasets, embeddings_data
from benchmarks.harness import markdown, peak_memory, session, timed
from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.core.arrays import Floats, Ints


def _cost(x: Floats, centers: Any, label: Ints) -> float:
    return float(((x - np.asarray(centers)[label]) ** 2).sum())


def _sizes(model: BWKMeansModel, df: DataFrame) -> str:
    """Count the labels that transform gives."""
    counts = [row[1] for row in model.transform(df).groupBy("prediction").count().collect()]
    return f"{min(counts) if len(counts) == model.getK() else 0:,} to {max(counts):,}"


def peer(spark: SparkSession, folder: Path) -> str:
    """Give k-means-constrained the same limits, its defaults, and the array in memory."""
    from k_means_constrained import KMeansConstrained

    flights = datasets.load(folder / "nycflights13.parquet", 20_000)
    work = {
        "d15112": (datasets.load(folder / "d15112.parquet"), 25),
        "nycflights13": ((flights - flights.mean(axis=0)) / flights.std(axis=0), 10),
    }
    table = []
    for name, (x, k) in work.items():
        columns = {f"x{j}": values for j, values in enumerate(x.T)}
        df = spark.read.parquet(str(datasets.written(f"sizes-{name}", [pa.table(columns)])))
        for tol in (0, 0.2):
            mean = len(x) / k
            low = min(math.ceil(mean * (1 - tol)), math.floor(mean))
            high = max(math.floor(mean * (1 + tol)), math.ceil(mean))
            ours = BWKMeans(k=k, featuresCols=df.columns, minClusterSize=low, maxClusterSize=high)
            ours.fit(df)
            runs = [timed(partial(ours.copy().setSeed(seed).fit, df)) for seed in range(5)]
            assert all(low <= size <= high for _, m in runs for size in m.summary.clusterSizes)
            theirs = KMeansConstrained(k, size_min=low, size_max=high, random_state=0)
            their_seconds = timed(partial(theirs.fit, x))[0]
            their_cost = _cost(x, theirs.cluster_centers_, theirs.labels_)
            costs = [_cost(x, m.clusterCenters(), m.predict(x)) / their_cost - 1 for _, m in runs]
            seconds = median(each for each, _ in runs)
            times = f"{seconds:.1f}", f"{their_seconds:.0f}", f"{their_seconds / seconds:.0f}×"
            title = f"{name}, {len(x):,} × {x.shape[1]}, k={k}"
            spread = f"{median(costs):+.2%} ({min(costs):+.2%} to {max(costs):+.2%})"
            table.append([title, f"{low:,} to {high:,}", *times, spread])
    header = ["Data", "Limits", "BWKMeans, s", "k-means-constrained, s", "Speed-up", "Our cost"]
    return markdown(header, table)


_AGAINST_PLAIN = [
    *("Work", "`balanceTol`", "Plain, s", "With limits, s", "Time ratio", "Passes"),
    *("Plain sizes", "Sizes", "Added cost", "Driver, MB"),
]


def _against_plain(title: str, df: DataFrame, k: int, tol: float, repeats: int) -> list[object]:
    plain = BWKMeans(k=k, featuresCols=df.columns if len(df.columns) > 1 else None)
    limited = plain.copy().setBalanceTol(tol)
    limited.copy().setK(min(k, 64)).setMaxIter(1).fit(df.sample(0.05 if k < 100 else 0.1, 0))
    with peak_memory() as peak:
        runs = [
            [timed(partial(each.setSeed(seed).fit, df)) for each in (plain, limited)]
            for seed in range(repeats)
        ]
    before, after = (median(run[i][0] for run in runs) for i in (0, 1))
    (_, free), (_, model) = runs[0]
    times = f"{before:.1f}", f"{after:.1f}", f"{after / before:.1f}×"
    passes = f"{model.summary.numPasses} against {free.summary.numPasses}"
    added = f"{model.summary.trainingCost / free.summary.trainingCost - 1:+.2%}"
    return [title, tol, *times, passes, _sizes(free, df), _sizes(model, df), added, peak["driver"]]


def tall(spark: SparkSession, folder: Path) -> str:
    table = []
    for millions, repeats in ((5, 3), (50, 1)):
        df = spark.read.parquet(str(datasets.mixture(millions * 10**6, 19)))
        table.append(_against_plain(f"{millions}M × 19, k=27", df, 27, 0, repeats))
    return markdown(_AGAINST_PLAIN, table)


def embeddings(spark: SparkSession, folder: Path) -> str:
    df = spark.read.parquet(str(embeddings_data.sentences())).select("features")
    return markdown(_AGAINST_PLAIN, [_against_plain("sentences, k=1,000", df, 1000, 0.5, 1)])


def duplicates(spark: SparkSession, folder: Path) -> str:
    table = []
    for name in ("skin", "kddcup99_10pct"):
        df = spark.read.parquet(str(folder / f"{name}.parquet"))
        most = np.unique(datasets.load(folder / f"{name}.parquet"), axis=0, return_counts=True)[1]
        for tol in (0, 0.2):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                estimator = BWKMeans(k=10, featuresCols=df.columns, balanceTol=tol)
                estimator.setHandleUnmetLimits("nearest")
                seconds, model = timed(partial(estimator.fit, df))
            said = [str(each.message) for each in caught if "size limits" in str(each.message)]
            print(*said, sep="\n")
            figures = f"{seconds:.1f}", _sizes(model, df), "no" if said else "yes"
            table.append([name, f"{most.sum():,}", f"{most.max():,}", tol, *figures])
    header = ["Data, k=10", "Rows", "Most copies", "`balanceTol`", "Seconds", "Sizes", "Met"]
    return markdown(header, table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peer, tall, embeddings, duplicates)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, default=Path(), help="has the public sets, as Parquet")
    job = parser.parse_args()
    for name in job.only:
        print(parts[name](session("local[*]"), job.data), flush=True)
