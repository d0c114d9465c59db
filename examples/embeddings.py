"""Near-duplicates within each cluster, and an equal sample from each. README.md has the steps."""

import sys

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F


def near_duplicates(scored: DataFrame, similarity: float = 0.98) -> DataFrame:
    """Each `id` whose cosine with a smaller id of its cluster is this high, and that `original`.

    Comparing within clusters takes about n^2 / k products, where all pairs would take n^2.
    """

    def within(cluster: pd.DataFrame) -> pd.DataFrame:
        cluster = cluster.sort_values("id")
        ids, x = cluster["id"].to_numpy(), np.stack(cluster["embedding"].to_list())
        x = x / np.linalg.norm(x, axis=1, keepdims=True)
        first = np.arange(len(x))
        for start in range(0, len(x), 1000):
            alike = x[start : start + 1000] @ x[: start + 1000].T >= similarity
            first[start : start + 1000] = alike.argmax(axis=1)
        return pd.DataFrame({"id": ids, "original": ids[first]})[first < np.arange(len(x))]

    kind = scored.schema["id"].dataType.simpleString()
    clusters = scored.select("id", "embedding", "cluster").groupBy("cluster")
    return clusters.applyInPandas(within, f"id {kind}, original {kind}")


def equal_sample(scored: DataFrame, rows: int = 100) -> DataFrame:
    """Up to so many rows of each cluster, and the same ones on every run."""
    place = F.row_number().over(Window.partitionBy("cluster").orderBy(F.xxhash64("id"), "id"))
    return scored.withColumn("place", place).where(F.col("place") <= rows).drop("place")


def main(scored_path: str, output: str) -> None:
    spark = SparkSession.builder.getOrCreate()
    scored = spark.read.parquet(scored_path)
    near_duplicates(scored).write.parquet(f"{output}/duplicates")
    unique = scored.join(spark.read.parquet(f"{output}/duplicates"), "id", "left_anti")
    equal_sample(unique).write.parquet(f"{output}/sample")


if __name__ == "__main__":
    main(*sys.argv[1:])
