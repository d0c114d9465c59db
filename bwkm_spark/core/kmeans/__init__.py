"""Plain weighted k-means."""

from bwkm_spark.core.kmeans.assigner import Assigner
from bwkm_spark.core.kmeans.breathing import Breather, Breathing
from bwkm_spark.core.kmeans.breeding import breed
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.dense_index import DenseIndex
from bwkm_spark.core.kmeans.distance import squared_to
from bwkm_spark.core.kmeans.index import Found, Index, Probes
from bwkm_spark.core.kmeans.lloyd import Clustering, lloyd
from bwkm_spark.core.kmeans.penalized_index import PRODUCT_ROWS, PenalizedIndex
from bwkm_spark.core.kmeans.quantization import Quantization
from bwkm_spark.core.kmeans.restarts import restarts
from bwkm_spark.core.kmeans.search import drop_centers, search, utilities
from bwkm_spark.core.kmeans.seeding import (
    KMeansPlusPlus,
    PairDistances,
    costliest,
    draw,
    forgy,
    forgy_rows,
    given_centers,
    greedy_trials,
    kmeans_plus_plus,
    spare_centers,
)
from bwkm_spark.core.kmeans.sparse_index import CenterTable, SparseIndex, center_table, index_of
