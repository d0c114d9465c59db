"""One model for each group, beside a loop of fits and beside scikit-learn in applyInPandas.

python -m benchmarks.groups TABLE.parquet [loop] [peer] [many] [large]

A group is a run of the table's rows. Runs overlap where the table is too short.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from benchmarks import datasets
from benchmarks.harness import markdown, peak_memory, session, timed
from bwkm_spark import BWKMeans, BWKMeansModel, GroupedBWKMeans, GroupedBWKMeansModel

_K = 5
_FILE_ROWS = 1_000_000
_LARGE_ROWS = 20_000_000


def _runs(spark: SparkSession, table: str, groups: int, rows: int) -> DataFrame:
    """Read so many groups of so many rows, which are shuffled within each file."""

    def tables() -> Iterator[pa.Table]:
        x, rng = datasets.load(table), np.random.default_rng(0)
        starts = np.linspace(0, len(x) - rows, groups).astype(np.int64)
        for own in np.array_split(np.arange(groups), max(2, groups * rows // _FILE_ROWS)):
            group, offset = np.divmod(rng.permutation(len(own) * rows), rows)
            columns = x[starts[own[group]] + offset].T
            yield pa.table({"g": own[group], **{f"x{j}": c for j, c in enumerate(columns)}})

    folder = datasets.written(f"{Path(table).stem}-{groups}-groups-of-{rows}", tables())
    return spark.read.parquet(str(folder))


def _kmeans(df: DataFrame) -> BWKMeans:
    return BWKMeans(k=_K, featuresCols=df.columns[1:], standardize=True)


def _fit(df: DataFrame) -> GroupedBWKMeansModel:
    return GroupedBWKMeans(estimator=_kmeans(df), groupCols=["g"]).fit(df)


def _scikit_learn(df: DataFrame) -> pd.DataFrame:
    def fit(rows: Any) -> Any:
        from sklearn.cluster import KMeans
        from sklearn.preprocessing import StandardScaler

        x = StandardScaler().fit_transform(rows.to_numpy()[:, 1:])
        cost = KMeans(_K, n_init=10, random_state=0).fit(x).inertia_
        return pd.DataFrame({"g": rows["g"][:1], "cost": cost})

    return df.groupBy("g").applyInPandas(fit, "g long, cost double").toPandas()


def _scored(df: DataFrame) -> None:
    df.select("prediction").write.format("noop").mode("overwrite").save()


def _whole_round(df: DataFrame) -> None:
    with tempfile.TemporaryDirectory() as folder:
        _fit(df).save(f"{folder}/model")
        _scored(GroupedBWKMeansModel.load(f"{folder}/model").transform(df))


def loop(spark: SparkSession, table: str) -> str:
    """Fit, save, load and score 300 groups of 200 rows."""
    df, groups = _runs(spark, table, 300, 200), 300

    def one_by_one() -> None:
        with tempfile.TemporaryDirectory() as folder:
            for group in range(groups):
                _kmeans(df).fit(own := df.where(f"g = {group}")).save(f"{folder}/{group}")
                _scored(BWKMeansModel.load(f"{folder}/{group}").transform(own))

    ours, theirs = timed(partial(_whole_round, df))[0], timed(one_by_one)[0]
    row = [f"{theirs:.1f}", f"{ours:.1f}", f"{theirs / ours:.0f}×"]
    return markdown(["A loop, s", "Grouped, s", "Speed-up"], [row])


def peer(spark: SparkSession, table: str) -> str:
    """Fit beside ten starts of scikit-learn, in turns, and compare each group's cost."""
    rows = []
    for groups, size in [(10_000, 100), (1000, 1000)]:
        df = _runs(spark, table, groups, size)
        runs = [(timed(partial(_scikit_learn, df)), timed(partial(_fit, df))) for _ in range(3)]
        theirs, ours = np.median([[a[0], b[0]] for a, b in runs], axis=0)
        (_, costs), (_, model) = runs[0]
        both = costs.merge(model.summary.toPandas())
        above = both["trainingCost"] / both["cost"] - 1
        times = f"{theirs:.1f}", f"{ours:.1f}", f"{theirs / ours:.1f}×"
        rows.append(
            [f"{groups:,} × {size:,}", *times, f"{above.mean():+.2%}", f"{above.max():+.2%}"]
        )
    header = ["Groups × rows", "scikit-learn, s", "Ours, s", "Speed-up", "Mean cost", "Worst group"]
    return markdown(header, rows)


def many(spark: SparkSession, table: str) -> str:
    """Fit, save, load and score ever more groups of 100 rows."""
    rows = []
    for groups in (10_000, 100_000):
        df = _runs(spark, table, groups, 100)
        with peak_memory() as peak:
            seconds = timed(partial(_whole_round, df))[0]
        rows.append([f"{groups:,}", f"{seconds:.0f}", peak["driver"], peak["worker"]])
    return markdown(["Groups", "Seconds", "Driver, MB", "Worker, MB"], rows)


def large(spark: SparkSession, table: str) -> str:
    """Fit one group of 20M rows beside 1,000 small ones, and the two apart."""

    def tables() -> Iterator[pa.Table]:
        x, rng = datasets.load(table), np.random.default_rng(0)
        for _ in range(_LARGE_ROWS // _FILE_ROWS):  # each column has a little noise, or rows repeat
            own = x[rng.integers(len(x), size=_FILE_ROWS)] + rng.random((_FILE_ROWS, x.shape[1]))
            yield pa.table(
                {"g": np.full(len(own), -1), **{f"x{j}": c for j, c in enumerate(own.T)}}
            )

    big = spark.read.parquet(str(datasets.written(f"{Path(table).stem}-one-group", tables())))
    small = _runs(spark, table, 1000, 100)
    both = spark.read.parquet(*big.inputFiles(), *small.inputFiles())
    works: list[Callable[[], object]] = [
        partial(_kmeans(big).fit, big),
        partial(_fit, small),
        partial(_fit, both),
    ]
    with peak_memory() as peak:
        alone, others, together = np.median(
            [[timed(w)[0] for w in works] for _ in range(3)], axis=0
        )
    row = [
        *(f"{own:.1f}" for own in (alone, others, together)),
        f"{together / (alone + others):.2f}",
    ]
    header = ["The large one, s", "The small ones, s", "Together, s", "Ratio", "Worker, MB"]
    return markdown(header, [[*row, peak["worker"]]])


def main() -> None:
    works = {work.__name__: work for work in (loop, peer, many, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table")
    parser.add_argument("works", nargs="*", default=list(works))
    flags = parser.parse_args()
    spark = session("local[*]", memory="2g")
    warm = _runs(spark, flags.table, 8, 100)
    _whole_round(warm)
    _scikit_learn(warm)
    for name in flags.works:
        print(works[name](spark, flags.table), flush=True)


if __name__ == "__main__":
    main()
