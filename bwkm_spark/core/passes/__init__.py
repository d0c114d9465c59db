"""What a source of rows offers, and each kind of pass that it can run."""

from bwkm_spark.core.passes.audit import Audit, Draw, hash_share
from bwkm_spark.core.passes.columns import ColumnStats, ColumnStatsPass
from bwkm_spark.core.passes.costs import ClusterCosts, CostPass
from bwkm_spark.core.passes.evaluation import ClusterStats, ClusterStatsPass, SilhouettePass
from bwkm_spark.core.passes.memory import run_on, shuffle_on
from bwkm_spark.core.passes.parts import ByCluster, ByLeaf, ByPart, ByPartOrRow, label_of, shell_of
from bwkm_spark.core.passes.protocol import Pass, PassCounters, R, ShufflePass, Source
from bwkm_spark.core.passes.sampling import Sample, draw_sample
from bwkm_spark.core.passes.streaming import combine, map_rows, reduce_rows
from bwkm_spark.core.passes.training_set import TrainingSet
