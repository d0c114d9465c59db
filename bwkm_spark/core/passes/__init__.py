"""What a source of rows offers, and each kind of pass that it can run."""

from bwkm_spark.core.passes.audit import Audit, Draw, hash_share
from bwkm_spark.core.passes.columns import ByColumn, Columns
from bwkm_spark.core.passes.costs import Costs, Measure
from bwkm_spark.core.passes.judging import Judging, Totalling, Totals
from bwkm_spark.core.passes.memory import regroup_on, run_on
from bwkm_spark.core.passes.parts import ByCluster, ByLeaf, ByPart, ByPartOrRow, label_of, shell_of
from bwkm_spark.core.passes.protocol import Ledger, Pass, R, Regrouping, Source
from bwkm_spark.core.passes.sampling import Sample, draw_sample
from bwkm_spark.core.passes.streaming import combine, empty_result, map_rows, reduce_rows
from bwkm_spark.core.passes.training_set import TrainingSet
