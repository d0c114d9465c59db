import numpy as np
import pytest
from sklearn.cluster import KMeans

from benchmarks.experiment import baselines, published, report, runs
from benchmarks.experiment.__main__ import cases_of
from benchmarks.experiment.shortcuts import ClusterSums, GrowingSource
from bwkm_spark.core import limits
from bwkm_spark.core.engine import fit
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings


def rows(n, d=3):
    rng = np.random.default_rng(0)
    return 1e4 + rng.normal(size=(n, d)) + 2 * rng.integers(3, size=(n, d))


def context(seed=0):
    return Context(np.random.default_rng(seed), prune=False)


def plain_step(x, centers):
    squared = ((x[:, None] - centers) ** 2).sum(axis=2)
    label = squared.argmin(axis=1)
    means = np.array([x[label == i].mean(axis=0) for i in range(len(centers))])
    return squared.min(axis=1).sum(), np.bincount(label), means


@pytest.mark.parametrize("k", [1, 2, 7])
def test_a_tally_is_exact_however_far_the_centres_move(k):
    x, rng = rows(40_000), np.random.default_rng(1)
    tally, centers = ClusterSums(x), x[:k]
    for size in [0, 1e-4, 0.01, 0.03, 0.1, 0.001, 0.5, 0.02, 0.05, 0.1]:
        centers = centers + size * rng.normal(size=centers.shape)
        for found, expected in zip(tally.step(centers), plain_step(x, centers), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_the_quick_lloyd_counts_and_ends_as_the_plain_one():
    x, counted = rows(20_000), context()
    first, last = baselines.full_lloyd(x, x[:5], counted)
    steps, rest = divmod(counted.distances, len(x) * 5)
    plain = KMeans(5, init=x[:5], n_init=1, max_iter=steps, tol=0).fit(x)
    assert (plain.n_iter_, rest) == (steps, 0)
    assert (first, last) == pytest.approx((plain_step(x, x[:5])[0], plain.inertia_), rel=1e-9)
    assert plain_step(x, plain_step(x, plain.cluster_centers_)[2])[0] > (1 - 1e-5) * last


def test_lloyd_from_equal_seeds_uses_all_its_centres():
    x = np.repeat([[0.0], [1.0], [5.0]], 3000, axis=0)
    assert baselines.full_lloyd(x, x[:3], context())[1] == pytest.approx(0, abs=1e-9)


def test_the_growing_source_changes_no_round():
    x, settings = rows(30_000), Settings(k=5, strategy="paper", sample_size=2000, max_iter=8)
    quick, plain = (fit(source(x), settings) for source in (GrowingSource, MemorySource))
    np.testing.assert_allclose(quick.centers, plain.centers, rtol=1e-12)
    assert (quick.distances, len(quick.history)) == (plain.distances, 8)


@pytest.mark.parametrize("size, least", [(100, 200), (1000, 100)])
def test_mini_batch_never_stops_in_its_first_batches(size, least):
    points = Points.of(rows(40_000))
    for seed in range(10):
        baselines.mini_batch(points, 3, size, counted := context(seed))
        assert counted.distances > (least + baselines.PATIENCE) * size * 3


def test_the_published_algorithm_ends_at_a_fixed_point_of_lloyd():
    x = rows(3000, 2)
    *_, centers = published.bwkm(x, Settings(k=4, max_iter=100), context())
    np.testing.assert_allclose(plain_step(x, centers)[2], centers, rtol=1e-12)


def test_a_budget_and_one_percent_are_read_from_the_mean_curve():
    peers = {name: [(900, 110.0)] for name in runs.PEERS} | {"KM++": [(5000, 100.0)]}
    one = {**peers, "paper": [(10, 150.0), (800, 104.0), (1000, 101.5), (3000, 100.0)]}
    other = {**peers, "MB 100": [(850, 120.0)], "paper": [(30, 130.0), (600, 100.0)]}
    case = report.Case("rows", (1, 1), 3, [one, other])
    assert report.budget_of(case.runs) == 850
    assert case.excess("paper", 850) == pytest.approx([0.4, 0.02])
    assert case.needs("paper") == 800
    assert case.needs("FKM") is None


def test_the_limit_on_blocks_is_lifted_where_it_keeps_a_method_from_one_percent(
    tmp_path, monkeypatch
):
    x = rows(2000, 16)
    monkeypatch.setattr(runs, "BLOCKS", 20)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1)
    (case,) = cases_of("rows", x, 1, tmp_path, 1, [9])
    for method in ("paper", "published"):
        capped = runs.run(x, 9, 0, method, blocks=20)
        assert case.runs[0][method][-1][1] < 0.97 * capped[method][-1][1]


def test_an_interrupted_experiment_resumes(tmp_path, monkeypatch):
    x, real, done = rows(300, 2), runs.run, []
    whole = report.tables(cases_of("rows", x, 1, tmp_path / "whole", 1))

    def interrupted(*how):
        done.append(how[1:])
        if len(done) == 20:
            raise KeyboardInterrupt
        return real(*how)

    monkeypatch.setattr(runs, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cases_of("rows", x, 1, tmp_path, 1)
    assert report.tables(cases_of("rows", x, 1, tmp_path, 1)) == whole
    assert len(done) == len(set(done)) + 1
    assert report.tables(cases_of("rows", x[::-1] ** 2, 1, tmp_path, 1)) != whole
