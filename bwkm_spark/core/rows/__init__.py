"""Weighted rows, and the space in which their distances are taken."""

from bwkm_spark.core.rows.encoding import MISSING_VALUE, RESPELT, Categories, Encoding, canonical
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
from bwkm_spark.core.rows.refusals import Refusals, literal
from bwkm_spark.core.rows.space import Space, is_valid_weight
from bwkm_spark.core.rows.sparse_space import SparseSpace, space_of
