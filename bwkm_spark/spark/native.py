"""Our centres in Spark's own KMeansModel, which scores rows in the JVM. Classic Spark only."""

import uuid
from typing import Any

import numpy as np
from pyspark.ml.clustering import KMeansModel
from pyspark.ml.functions import array_to_vector
from pyspark.ml.linalg import VectorUDT
from pyspark.mllib.common import _py2java
from pyspark.mllib.linalg import DenseVector
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.arrays import Floats, row_norms
from bwkm_spark.core.distance import nearest
from bwkm_spark.core.limits import MAX_VALUE
from bwkm_spark.core.space import SKIP_REMEDY, Space
from bwkm_spark.spark.columns import Features
from bwkm_spark.spark.session import input_error, is_classic
from bwkm_spark.spark.tasks import Predict

# Beyond this k x d, NumPy's matrix product gains more than the trip to Python costs.
_MAX_VALUES = 2048


def native_model(spark: SparkSession, centers: Floats, cosine: bool) -> KMeansModel:
    context: Any = spark.sparkContext
    package = context._jvm.org.apache.spark
    measure = "cosine" if cosine else "euclidean"
    vectors = _py2java(context, [DenseVector(center) for center in centers])
    # The constructor that takes a distance measure needs a Java array, which this one makes.
    array = package.mllib.clustering.KMeansModel(vectors).clusterCenters()
    parent = package.mllib.clustering.KMeansModel(array, measure, 0.0, 0)
    java = package.ml.clustering.KMeansModel(f"KMeans_{uuid.uuid4().hex[:12]}", parent)
    # KMeansModel's k must be at least 2, even where it has one centre.
    model = KMeansModel(java)._set(k=max(len(centers), 2), distanceMeasure=measure)
    model._transfer_params_to_java()
    return model


def can_predict(spark: SparkSession, features: Features, predict: Predict) -> bool:
    """Whether the native model is quicker than a Python UDF, and gives the same clusters."""
    space, centers = predict.space, predict.centers
    if predict.with_distance or space.cosine or space.skip_invalid or space.scale is not None:
        return False
    # Making Vectors of columns or arrays costs more than the trip to Python.
    if features.kinds[0] != VectorUDT() or centers.size > _MAX_VALUES or not is_classic(spark):
        return False
    # It skips centres by comparing norms, which is unsafe far from the origin.
    return bool(np.sqrt(row_norms(centers).max()) < 1e4 * nearest(centers, centers).lower.min())


def with_cluster(df: DataFrame, features: Features, predict: Predict, name: str) -> DataFrame:
    vector = f"{name}_vector"
    model = native_model(df.sparkSession, predict.centers, cosine=False)
    model.setFeaturesCol(vector).setPredictionCol(name)
    return model.transform(df.withColumn(vector, _checked(features, predict.space))).drop(vector)


def _checked(features: Features, space: Space) -> Column:
    """The vector, made dense, since sparse distances are approximate; or our own error."""

    def usable(x: Column) -> Column:
        in_range = (F.array_max(x) <= MAX_VALUE) & (F.array_min(x) >= -MAX_VALUE)
        return (F.size(x) == space.features) & in_range

    vector, x = features.columns[0], features.array()
    before, after = space.wrong_length("\0").split("\0")
    wrong_length = input_error(F.lit(before), features.size().cast("string"), F.lit(after))
    invalid = input_error(
        F.lit(
            f"Column {space.columns[0]!r} holds a missing value, an infinity or a value beyond "
            f"{MAX_VALUE:g}, as in the row "
        ),
        F.coalesce(x.cast("string"), F.lit("null")),
        F.lit(f". Fill in or filter out these values, {SKIP_REMEDY}."),
    )
    dense = F.when(usable(x), x).when(features.size() != space.features, wrong_length)
    parts = F.unwrap_udt(vector)
    ready = (parts["type"] == 1) & usable(parts["values"])
    return F.when(ready, vector).otherwise(array_to_vector(dense.otherwise(invalid)))
