"""Describing any rows by given centres, as a fit describes its own."""

import numpy as np

from bwkm_spark.core.blocks import summarize
from bwkm_spark.core.fitting import Data, profile_of
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.matrix import Matrix
from bwkm_spark.core.passes import CostPass, Source, moments_of
from bwkm_spark.core.result import Balance, Description
from bwkm_spark.core.routes.balanced.request import is_whole, size_range
from bwkm_spark.core.settings import Settings

# Nothing tells how many non-zeros sparse rows have, so fewer of them are sampled.
_SAMPLE_ROWS, _SPARSE_ROWS = 100_000, 10_000


def describe(source: Source, index: Index, scale: Matrix | None, settings: Settings) -> Description:
    """Sample the rows, and measure the clusters in one pass."""
    k, rows = len(index), _SAMPLE_ROWS if source.space.dense_features else _SPARSE_ROWS
    size = source.space.sample_size(k, min(settings.sample_size or rows, rows), only_a_start=False)
    data = Data(source, size, settings.seed, Context(np.random.default_rng(0)))
    data.scale_by(scale)
    totals, sample = data.run(CostPass((index,))), data.sample.points
    if data.space.dense_features:
        mean, std = summarize(sample.widened(), np.zeros(len(sample), np.int64)).moments()
        profile = profile_of(data, (mean, std))
    else:
        moments = moments_of(sample)
        profile = profile_of(data, (moments[:1], moments[1:]))
    balance, weight = None, totals.by_id(totals.weight, k)
    if settings.size_limits:
        total = float(weight.sum())
        balance = Balance(*size_range(settings, k, total, is_whole(total, sample.weight)), weight)
    return Description(
        space=data.space,
        centers=index.centers,
        cost=data.space.cost_factor * float(totals.cost.sum()),
        sizes=totals.by_id(totals.size, k),
        skipped=data.snapshot.skipped,
        profile=profile,
        sample=data.every_row or sample,
        balance=balance,
    )
