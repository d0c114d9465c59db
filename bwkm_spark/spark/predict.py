"""The Python UDF that gives each row's cluster, and its distance."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from bwkm_spark.model.arrow import VECTOR_FIELDS
from bwkm_spark.model.groups.scoring import GroupPredict
from bwkm_spark.model.predict import Predict
from bwkm_spark.spark.platform.workers import drop_zip_importers


def python_udf(
    x: Column, predict: Predict | GroupPredict, is_struct: bool, texts: Sequence[Column] = ()
) -> Column:
    """Call `predict` on the features and any texts: by an Arrow UDF, or before 4.1 by pandas."""

    def bwkm_predict(vectors: pa.Array, _: pa.Array, *others: pa.Array) -> pa.Array:
        result = predict(vectors, *others)
        drop_zip_importers()
        return result

    def from_pandas(vectors: pd.Series, others: Sequence[pd.Series]) -> pa.Array:
        own = (pa.array(column, pa.string(), from_pandas=True) for column in others)
        if is_struct:
            fields = [pa.array(vectors[n], t, from_pandas=True) for n, t in VECTOR_FIELDS.items()]
            return bwkm_predict(pa.StructArray.from_arrays(fields, list(VECTOR_FIELDS)), None, *own)
        return bwkm_predict(pa.array(vectors, pa.list_(pa.float64()), from_pandas=True), None, *own)

    def bwkm_cluster(vectors: pd.Series, _: pd.Series) -> pd.Series:
        return from_pandas(vectors, ()).to_pandas()

    def bwkm_cluster_and_distance(
        vectors: pd.Series, _: pd.Series, *others: pd.Series
    ) -> pd.DataFrame:
        return pa.RecordBatch.from_struct_array(from_pandas(vectors, others)).to_pandas()

    kind = predict.result_type
    functions: Any = F
    if hasattr(F, "arrow_udf"):
        udf = functions.arrow_udf(bwkm_predict, kind)
    else:
        function = bwkm_cluster_and_distance if predict.with_distance else bwkm_cluster
        udf, x = functions.pandas_udf(function, kind), x if is_struct else x.cast("array<double>")
    # A second mention keeps the array in a generated projection, which builds it much faster
    # than the UDF's operator does.
    column: Column = udf(x, x["type"] if is_struct else F.size(x), *texts)
    return column
