"""Weighted rows, and the space in which their distances are taken."""

from bwkm_spark.core.rows.measures import (
    COSINE,
    EARTH_RADIUS,
    EUCLIDEAN,
    HAVERSINE,
    Measure,
    measure_of,
)
from bwkm_spark.core.rows.packed import PackedRows
from bwkm_spark.core.rows.points import (
    AnyPoints,
    DensePoints,
    Points,
    SparsePoints,
    distinct,
    merged,
    repeated_rows,
    row_hashes,
)
from bwkm_spark.core.rows.space import Space, SparseSpace, is_valid_weight, space_of
