"""The time of transform and a count per cluster, beside pyspark.ml with the same centres."""

import argparse
from functools import partial
from statistics import median
from typing import Any

from pyspark.ml.feature import VectorAssembler
from pyspark.sql import DataFrame, SparkSession

from benchmarks.harness import markdown, session, timed
from benchmarks.speed import WORK, Work
from bwkm_spark import BWKMeans


def count_by_cluster(model: Any, df: DataFrame) -> None:
    model.transform(df).groupBy("prediction").count().collect()


def contest(spark: SparkSession, work: Work, repeats: int) -> list[str]:
    df = spark.read.parquet(str(work.data()))
    vectors = VectorAssembler(inputCols=df.columns, outputCol="features").transform(df)
    if work.cached:
        df = vectors = vectors.select("features").cache()
    model = BWKMeans(k=work.k, featuresCols=None if work.cached else df.columns).fit(df)
    scorers = [(model, df), (model.copy().setKernel("python"), df), (model.toMLlib(), vectors)]
    runs = [
        [timed(partial(count_by_cluster, *scorer))[0] for scorer in scorers] for _ in range(repeats)
    ]
    df.unpersist()
    ours, *others = map(median, zip(*runs, strict=True))
    return [work.title, f"{ours:.1f}", *(f"{each:.1f} ({each / ours:.1f}×)" for each in others)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    usual = ["columns", "vector", "photos", "shuffled"]
    parser.add_argument("--only", nargs="+", choices=WORK, default=usual)
    parser.add_argument("--repeats", type=int, default=3)
    job, local = parser.parse_args(), session("local[*]")
    rows = [contest(local, WORK[name], job.repeats) for name in job.only]
    print(markdown(["Work", "BWKMeans, s", "Python kernel, s", "pyspark.ml, s"], rows))
