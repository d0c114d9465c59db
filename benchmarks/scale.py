"""How time, memory and traffic to the driver grow with rows and partitions."""

import argparse
import tempfile
from functools import partial
from statistics import median

from pyspark.sql import DataFrame

from benchmarks import datasets
from benchmarks.harness import accounting, markdown, peak_memory, session, timed
from bwkm_spark import BWKMeans, BWKMeansModel

K = 27


def fit(df: DataFrame, k: int = K) -> BWKMeansModel:
    return BWKMeans(k=k, featuresCols=df.columns, intermediateStorageLevel="NONE").fit(df)


def rows() -> str:
    inputs = {
        "5M × 19": (datasets.mixture(5_000_000, 19), K),
        "50M × 19": (datasets.mixture(50_000_000, 19), K),
        "37M × 5 pixels": (datasets.photos(), K),
    }
    spark, table = session("local[*]"), []
    fit(spark.read.parquet(str(inputs["5M × 19"][0])))
    for title, (path, k) in inputs.items():
        with peak_memory() as peak:
            seconds, model = timed(partial(fit, spark.read.parquet(str(path)), k))
        table.append([title, f"{seconds:.1f}", model.summary.numPasses, *peak.values()])
    return markdown(
        ["Input", "Seconds", "Passes", "Driver's Python, MB", "Largest worker, MB"], table
    )


def partitions() -> str:
    spark, table = session("local[*]"), []
    df = spark.read.parquet(str(datasets.mixture(1_000_000, 19)))
    for count in (8, 2000):
        with tempfile.TemporaryDirectory() as folder:
            df.repartition(count).write.parquet(f"{folder}/rows")
            # With this cost, Spark reads each file in a task of its own.
            spark.conf.set("spark.sql.files.openCostInBytes", 1 << 30)
            spread = spark.read.parquet(f"{folder}/rows")
            with accounting() as account:
                cost = fit(spread).summary.trainingCost
            table.append(
                [spread.rdd.getNumPartitions(), f"{max(account.received):,}", f"{cost:.12g}"]
            )
    spark.conf.unset("spark.sql.files.openCostInBytes")
    return markdown(["Partitions", "Bytes to the driver in a pass", "Cost"], table)


def sweep() -> str:
    spark, table = session("local[*]"), []
    for size in (100_000, 5_000_000):
        df = spark.read.parquet(str(datasets.mixture(size, 19)))
        estimator = BWKMeans(k=20, featuresCols=df.columns)
        actions = partial(estimator.fit, df), partial(estimator.sweep, df, range(2, 21))
        runs = [[timed(action)[0] for action in actions] for _ in range(3)]
        one, many = map(median, zip(*runs, strict=True))
        table.append([f"{size:,} × 19", f"{one:.1f}", f"{many:.1f}", f"{many / one:.1f}"])
    return markdown(["Input", "Fit at k=20, s", "Sweep of k=2…20, s", "Ratio"], table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rows, sweep, partitions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        print(parts[name](), flush=True)
