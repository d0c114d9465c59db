"""What the strategies' loops share."""

from bwkm_spark.core.fitting.data import Data
from bwkm_spark.core.fitting.history import History, Observer
from bwkm_spark.core.fitting.outcome import Outcome, ordered
from bwkm_spark.core.fitting.stopping import StopRule
