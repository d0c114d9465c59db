"""What a row's features are: its columns, and the steps that make a point of their values."""

from bwkm_spark.core.features.categories import RESPELT, Categories, canonical, check_whole
from bwkm_spark.core.features.column_stats import ColumnStats
from bwkm_spark.core.features.column_steps import ColumnSteps
from bwkm_spark.core.features.elementary import signed_exp, signed_log
from bwkm_spark.core.features.places import as_place, check_place
from bwkm_spark.core.features.steps import (
    MISSING_VALUE,
    Fill,
    Log,
    Normalize,
    OneHot,
    Scale,
    Sphere,
    Step,
    Weigh,
)
