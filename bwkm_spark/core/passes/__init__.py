"""What a source of rows offers, and each kind of pass that it can run."""

from bwkm_spark.core.passes.audit import Audit, Draw
from bwkm_spark.core.passes.costs import Measure
from bwkm_spark.core.passes.memory import run_on
from bwkm_spark.core.passes.parts import ByCluster, ByLeaf, ByPart, ByPartOrRow, label_of, shell_of
from bwkm_spark.core.passes.protocol import Ledger, Pass, Source
from bwkm_spark.core.passes.sampling import Sample, draw_sample
from bwkm_spark.core.passes.streaming import combine, empty_result, reduce_rows
