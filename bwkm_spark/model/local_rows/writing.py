"""Adding the output columns to a pandas or Arrow table."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from bwkm_spark.model.local_rows import tables
from bwkm_spark.model.outputs import Outputs


def check_table(table: Any, outputs: Outputs) -> None:
    """Refuse what is not a table, and one that has an output's name."""
    if not tables.is_table(table):
        raise TypeError(
            f"transform takes a pandas or Arrow table, but it got a {type(table).__name__}. "
            "Give other rows to predict, and a Spark DataFrame to a BWKMeansModel."
        )
    is_pandas = tables.is_pandas(table, "DataFrame")
    outputs.check_free(map(str, table.columns) if is_pandas else table.schema.names, False)


def nearest_column(clusters: pa.ListArray, distances: pa.ListArray) -> pa.Array:
    """Pair each row's nearest clusters with their distances."""
    pairs = pa.StructArray.from_arrays([clusters.values, distances.values], ["cluster", "distance"])
    return pa.ListArray.from_arrays(clusters.offsets, pairs, mask=clusters.is_null())


def with_columns(table: Any, columns: Mapping[str, pa.Array]) -> Any:
    """Make a table of the same kind, with these columns too."""
    if not tables.is_pandas(table, "DataFrame"):
        names = [*table.schema.names, *columns]
        return type(table).from_arrays([*table.columns, *columns.values()], names)
    result = table.copy(deep=False)
    for name, column in columns.items():
        has_gaps = column.null_count and pa.types.is_integer(column.type)
        series = column.to_pandas()
        result[name] = (series.astype("Int32") if has_gaps else series).array
    return result
