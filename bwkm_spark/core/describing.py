"""Describing any rows by given centres, as a fit describes its own."""

import numpy as np

from bwkm_spark.core.fitting import Data, overview_of, sample_moments
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.passes import CostPass, Source
from bwkm_spark.core.result import Description
from bwkm_spark.core.routes.balanced.request import balance_of
from bwkm_spark.core.settings import Settings

# The scores and the picture need no more rows than these.
_SAMPLE_ROWS = 100_000
# Nothing tells how many non-zeros sparse rows have, so fewer of them are sampled.
_SPARSE_ROWS = 10_000


def describe(source: Source, index: Index, settings: Settings) -> Description:
    """Sample the rows, and measure the clusters in one pass."""
    k, rows = len(index), _SAMPLE_ROWS if source.space.dense_features else _SPARSE_ROWS
    size = source.space.sample_size(k, min(settings.sample_size or rows, rows), only_a_start=False)
    data = Data(source, size, settings.seed, Context(np.random.default_rng(0)))
    totals, sample = data.run(CostPass((index,), data.space.measure)), data.sample.points
    balance, weight = None, totals.by_id(totals.weight, k)
    if settings.size_limits:
        balance = balance_of(settings, k, float(weight.sum()), sample.weight)
    return Description(
        space=data.space,
        centers=index.centers,
        cost=float(totals.costs(data.space.measure).sum()),
        sizes=totals.by_id(totals.size, k),
        weights=weight,
        skipped=data.snapshot.skipped,
        overview=overview_of(data, sample_moments(sample, data.space)),
        sample=data.every_row or sample,
        balance=balance,
    )
