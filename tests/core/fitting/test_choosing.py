"""The k that a sweep suggests."""

import numpy as np
import pytest

from bwkm_spark.core.engine import sweep
from bwkm_spark.core.fitting.choosing import suggest_k
from bwkm_spark.core.passes import MemorySource
from bwkm_spark.core.scores import SampleEvaluator
from bwkm_spark.core.settings import Settings
from tests.helpers import blobs


def suggested(x, ks):
    fits = dict(zip(ks, sweep(MemorySource(x), Settings(), list(ks)), strict=True))
    sample = SampleEvaluator(fits[max(ks)])
    silhouettes = {k: sample.score(fit.index)[1].silhouette for k, fit in fits.items()}
    return suggest_k(fits, silhouettes, sample.rows)


def planted(seed):
    """Groups of unequal sizes at least four radii apart, and a range that holds their k."""
    rng = np.random.default_rng(seed)
    k, d = int(rng.integers(2, 21)), int(np.exp(rng.uniform(np.log(2), np.log(51))))
    centers, least = [], 4 * np.sqrt(d) + 2
    while len(centers) < k:
        center = least * rng.uniform(-1, 1, d) * k ** (1 / d) * np.sqrt(2 / d)
        if all(np.linalg.norm(center - other) >= least for other in centers):
            centers.append(center)
    below = int(rng.choice([0, 8, rng.integers(9)]))
    first = max(k - below, 2)
    return blobs(centers, rng.integers(20, 200, k), seed)[0], k, range(first, first + 9)


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 60), marks=pytest.mark.long)])
def test_plain_groups_are_found_wherever_they_lie_in_the_range(seeds):
    found = [(suggested(x, ks), k) for x, k, ks in map(planted, seeds)]
    assert np.mean([own.k == k and own.stands_out for own, k in found]) >= 0.95


@pytest.mark.parametrize("features", [1, 2, 10])
@pytest.mark.parametrize("shape", ["normal", "uniform"])
def test_no_k_stands_out_in_one_group(shape, features):
    x = getattr(np.random.default_rng(0), shape)(size=(1500, features))
    assert not suggested(x, range(2, 9)).stands_out
