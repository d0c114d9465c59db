"""Submitted by test_standalone.py: each fit runs undisturbed, and then with faults in mid-pass."""

import importlib
import json
import os
import signal
from functools import partial
from pathlib import Path

import psutil
from pyspark import TaskContext
from pyspark.ml.feature import FeatureHasher
from pyspark.sql import SparkSession

from bwkm_spark import BWKMeans
from bwkm_spark.spark import shuffling, source
from bwkm_spark.spark.kernels import python
from bwkm_spark.spark.platform import sizing


def first_time(marker):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def strike(markers):
    """Fail two tasks and kill one executor, each once."""
    partition = TaskContext.get().partitionId()
    if partition < 2 and first_time(markers / f"failed-{partition}"):
        raise OSError("a passing fault")
    if partition == 3 and first_time(markers / "killed"):
        executor = next(p for p in psutil.Process().parents() if p.name() == "java")
        os.kill(executor.pid, signal.SIGKILL)


def with_faults(reducer, markers):
    """The real executor step, which dies after it has sent its blocks."""

    def task(batches):
        for message in reducer(batches):
            yield message
            strike(markers)

    return task


def faulty_step(step, owner, markers, *how):
    """Make a step that travels by value, since its class has lent its name to this function."""
    return with_faults(partial(real_step, owner.__name__, step.__name__, how), markers)


def real_step(module, name, how, batches):
    return getattr(importlib.import_module(module), name)(*how)(batches)


def with_faulty_input(rows, markers):
    """The same rows, which stop coming while Java is reducing them."""

    def relay(batches):
        for batch in batches:
            yield batch
            if "block statistics" in TaskContext.get().getLocalProperty("spark.job.description"):
                strike(markers)

    return rows.select("x", "y").mapInArrow(relay, "x double, y double")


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
    in_python = {"k": 5, "kernel": "python", **plain}
    # So few rows would be one task, and the faults need four.
    source._INPUT_PER_OUTPUT, few = 0, sizing.FEW_TASKS
    for name, owner, step, params in [
        ("blocks", python, "ReducePartition", in_python),
        ("paper", python, "ReducePartition", {"strategy": "paper", **in_python}),
        ("regions", shuffling, "Scatter", {"k": 64, "numProbes": 8, "kernel": "jvm", **plain}),
        ("sparse", shuffling, "Scatter", {"k": 5, "intermediateStorageLevel": "NONE"}),
    ]:
        markers, real = Path(name).resolve(), getattr(owner, step)
        markers.mkdir()
        sizing.FEW_TASKS = 0 if name == "paper" else few  # merged by a shuffle, or by the driver
        calm = fit(rows, params)
        setattr(owner, step, partial(faulty_step, real, owner, markers))
        Path(f"{name}.json").write_text(json.dumps([calm, fit(rows, params)]))
        setattr(owner, step, real)

    markers = Path("jvm").resolve()
    markers.mkdir()
    params = {"k": 5, "kernel": "jvm", "intermediateStorageLevel": "NONE", **plain}
    fits = [fit(each, params) for each in (rows, with_faulty_input(rows, markers))]
    Path("jvm.json").write_text(json.dumps(fits))

    # The sample alone is 1.9 MB, and spark.driver.maxResultSize is 1m.
    values = ", ".join(f"id % 3 * 9 + rand({j})" for j in range(8))
    wide = spark.range(30_000, numPartitions=2).selectExpr(f"array({values}) as features")
    Path("over the limit.json").write_text(json.dumps(BWKMeans(k=3).fit(wide).summary.clusterSizes))
