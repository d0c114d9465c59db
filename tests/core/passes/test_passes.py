"""Each kernel against a slow, obvious version."""

import numpy as np
import pytest

from bwkm_spark.core.blocks.cutting import grow
from bwkm_spark.core.blocks.pruning import find_candidates
from bwkm_spark.core.blocks.statistics import merge
from bwkm_spark.core.kmeans import DenseIndex, index_of
from bwkm_spark.core.matrix import Sparse, rows_of
from bwkm_spark.core.passes import (
    ByLeaf,
    ByPart,
    ClusterTotals,
    CostPass,
    MemorySource,
    NonZerosPass,
    PassCounters,
    SilhouettePass,
    SumsPass,
    reduce_rows,
)
from bwkm_spark.core.rows import EUCLIDEAN
from bwkm_spark.core.rows.points import Points
from tests.helpers import context, cost, labels, mixture, space

rng = np.random.default_rng


@pytest.mark.parametrize("k", [5, 400])
def test_candidate_lists_change_only_the_work(k):
    x = np.round(mixture(30_000, 2) * 20)
    seen, centers = x[:5000], np.unique(x[:k], axis=0)  # later rows fall outside the box too
    tree = grow(Points.of(seen), 2000).tree
    lists = find_candidates(tree, seen.min(axis=0), seen.max(axis=0), centers, 150.0, context())
    plain, pruned = (
        ByPart(tree, centers=centers, candidates=c, reach=150.0).keys(x) for c in (None, lists)
    )
    np.testing.assert_array_equal(pruned[0], plain[0])
    assert pruned[1] < plain[1] / 3


def test_a_pass_holds_a_bounded_number_of_blocks(monkeypatch):
    x = mixture(20_000, 2)
    plan = ByPart(grow(Points.of(x), 3000).tree, centers=x[:4])
    whole = MemorySource(x).run(plan, space(2))[0]
    monkeypatch.setattr("bwkm_spark.core.limits.BLOCK_BYTES", 88 * 1000)
    monkeypatch.setattr("bwkm_spark.core.passes.streaming._CHUNK_ROWS", 200)
    pieces = list(reduce_rows(plan, space(2), [Points.of(x)], PassCounters()))
    assert len(pieces) > 10 and max(map(len, pieces)) < 1000
    np.testing.assert_array_equal(merge(pieces).count, whole.count)
    np.testing.assert_allclose(merge(pieces).scatter, whole.scatter, atol=1e-12)


def test_several_sets_of_centres_are_measured_in_one_pass():
    x, weight = mixture(3000, 2), rng(0).uniform(size=3000)
    sets = x[:3], np.concatenate([x[5:9], [[1e6, 0]]])
    job = CostPass(tuple(map(DenseIndex, sets)), EUCLIDEAN)
    costs, counters = MemorySource(x, weight).run(job, space(2))
    for centers, own in zip(sets, job.by_set(costs), strict=True):
        sizes, total = own.by_id(own.size, len(centers)), own.cost.sum()
        assert sizes.tolist() == np.bincount(labels(x, centers), minlength=len(centers)).tolist()
        assert total == pytest.approx(cost(x, centers, weight))
    assert (counters.rows, counters.distances) == (3000, 3000 * 8)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_each_result_comes_back_from_its_declared_layout(is_sparse):
    x = Sparse.of(mixture(50, 3)) if is_sparse else mixture(50, 3)
    index, own_space = index_of(x[:2], None, False), space(3, sparse=is_sparse)
    silhouette = SilhouettePass(index, np.arange(2), index, np.full(2, 25.0), np.ones(2))
    jobs = [CostPass((index,), EUCLIDEAN), NonZerosPass(), silhouette]
    for job in jobs if is_sparse else [*jobs, ByLeaf()]:
        result, layout = job.reduce(Points.of(x))[0], job.layout(own_space)
        again = layout.unpack(layout.pack(result).tobytes())
        assert len(result) and type(again) is type(result)
        for name, values in vars(result).items():
            assert getattr(again, name).dtype == values.dtype
            np.testing.assert_array_equal(getattr(again, name), values)


@pytest.mark.parametrize("tasks", [1, 100])
@pytest.mark.parametrize("form", [np.asarray, Sparse.of], ids=["dense", "sparse"])
def test_both_passes_give_each_clusters_totals(monkeypatch, form, tasks):
    monkeypatch.setattr("bwkm_spark.core.passes.streaming._CHUNK_ROWS", 70)
    monkeypatch.setattr("bwkm_spark.core.passes.totals._HELD_BYTES", 500)
    x, weight = np.round(mixture(500, 4)), rng(0).uniform(size=500)
    centers = np.r_[x[:2], [np.full(4, 99.0)], x[2:4]]
    index, source, label = (
        index_of(form(centers)),
        MemorySource(form(x), weight),
        labels(x, centers),
    )
    costs = source.run(CostPass((index,), EUCLIDEAN), source.space)[0]
    sums = ClusterTotals.concat(
        source.shuffle(SumsPass(index, tasks, EUCLIDEAN), source.space, None, None)[0]
    )
    means = rows_of(sums.means(index.origins(sums.key))).dense()
    assert costs.key.tolist() == sums.key.tolist() == [0, 1, 3, 4]
    for place, j in enumerate(sums.key):
        w, squared = weight[label == j], ((x[label == j] - centers[j]) ** 2).sum(axis=1)
        expected = len(w), w.sum(), w @ squared, np.sqrt(squared).sum(), squared.max()
        for totals in (costs, sums):
            found = totals.size, totals.weight, totals.cost, totals.length, totals.reach
            np.testing.assert_allclose(np.array(found)[:, place], expected)
        np.testing.assert_allclose(means[place], np.average(x[label == j], axis=0, weights=w))
