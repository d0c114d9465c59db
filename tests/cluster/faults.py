"""Submitted by test_standalone.py: each fit runs undisturbed, and then with faults in mid-pass."""

import json
import os
import signal
import types
from pathlib import Path

import psutil
from pyspark import TaskContext
from pyspark.ml.feature import FeatureHasher
from pyspark.sql import SparkSession

from bwkm_spark import BWKMeans
from bwkm_spark.spark import shuffling, source


def first_time(marker):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def with_faults(reducer, markers):
    """The real executor step, which dies after it has sent its blocks."""

    def task(batches):
        for message in reducer(batches):
            yield message
            partition = TaskContext.get().partitionId()
            if partition < 2 and first_time(markers / f"failed-{partition}"):
                raise OSError("a passing fault")
            if partition == 3 and first_time(markers / "killed"):
                executor = next(p for p in psutil.Process().parents() if p.name() == "java")
                os.kill(executor.pid, signal.SIGKILL)

    return task


def fit(df, params):
    model = BWKMeans(sampleSize=500, maxIter=1, **params).fit(df)
    summary = model.summary
    centers = [center.tolist() for center in model.clusterCenters()]
    return {
        "centers": centers,
        "cost": summary.trainingCost,
        "sizes": summary.clusterSizes,
        "distances": summary.numDistances,
    }


if __name__ == "__main__":
    spark = SparkSession.builder.config("spark.sql.shuffle.partitions", "2").getOrCreate()
    rows = spark.range(30_000, numPartitions=4).selectExpr("sin(id) + id % 5 x", "cos(3 * id) y")
    rows = FeatureHasher(numFeatures=512, inputCols=["x", "y"], outputCol="features").transform(
        rows
    )
    plain = {"featuresCols": ["x", "y"]}
    # So few rows would be one task, and the faults need four.
    source._INPUT_PER_OUTPUT, few = 0, source._FEW_TASKS
    for name, owner, step, params in [
        ("blocks", source, "ReducePartition", {"k": 5, **plain}),
        ("paper", source, "ReducePartition", {"k": 5, "strategy": "paper", **plain}),
        ("regions", shuffling, "Scatter", {"k": 64, "numProbes": 8, **plain}),
        ("sparse", shuffling, "Scatter", {"k": 5, "intermediateStorageLevel": "NONE"}),
    ]:
        markers, real = Path(name).resolve(), getattr(owner, step)
        markers.mkdir()
        source._FEW_TASKS = 0 if name == "paper" else few  # merged by a shuffle, or by the driver
        calm = fit(rows, params)
        faulty = types.SimpleNamespace(**vars(shuffling)) if owner is shuffling else source
        setattr(faulty, step, lambda *how, m=markers, real=real: with_faults(real(*how), m))
        source.shuffling = faulty if owner is shuffling else shuffling
        Path(f"{name}.json").write_text(json.dumps([calm, fit(rows, params)]))
        setattr(faulty, step, real)

    # The sample alone is 1.9 MB, and spark.driver.maxResultSize is 1m.
    values = ", ".join(f"id % 3 * 9 + rand({j})" for j in range(8))
    wide = spark.range(30_000, numPartitions=2).selectExpr(f"array({values}) as features")
    Path("over the limit.json").write_text(json.dumps(BWKMeans(k=3).fit(wide).summary.clusterSizes))
