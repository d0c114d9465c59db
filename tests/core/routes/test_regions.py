"""The route by regions on the in-memory source. With a small sample, it trains in passes."""

import numpy as np
import pytest

from bwkm_spark.core import engine, limits
from bwkm_spark.core.kmeans import DenseIndex
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.routes.regions import plan, rounds, start
from bwkm_spark.core.settings import Settings
from tests.helpers import assert_exact, blobs, cost, fit_array, labels, mixture

X = mixture(6000, 64, groups=50)
K = 70
everywhere = pytest.mark.parametrize("sample_size", [400, 10**6], ids=["executors", "driver"])


@pytest.fixture
def forced(monkeypatch):
    """Any fit takes the route."""
    monkeypatch.setattr(engine, "_is_wide", lambda *_: True)


@pytest.fixture
def sampled(monkeypatch):
    """Only 40 rows for each centre train."""
    monkeypatch.setattr(plan, "_ROWS_PER_CENTER", (40, 40))


def blocks_route(monkeypatch, x, **settings):
    with monkeypatch.context() as patch:
        patch.setattr(engine, "_needs_regions", lambda *_: False)
        return fit_array(x, **settings)


@pytest.mark.parametrize(
    "k, features, sampled_rows, wide",
    [
        (31, 64, 400, False),
        (32, 63, 400, False),
        (32, 64, 1500, True),
        (300, 39, 700, False),
        (300, 40, 700, True),
        (300, 40, 1500, False),
    ],
)
def test_shape_chooses_the_route(k, features, sampled_rows, wide):
    result = fit_array(mixture(1500, features), k=k, max_iter=1, sample_size=sampled_rows)
    assert result.route == ("regions" if wide else "blocks")
    assert (result.history[0].boundary_blocks == 0 and result.blocks == k) == wide


@everywhere
def test_a_fit_is_exact_and_as_good_as_that_of_the_blocks(monkeypatch, sample_size):
    result = fit_array(X, k=K, sample_size=sample_size)
    assert_exact(result, X)
    assert result.centers.tolist() == sorted(result.centers.tolist()) and result.sizes.all()
    assert result.cost < blocks_route(monkeypatch, X, k=K, sample_size=sample_size).cost
    assert sum(entry.distances for entry in result.history) == result.distances


@pytest.mark.parametrize("features", [2, 64])
def test_every_true_cluster_is_found(forced, features):
    rng = np.random.default_rng(0)
    grid = np.pad(np.indices((20, 15)).reshape(2, -1).T, ((0, 0), (0, features - 2)))
    sizes = rng.integers(20, 200, 300)
    x = blobs(grid * 60, sizes)[0]
    assert fit_array(x, k=300, sample_size=9000).cost < 1.01 * cost(x, grid * 60)


def test_centres_move_to_the_region_that_needs_them(forced, monkeypatch):
    """The start gives nearly all of them to one of two like halves."""
    half = np.random.default_rng(0).uniform(size=(8000, 3))
    x, real = np.concatenate([half, half + 10]), start.first_clusters

    def lopsided(sample, *how):
        return real(sample.where((sample.x[:, 0] < 5) | (np.arange(len(sample)) % 50 == 0)), *how)

    def apart(centers, *_):
        return (centers[:, 0] > 5).astype(int)

    monkeypatch.setattr(start, "first_clusters", lopsided)
    monkeypatch.setattr(rounds, "balanced_regions", apart)
    assert 45 <= (fit_array(x, k=100, sample_size=3000).centers[:, 0] > 5).sum() <= 55


@pytest.mark.long
@pytest.mark.parametrize(
    "warp",
    [lambda x: x + 1.7e12, lambda x: x * 1e-30, lambda x: x * 1e100],
    ids=["shifted", "tiny", "huge"],
)
def test_offsets_and_units_cost_nothing(warp):
    result, unit = fit_array(warp(X), k=K), warp(np.ones(1)) - warp(np.zeros(1))
    assert result.cost / unit**2 < 1.01 * fit_array(X, k=K).cost


def test_groups_far_apart_and_a_column_that_dwarfs_the_rest():
    x = X.copy()
    x[:, 0] += 1e11 * (np.arange(len(x)) % 2)
    halves = sum(fit_array(X[i::2], k=K).cost for i in (0, 1))
    assert fit_array(x, k=2 * K).cost < 1.05 * halves


