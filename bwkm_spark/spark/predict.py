"""A lazy column of each row's cluster."""

from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from bwkm_spark.spark.tasks import Predict

_STRUCT = "struct<cluster: int, distance: double>"


def prediction(x: Column, predict: Predict) -> Column:
    """`predict` on an array column: as an Arrow UDF from PySpark 4.1, before that via pandas."""
    kind = _STRUCT if predict.with_distance else "int"
    functions: Any = F

    def bwkm_predict(vectors: pa.Array) -> pa.Array:
        return predict(vectors)

    def from_pandas(vectors: pd.Series) -> pa.Array:
        return predict(pa.array(vectors, pa.list_(pa.float64()), from_pandas=True))

    def bwkm_cluster(vectors: pd.Series) -> pd.Series:
        return from_pandas(vectors).to_pandas()

    def bwkm_cluster_and_distance(vectors: pd.Series) -> pd.DataFrame:
        return pa.RecordBatch.from_struct_array(from_pandas(vectors)).to_pandas()

    if hasattr(F, "arrow_udf"):
        udf = functions.arrow_udf(bwkm_predict, kind)
    else:
        function = bwkm_cluster_and_distance if predict.with_distance else bwkm_cluster
        udf, x = functions.pandas_udf(function, kind), x.cast("array<double>")
    column: Column = udf(x)
    return column
