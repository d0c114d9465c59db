"""What a first scan finds out about the columns, from which a fit learns its steps."""

from dataclasses import dataclass

from bwkm_spark.core.arrays import Floats, Mask
from bwkm_spark.core.features.categories import Categories


@dataclass(frozen=True)
class ColumnStats:
    rows: int  # valid or not
    means: Floats  # (numbers,)
    std: Floats  # (numbers,) with missing values filled
    has_values: Mask  # (numbers,) whether any row with weight has one; if not, its mean is 0
    missing: int  # cells
    categories: tuple[Categories, ...]  # by categorical column