@pytest.mark.parametrize("is_sampled", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_far_rows_are_found_by_regions(request, is_sampled, seed):
    if is_sampled:
        request.getfixturevalue("sampled")
    x = np.concatenate(
        [mixture(30_000, 64, groups=30), 500 + mixture(3, 64), -mixture(1, 64) - 900]
    )
    result = fit_array(x, k=40, seed=seed)
    assert result.sizes[labels(x[-4:], result.centers)].tolist() == [3, 3, 3, 1]
    assert_exact(result, x)


def test_a_heavy_row_that_did_not_train_gets_its_centre(sampled):
    x = mixture(30_000, 64, groups=30)
    for heavy in range(3):
        weight = np.where(np.arange(len(x)) == heavy, 20_000, 1.0)
        centers = fit_array(x, weight, k=40).centers
        assert cost(x[[heavy]], centers) < 0.1


def test_a_cluster_too_large_for_a_region_trains_on_part_of_its_rows(monkeypatch):
    x = np.concatenate([X, X[0] + 1e-3 * mixture(20_000, 64)])
    whole = fit_array(x, k=K)
    monkeypatch.setattr(plan, "_REGION_VALUES", 64 * 2000)
    sizes, gathered = [], plan.TrainingPlan.shares
    monkeypatch.setattr(
        plan.TrainingPlan, "shares", lambda *how: sizes.append(gathered(*how)) or sizes[-1]
    )
    result = fit_array(x, k=K)
    assert sizes[0].min() < 0.2 and result.cost < 1.1 * whole.cost
    assert_exact(result, x)


def test_with_probes_the_cost_is_that_of_the_labels_they_give():
    x = mixture(8000, 64, groups=2)
    result = fit_array(x, k=300, num_probes=2, sample_size=2000)
    label = DenseIndex(result.centers, result.probes).search(x).label
    assert 0.3 < (label == labels(x, result.centers)).mean() < 1
    assert result.sizes.tolist() == np.bincount(label, minlength=300).tolist()
    assert result.cost == pytest.approx(((x - result.centers[label]) ** 2).sum())


def test_many_float32_centres_stay_narrow(monkeypatch):
    monkeypatch.setattr(plan, "BLOCK_CENTER_VALUES", 1000)
    narrow = X.astype(np.float32).astype(float)
    for x, dtype in [(narrow, np.float32), (X, np.float64), (np.round(X) + 1e7, np.float64)]:
        result = fit_array(x, k=K)
        assert result.centers.dtype == dtype
        assert_exact(result, x)


def test_a_sweep_with_probes(sampled):
    x, ks = np.concatenate([X, [np.full(64, 400.0)]]), [2, 3, 7, 40, 41, 42]
    fits = engine.sweep(MemorySource(x), Settings(sample_size=2000, num_probes=2), ks)
    for k, result in zip(ks, fits, strict=True):
        label = DenseIndex(result.centers, result.probes).search(x).label
        assert len(result.centers) == k and result.sizes[label[-1]] == 1
        assert result.cost == pytest.approx(((x - result.centers[label]) ** 2).sum())
    assert [f.cost for f in fits] == sorted((f.cost for f in fits), reverse=True)


@pytest.mark.slow
def test_the_largest_k():
    x = np.random.default_rng(0).uniform(size=(140_000, 2))
    result = fit_array(x, k=limits.MAX_K, num_probes=1, max_iter=0)
    assert len(np.unique(result.centers, axis=0)) == limits.MAX_K and result.sizes.sum() == len(x)


def test_limits_of_the_paper_and_of_spark_connect():
    for settings in ({"k": limits.BLOCK_K + 1}, {"num_probes": 2}):
        with pytest.raises(ValueError, match="takes no numProbes, k up to 20,000"):
            fit_array(X, strategy="paper", **settings)
    source = MemorySource(X)
    source.center_bytes = 64 * 4 * 50
    with pytest.raises(ValueError, match="Spark Connect carries.*lower k to 50"):
        engine.fit(source, Settings(k=51))
    assert source.passes == 0
    with pytest.raises(
        ValueError, match="lower k to 25, or twice that if the features are float32"
    ):
        engine.fit(source, Settings(k=50))


@pytest.mark.parametrize("settings", [{}, {"max_iter": 0}, {"tol": 1e3}])
def test_the_last_estimate_is_close_to_the_exact_cost(settings):
    """All rows train, so it misses only the rows that have crossed to another region."""
    result = fit_array(X, k=K, **settings)
    estimate = result.history[-1].weighted_error
    assert result.cost == pytest.approx(estimate, rel=1e-3)
    assert result.error_bound == result.cost


def test_the_executors_refine_a_start_that_the_driver_only_seeds(monkeypatch):
    usual = fit_array(X, k=K, sample_size=400)
    for module in (plan, start):
        monkeypatch.setattr(module, "DRIVER_WORK", 1e4)
    monkeypatch.setattr(plan, "_ROUGH_ROWS", 20)
    rough = fit_array(X, k=K, sample_size=400, max_iter=1)
    assert_exact(rough, X)
    assert rough.rounds == 1 and rough.passes == 4  # the sample, the start, a round and the cost
    assert len(rough.centers) == K and rough.cost < 1.01 * usual.cost
