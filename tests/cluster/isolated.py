"""A program whose sessions keep their JARs and files apart, as Spark 4's do by default."""

import json
import sys

from pyspark.sql import SparkSession

from bwkm_spark import BWKMeans

first = SparkSession.builder.config("spark.sql.artifact.isolation.enabled", "true").getOrCreate()
first.range(100).write.parquet("isolated")
found = []
again = SparkSession(first.sparkContext, first._jsparkSession)
cases = [(first, "jvm"), (first.newSession(), "jvm"), (again, "jvm")]
cases.append((first.newSession(), "python"))
for number, (spark, kernel) in enumerate(cases):
    rows = spark.read.parquet("isolated")
    model = BWKMeans(k=2, featuresCols=["id"], sampleSize=50, kernel=kernel).fit(rows)
    stream = model.transform(spark.readStream.schema(rows.schema).parquet("isolated")).writeStream
    stream = stream.trigger(availableNow=True).option("checkpointLocation", f"state-{number}")
    stream.start(f"scored-{number}").awaitTermination()
    for scored in (model.transform(rows), spark.read.parquet(f"scored-{number}")):
        found.append(scored.where("prediction = 0").count() - model.summary.clusterSizes[0])
json.dump(found, sys.stdout)
