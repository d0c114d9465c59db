"""What a source of rows offers, and each kind of pass that it can run."""

from bwkm_spark.core.passes.audit import Audit, Draw, DrawChecksum, hash_share
from bwkm_spark.core.passes.band import Band, BandPass
from bwkm_spark.core.passes.columns import NonZerosPass, column_moments, moments_of
from bwkm_spark.core.passes.heavy_rows import (
    MOST_COUNTERS,
    PART_BITS,
    SKETCH_DEPTH,
    HeavyRowsPass,
    SketchPass,
)
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.passes.parts import ByCluster, ByLeaf, ByPart, ByPartOrRow, label_of, shell_of
from bwkm_spark.core.passes.protocol import Pass, PassCounters, R, ShufflePass, Source
from bwkm_spark.core.passes.sampling import Sample, Snapshot, draw_sample
from bwkm_spark.core.passes.shells import ByCell, ByShell, WithGaps, flagged
from bwkm_spark.core.passes.silhouette import SilhouettePass
from bwkm_spark.core.passes.streaming import combine, folded, map_rows, reduce_rows
from bwkm_spark.core.passes.totals import BUCKETS, ClusterTotals, CostPass, SumsPass
from bwkm_spark.core.passes.training_set import TrainingSet, doublings
