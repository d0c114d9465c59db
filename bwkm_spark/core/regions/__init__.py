"""K-means within one region, where each cluster's rows meet only a few candidate centres."""

from bwkm_spark.core.regions.exchange import Exchange, Merges, Splits
from bwkm_spark.core.regions.moves import allot, grow
from bwkm_spark.core.regions.refining import ExchangeOptions, RefineEffort, exchange_centers, refine
from bwkm_spark.core.regions.region import Region
