"""What the routes share: the data, the loop, the stop rule, the history and the outcome."""

from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.fitting.history import History, Observer
from bwkm_spark.core.fitting.loop import ROUNDING, Extent, Review, RoundResult, StopRule, run_rounds
from bwkm_spark.core.fitting.missed_rows import TINY, CostEstimate, misses_far_rows
from bwkm_spark.core.fitting.outcome import (
    PREVIEW_ROWS,
    fit_of_blocks,
    make_fit,
    ordered,
    overview_of,
    sample_moments,
    with_spreads,
)
from bwkm_spark.core.fitting.scaling import learn_scale, precision_of, scale_of
from bwkm_spark.core.fitting.sweeping import measure_together
