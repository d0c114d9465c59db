"""K-means with limits on the clusters' sizes, which a penalty for each centre enforces."""

from bwkm_spark.core.balancing.lloyd import MOST_LISTED, Balanced
from bwkm_spark.core.balancing.packing import packed
from bwkm_spark.core.balancing.penalties import solve_penalties
from bwkm_spark.core.balancing.ranking import LISTED, NEAR, drawn_centers, rankings, shortlists_of
from bwkm_spark.core.balancing.search import search_balanced
from bwkm_spark.core.balancing.shortlists import Shortlists
from bwkm_spark.core.balancing.size_limits import SizeLimits
