import pickle

import numpy as np
import pytest

from bwkm_spark.core.kmeans import DenseIndex
from bwkm_spark.core.routes.regions.grouping import with_probes
from tests.helpers import context, labels, mixture, squared_distances

WARPS = {
    "plain": lambda x: x,
    "float32": lambda x: x.astype(np.float32),
    "shifted": lambda x: x + 1.7e12,
    "tiny": lambda x: x * 1e-30,
    "huge": lambda x: x * 1e100,
    "two scales": lambda x: x + 1e12 * (np.arange(len(x)) % 2)[:, None],
    "ties": lambda x: np.round(x / 4),
}


@pytest.mark.parametrize("warp", WARPS)
@pytest.mark.parametrize("k, features", [(1, 64), (2, 64), (150, 70), (2500, 3)])
def test_the_index_equals_direct_differences(k, features, warp):
    x = WARPS[warp](mixture(k + 500, features))
    found = DenseIndex(x[:k]).search(x[-700:])
    np.testing.assert_array_equal(found.label, labels(x[-700:].astype(float), x[:k].astype(float)))
    assert found.distances == len(x[-700:]) * k


@pytest.mark.parametrize("warp", WARPS)
@pytest.mark.parametrize("count, features", [(1, 5), (3, 64)])
def test_probes_find_the_nearest_centre_of_the_nearest_regions(count, features, warp):
    x = WARPS[warp](mixture(1000, features, groups=2))
    index = with_probes(x[:200], count, context())
    probes, wide = index.probes, x.astype(float)
    nearest = np.argsort(squared_distances(wide, probes.centroids), axis=1, kind="stable")[
        :, :count
    ]
    allowed = (probes.list_ids[None, :, None] == nearest[:, None, :]).any(axis=2)
    expected = np.where(allowed, squared_distances(wide, wide[:200]), np.inf).argmin(axis=1)
    found = index.search(x)
    np.testing.assert_array_equal(found.label, expected)
    assert found.distances == allowed.sum() < 200 * len(x)
    assert [index.search(x[i : i + 1]).label[0] for i in range(50)] == expected[:50].tolist()


def test_centres_travel_as_float32_only_where_that_is_exact():
    x = mixture(300, 64)
    for centers, size in [(x, 8), (x.astype(np.float32).astype(float), 4)]:
        index = DenseIndex(centers)
        index.search(x)
        sent = pickle.dumps(index)
        assert size * x.size < len(sent) < size * x.size + 1000
        np.testing.assert_array_equal(pickle.loads(sent).centers, centers)
