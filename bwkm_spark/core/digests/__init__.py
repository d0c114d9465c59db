"""Digests: a bounded number of blocks that stand for any number of rows, and that merge."""

from bwkm_spark.core.digests.fitting import fit_digest, with_scale
from bwkm_spark.core.digests.moments import Moments, factors_of
from bwkm_spark.core.digests.reducing import default_capacity, reduce_to_blocks
