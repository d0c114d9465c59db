"""What the sparse search foresees is what the cost does."""

import numpy as np
import pytest

from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.routes.sparse import search
from bwkm_spark.core.routes.sparse.centers import origin_of
from bwkm_spark.core.routes.sparse.clustering import SearchRows, SparseClustering
from bwkm_spark.core.rows import Points
from tests.helpers import context, documents, labels, same_grouping

X, TOPIC = documents(120, topics=3, words=8)
WEIGHT, LABEL = np.arange(120) % 3 + 1.0, np.arange(120) // 7 % 4


@pytest.fixture(params=[False, True], ids=["euclidean", "cosine"])
def rows(request):
    x = X / np.linalg.norm(X, axis=1, keepdims=True) if request.param else X
    return SearchRows(Sparse.of(x), WEIGHT, context(spherical=request.param))


def centers_of(rows, label):
    x = rows.x.dense()
    means = np.array([np.average(x[label == j], 0, WEIGHT[label == j]) for j in np.unique(label)])
    return means / np.linalg.norm(means, axis=1, keepdims=True) if rows.context.spherical else means


def cost_of(rows, label):
    own = centers_of(rows, label)[np.unique(label, return_inverse=True)[1]]
    return WEIGHT @ ((rows.x.dense() - own) ** 2).sum(axis=1)


@pytest.mark.parametrize("precise", [False, True])
def test_a_partition_has_its_means_and_their_cost(rows, precise):
    state = SparseClustering.of(rows, 2 * LABEL, precise)
    assert state.label.tolist() == LABEL.tolist()
    np.testing.assert_allclose(state.table.values.T, centers_of(rows, LABEL), atol=1e-6)
    assert state.cost == pytest.approx(cost_of(rows, LABEL))


def test_a_move_costs_what_it_says(rows):
    options = SparseClustering.of(rows, LABEL, precise=True).options()
    for i, second, margin in zip(options.rows, options.second, options.margin, strict=True):
        moved = np.where(np.arange(120) == i, second, LABEL)
        assert WEIGHT[i] * margin == pytest.approx(cost_of(rows, moved) - cost_of(rows, LABEL))


def test_a_merger_costs_what_it_says(rows):
    partner, cost = SparseClustering.of(rows, LABEL, precise=True).mergers()
    for j in range(4):
        each = {i: cost_of(rows, np.where(j == LABEL, i, LABEL)) for i in range(4) if i != j}
        assert partner[j] == min(each, key=each.get)
        assert cost[j] == pytest.approx(each[partner[j]] - cost_of(rows, LABEL))


def test_a_step_neither_empties_nor_swamps_a_cluster(rows):
    state = SparseClustering.of(rows, np.where(np.arange(120) < 2, np.arange(120), 2))
    sizes = np.bincount(state.moved(state.options()).label)
    assert len(sizes) == 3 and 1 < sizes[:2].max() <= 9


@pytest.mark.parametrize("forgy", [False, True])
def test_seeds_are_rows_and_the_search_finds_the_topics(rows, forgy):
    assert len(np.unique(search.seeds(rows, 20, forgy))) == 20
    best = search.at_rest(search.improved(search.started(rows, 3, forgy), 3, 1e-3))
    assert same_grouping(best.label, TOPIC)
    assert labels(rows.x.dense(), centers_of(rows, best.label)).tolist() == best.label.tolist()


def test_sums_start_near_a_column_that_every_row_has_far_from_zero():
    time = 1.7e12 + np.arange(120)
    points = Points.of(Sparse.of(np.c_[time, np.arange(1, 121), time * (np.arange(120) > 0), X]))
    origin = origin_of(points, spherical=False)
    assert (origin.indices.tolist(), origin.values.tolist()) == ([0], [1.7e12 + 60])
    assert not len(origin_of(points, spherical=True).values)
