"""The Python UDF that gives each row's cluster, and its distance."""

from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from bwkm_spark.model.arrow import VECTOR_FIELDS
from bwkm_spark.model.predict import Predict
from bwkm_spark.spark.platform.workers import drop_zip_importers


def python_udf(x: Column, predict: Predict, is_struct: bool) -> Column:
    """An Arrow UDF from PySpark 4.1, and before that a pandas UDF."""

    def bwkm_predict(vectors: pa.Array, _: pa.Array) -> pa.Array:
        result = predict(vectors)
        drop_zip_importers()
        return result

    def from_pandas(vectors: pd.Series) -> pa.Array:
        if is_struct:
            fields = [pa.array(vectors[n], t, from_pandas=True) for n, t in VECTOR_FIELDS.items()]
            return bwkm_predict(pa.StructArray.from_arrays(fields, list(VECTOR_FIELDS)), None)
        return bwkm_predict(pa.array(vectors, pa.list_(pa.float64()), from_pandas=True), None)

    def bwkm_cluster(vectors: pd.Series, _: pd.Series) -> pd.Series:
        return from_pandas(vectors).to_pandas()

    def bwkm_cluster_and_distance(vectors: pd.Series, _: pd.Series) -> pd.DataFrame:
        return pa.RecordBatch.from_struct_array(from_pandas(vectors)).to_pandas()

    kind = predict.result_type
    functions: Any = F
    if hasattr(F, "arrow_udf"):
        udf = functions.arrow_udf(bwkm_predict, kind)
    else:
        function = bwkm_cluster_and_distance if predict.with_distance else bwkm_cluster
        udf, x = functions.pandas_udf(function, kind), x if is_struct else x.cast("array<double>")
    # A second mention keeps the array in a generated projection, which builds it much faster
    # than the UDF's operator does.
    column: Column = udf(x, x["type"] if is_struct else F.size(x))
    return column
