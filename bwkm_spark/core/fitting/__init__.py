"""What the routes share: the data, the loop, the stop rule, the history and the outcome."""

from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.fitting.history import History, Observer
from bwkm_spark.core.fitting.loop import ROUNDING, Review, RoundResult, run_rounds
from bwkm_spark.core.fitting.outcome import Outcome, final_order, ordered
from bwkm_spark.core.fitting.stopping import Extent, StopRule
from bwkm_spark.core.fitting.sweeping import measure_together, suggest_k
