"""The search for what the training rows missed, on rows of both forms."""

import numpy as np
import pytest

from bwkm_spark.core.fitting import CostEstimate, Data, misses_far_rows
from bwkm_spark.core.kmeans import index_of
from bwkm_spark.core.matrix import Sparse, rows_of
from bwkm_spark.core.passes import CostPass, MemorySource, TrainingSet
from tests.helpers import blobs, context

CENTERS = 30 * np.eye(3, 20)
X = blobs(CENTERS, 4000)[0]
pytestmark = pytest.mark.parametrize("form", [np.asarray, Sparse.of], ids=["dense", "sparse"])


def looked_at(x, weight, form):
    """Whether far rows are missed, the clusters in doubt, and the missed rows found in them."""
    data, index = Data(MemorySource(form(x), weight), 600, 0, context()), index_of(form(CENTERS))
    sample, rate = data.sample.points, data.sample.rate
    assert sample.weight.max() == 1 and rows_of(sample.x).peaks().max() < 40
    found = index.search(sample.x)
    totals = (np.bincount(found.label, each) / rate for each in (sample.weight, found.squared))
    training = TrainingSet(np.full(3, rate), found.squared.mean(), by_distance=False)
    estimate = CostEstimate(index, training, *totals, len(sample))
    exact = data.run(CostPass((index,), data.space.measure, training))
    ids = estimate.doubtful(exact, 1e-3, most_buckets=1000)
    missed = estimate.missed_rows(data, ids, sample[:0], context())
    return misses_far_rows(exact, 1e-3), ids.tolist(), missed


def test_a_fair_sample_raises_no_doubt(form):
    assert looked_at(X, None, form) == (False, [], None)


def test_a_far_row_is_found_as_it_is(form):
    misses, ids, found = looked_at(np.r_[X, 50 * CENTERS[1:2]], None, form)
    assert (misses, ids, found.weight.tolist()) == (True, [1], [1])
    np.testing.assert_allclose(rows_of(found.x).dense(), 50 * CENTERS[1:2], atol=1e-9)


@pytest.mark.parametrize("weight, error", [(1e5, 0.02), (1500, 0.5)])
def test_a_heavy_row_outweighs_its_bucket(form, weight, error):
    """The lighter one adds too little to its cluster's weight, or cost per weight, to show."""
    misses, ids, found = looked_at(X, np.where(np.arange(len(X)) == 9000, weight, 1), form)
    assert (misses, ids, len(found)) == (False, [2], 1)
    np.testing.assert_allclose(rows_of(found.x).dense()[0], X[9000], atol=error)
