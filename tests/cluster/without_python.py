"""Submitted by test_without_python.py, to executors that cannot start Python."""

import json
import sys
import time
import zipfile

import numpy as np
from pyspark.sql import SparkSession

from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.model.input import Input
from bwkm_spark.spark.opening import open_source

SETTINGS = {
    "spark.ui.enabled": "false",
    "spark.sql.shuffle.partitions": "2",
    "spark.dynamicAllocation.enabled": "true",
    "spark.dynamicAllocation.shuffleTracking.enabled": "true",
    "spark.dynamicAllocation.initialExecutors": "1",
}
COLUMNS = "sin(id) + id % 5 x", "if(id % 50 = 0, null, cos(3 * id)) y", "string(id % 3) text"


def start(most_executors):
    builder = SparkSession.builder.master(sys.argv[1]).config(map=SETTINGS)
    return builder.config("spark.dynamicAllocation.maxExecutors", most_executors).getOrCreate()


def table(spark):
    return spark.range(20_000, numPartitions=16).selectExpr(*COLUMNS)


def sizes(scored):
    return np.bincount([row[0] for row in scored.select("prediction").collect()]).tolist()


def first_session(spark, found):
    rows = table(spark)
    how = {"featuresCols": ["x", "y"], "categoricalCols": ["text"], "handleInvalid": "impute"}
    estimator = BWKMeans(k=5, sampleSize=500, maxIter=1, standardize=True, **how)
    model = estimator.fit(rows)
    found["kernel"], found["sizes"] = model.summary.kernel, model.summary.clusterSizes
    found["scored"] = sizes(model.transform(rows))
    found["cost"] = model.computeCost(rows) / model.summary.trainingCost
    found["sweep"] = list(estimator.sweep(rows, [2, 3]).costs)
    found["small"] = sum(estimator.fit(rows.limit(99)).summary.clusterSizes)
    copies = rows.unionAll(rows.limit(1).crossJoin(spark.range(900)).drop("id"))
    limited = estimator.copy().setBalanceTol(0.01).fit(copies)
    found["within limits"] = sizes(limited.transform(copies))
    model.save("model")
    try:
        model.evaluate(rows)
    except ValueError as error:
        found["refusal"] = str(error)


def second_session(spark, found):
    """Its second executor joins after the kernel has been shipped."""
    with zipfile.ZipFile("own.jar", "w") as archive:
        archive.writestr("nothing", "")
    spark.sql("ADD JAR own.jar")  # Spark 4 then keeps this session's JARs apart
    rows, model = table(spark), BWKMeansModel.load("model")
    with open_source(rows, Input(["x"])) as source:
        found["tasks"] = [source.tasks]
        slow = spark.range(8, numPartitions=8).selectExpr(
            "java_method('java.lang.Thread', 'sleep', 500L)"
        )
        deadline = time.monotonic() + 120
        while spark.sparkContext.defaultParallelism < 4 and time.monotonic() < deadline:
            slow.collect()  # tasks that wait make Spark ask for an executor
        found["tasks"].append(source.tasks)
    found["after a restart"] = sizes(model.transform(rows))
    rows.write.parquet("rows")
    stream = model.transform(spark.readStream.schema(rows.schema).parquet("rows"))
    writer = stream.writeStream.trigger(availableNow=True).option("checkpointLocation", "log")
    writer.start("streamed").awaitTermination()
    found["streamed"] = sizes(spark.read.parquet("streamed"))


if __name__ == "__main__":
    found = {}
    for executors, session in enumerate([first_session, second_session], 1):
        spark = start(executors)
        session(spark, found)
        spark.stop()
    print(json.dumps(found))
