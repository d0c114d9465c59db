# Databricks notebook source
# MAGIC %md
# MAGIC # Segments with BWKMeans
# MAGIC From a Delta table to a report and a served model. Upload the wheel from
# MAGIC `dist/without-pyspark/` (`make wheel`) and `examples/flights.csv` to a volume, and put that
# MAGIC volume's path in the next cell and in the `volume` widget.

# COMMAND ----------

# MAGIC %pip install onnx /Volumes/main/default/bwkm/bwkm_spark-0.3.0-py3-none-any.whl

# COMMAND ----------

from pathlib import Path

from databricks.sdk.runtime import dbutils, display, spark

from bwkm_spark import BWKMeans, LocalModel

dbutils.widgets.text("volume", "/Volumes/main/default/bwkm")
dbutils.widgets.text("table", "main.default.bwkm_flights")
volume, table = dbutils.widgets.get("volume"), dbutils.widgets.get("table")

# COMMAND ----------

# MAGIC %md ## A table
# MAGIC It is made from the example file, unless it exists.

# COMMAND ----------

if not spark.catalog.tableExists(table):
    rows = spark.read.csv(f"{volume}/flights.csv", header=True, inferSchema=True)
    rows.write.format("delta").saveAsTable(table)
flights = spark.table(table)

# COMMAND ----------

# MAGIC %md ## Choose k, and read the report

# COMMAND ----------

kmeans = BWKMeans(
    featuresCols=["dep_delay", "arr_delay", "air_time", "miles"],
    categoricalCols=["origin"],
    standardize=True,
    showProgress=True,
)
sweep = kmeans.sweep(flights, range(2, 11))
model = sweep.models[sweep.suggestedK]
report = sweep.report(flights)
report.save(f"{volume}/flights-report.html")
display(report)

# COMMAND ----------

# MAGIC %md ## The flights that fit their segment least

# COMMAND ----------

scored = model.setOutlierScoreCol("outlier").transform(flights)
display(scored.orderBy("outlier", ascending=False).limit(5))

# COMMAND ----------

# MAGIC %md ## Serve it without Spark

# COMMAND ----------

model.write().overwrite().save(f"{volume}/flights-model")
local = LocalModel.load(f"{volume}/flights-model")
flight = {"dep_delay": 95, "arr_delay": 80, "air_time": 140, "miles": 950, "origin": "JFK"}
segment = local.predict(flight)
Path(f"{volume}/flights.onnx").write_bytes(local.toONNX().SerializeToString())
print(f"That flight is in segment {segment}.")
