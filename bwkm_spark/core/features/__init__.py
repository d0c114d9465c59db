"""What a row's features are: its columns, and the steps that make a point of their values."""

from bwkm_spark.core.features.categories import RESPELT, Categories, canonical
from bwkm_spark.core.features.column_stats import ColumnStats
from bwkm_spark.core.features.column_steps import ColumnSteps
from bwkm_spark.core.features.steps import MISSING_VALUE, Fill, Normalize, OneHot, Scale, Step
