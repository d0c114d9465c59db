"""Plain weighted k-means on arrays."""

from bwkm_spark.core.kmeans.assigning import Assigner
from bwkm_spark.core.kmeans.breeding import breed
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.distance import Nearest, nearest, squared_to
from bwkm_spark.core.kmeans.index import Index, Probes
from bwkm_spark.core.kmeans.lloyd import Clustering, lloyd
from bwkm_spark.core.kmeans.search import drop_centers, search, utilities
from bwkm_spark.core.kmeans.seeding import (
    as_centers,
    draw,
    forgy,
    given_centers,
    greedy_trials,
    kmeans_plus_plus,
)
from bwkm_spark.core.kmeans.sparse_index import SparseIndex, Table, index_of, table_of
