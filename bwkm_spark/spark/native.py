"""Our centres as Spark's own KMeansModel. Classic Spark only."""

import uuid
from typing import Any

from pyspark.ml.clustering import KMeansModel
from pyspark.sql import SparkSession

from bwkm_spark.core.arrays import Floats


def native_model(spark: SparkSession, centers: Floats, cosine: bool) -> KMeansModel:
    # pyspark-client has neither these nor the py4j that they import.
    from pyspark.mllib.common import _py2java
    from pyspark.mllib.linalg import DenseVector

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
