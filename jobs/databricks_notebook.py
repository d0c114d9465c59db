# Databricks notebook source
# MAGIC %md
# MAGIC # Segments with BWKMeans
# MAGIC Upload the wheel from `dist/without-pyspark/` (`make wheel`) and `examples/flights.csv` to
# MAGIC a volume, and put that volume's path in the next cell and in the `volume` widget.

# COMMAND ----------

# MAGIC %pip install /Volumes/main/default/bwkm/bwkm_spark-0.2.0-py3-none-any.whl

# COMMAND ----------

from databricks.sdk.runtime import dbutils, display, spark

from bwkm_spark import BWKMeans, BWKMeansModel

dbutils.widgets.text("volume", "/Volumes/main/default/bwkm")
volume = dbutils.widgets.get("volume")
flights = spark.read.csv(f"{volume}/flights.csv", header=True, inferSchema=True)
kmeans = BWKMeans(
    featuresCols=["dep_delay", "arr_delay", "air_time", "miles"],
    standardize=True,
    distanceCol="distance",
)

# COMMAND ----------

# MAGIC %md ## Choose k

# COMMAND ----------

sweep = kmeans.sweep(flights, range(2, 11))
model = sweep.models[sweep.suggestedK]
display(sweep)
display(model)

# COMMAND ----------

# MAGIC %md ## Score the rows, and save the model

# COMMAND ----------

display(model.transform(flights).groupBy("prediction").count().orderBy("prediction"))
model.write().overwrite().save(f"{volume}/flights-model")

# COMMAND ----------

# MAGIC %md ## Refit on other rows, and keep the ids

# COMMAND ----------

earlier = BWKMeansModel.load(f"{volume}/flights-model")
refit = kmeans.setInitialCenters(earlier.clusterCenters()).fit(flights.where("hour >= 12"))
display(refit.summary)
