"""Rows of numbers, dense or sparse, and the operations that both forms offer."""

from bwkm_spark.core.matrix.forms import M, Matrix, Records, rows_of, shifts, stacked
from bwkm_spark.core.matrix.sparse import Sparse
