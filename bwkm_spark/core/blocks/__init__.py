"""The paper's blocks: the tree, their statistics, and what they prove."""

from bwkm_spark.core.blocks.boundary import (
    Assessment,
    Measurement,
    assess,
    at_rest,
    displacement_threshold,
)
from bwkm_spark.core.blocks.cutting import BlockPartition, grow, longest_side, subdivide
from bwkm_spark.core.blocks.pruning import Candidates, find_candidates
from bwkm_spark.core.blocks.statistics import Blocks, merge, summarize
from bwkm_spark.core.blocks.tree import Tree
