"""What holds on every route, on the in-memory source."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from bwkm_spark.core import engine
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.routes.regions import plan
from bwkm_spark.core.settings import Settings
from tests.awkward import CASES
from tests.helpers import (
    SMALL_SAMPLE,
    assert_exact,
    blobs,
    cost,
    documents,
    labels,
    lloyd_step,
    mixture,
    same_grouping,
    space,
    spread_out,
)

everywhere = pytest.mark.parametrize("sample_size", [SMALL_SAMPLE, 10**6], ids=["passes", "driver"])
_WIDTH = 1 << 24


@dataclass(frozen=True)
class Route:
    """A route, with rows and a k that suit it."""

    name: str
    x: np.ndarray
    k: int

    @property
    def has_boxes(self):
        return self.name in ("blocks", "paper")

    def fit(self, x=None, weight=None, **how):
        """Fit dense rows on this route. The centres come back dense, in the columns of x."""
        return self._run(lambda *own: [engine.fit(*own)], x, weight, **how)[0]

    def sweep(self, x, ks, **how):
        return self._run(lambda *own: engine.sweep(*own, ks), x, None, **how)

    def _run(self, action, x, weight, cosine=False, start=None, **settings):
        x = np.asarray(self.x if x is None else x)
        strategy = "paper" if self.name == "paper" else "fast"
        usual = {"k": self.k, "sample_size": SMALL_SAMPLE, "strategy": strategy}
        rows, places = spread_out(x, _WIDTH) if self.name == "sparse" else (x, None)
        if start is not None:
            given = start if places is None else spread_out(start, _WIDTH)[0]
            usual |= {"k": len(start), "initial_centers": given}
        source = MemorySource(
            rows, weight, space(rows.shape[1], cosine, isinstance(rows, Sparse), weight_column="w")
        )
        fits = action(source, Settings(**{**usual, **settings}))
        assert {fit.route for fit in fits} == {self.name}
        return [f if places is None else replace(f, centers=f.centers.dense(places)) for f in fits]


ROUTES = [
    Route("blocks", mixture(8000, 3), 9),
    Route("paper", mixture(8000, 3), 9),
    Route("regions", mixture(6000, 64, groups=50), 70),
    Route("sparse", documents(3000)[0], 10),
]


@pytest.fixture(params=ROUTES, ids=lambda route: route.name)
def route(request, monkeypatch):
    """Any rows take the route, whatever their shape."""
    monkeypatch.setattr(engine, "_is_wide", lambda *_: request.param.name == "regions")
    return request.param


@pytest.fixture
def few_train(monkeypatch):
    """With regions, only 40 rows for each centre train."""
    monkeypatch.setattr(plan, "_ROWS_PER_CENTER", (40, 40))


def unit(x):
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def stretched(x):
    return x * np.random.default_rng(0).uniform(0.1, 50, (len(x), 1))


@everywhere
@pytest.mark.parametrize("name", CASES)
def test_known_answers(route, name, sample_size):
    case = CASES[name]()
    for seed in range(4 if route.has_boxes else 2):
        result = route.fit(case.x, case.weight, k=case.k, seed=seed, sample_size=sample_size)
        case.check(result.centers, result.cost, result.sizes)


@everywhere
def test_weights_equal_repeated_rows(route, few_train, sample_size):
    # A row of weight 0 still widens a block's box, and so can change where it is cut.
    least = int(route.has_boxes)
    times = np.random.default_rng(0).integers(least, least + 4, len(route.x))
    weighted = route.fit(weight=times, sample_size=sample_size)
    repeated = route.fit(np.repeat(route.x, times, axis=0), sample_size=sample_size)
    np.testing.assert_allclose(weighted.centers, repeated.centers, rtol=1e-9)
    assert weighted.cost == pytest.approx(repeated.cost)
    assert_exact(weighted, route.x, times)


@pytest.mark.parametrize(
    "setting, reason",
    [
        ({"max_iter": 0}, "maxIter"),
        ({"max_iter": 1, "rel_tol": 1e-9}, "maxIter"),
        ({"max_distances": 1000}, "maxDistances"),
        ({"max_seconds": 1e-9}, "maxSeconds"),
        ({"tol": 10.0}, "tol"),
        ({"error_tol": 1e8}, "errorTol"),
        ({"max_error_bound": 1e12}, "maxErrorBound"),
    ],
)
def test_every_stop_is_named_and_exact(route, setting, reason):
    if reason in ("tol", "errorTol") and not route.has_boxes:  # wide rows lie further apart
        setting = {name: 100 * value for name, value in setting.items()}
    if reason == "maxErrorBound" and not route.has_boxes:
        with pytest.raises(ValueError, match=f"maxErrorBound needs blocks.*'{route.name}'"):
            route.fit(**setting)
        return
    result = route.fit(**setting)
    assert result.stop_reason == reason and result.rounds <= 2 and not result.is_fixed_point
    assert len(np.unique(result.centers, axis=0)) == route.k
    assert result.centers.tolist() == sorted(result.centers.tolist())
    assert sum(entry.distances for entry in result.history) == result.distances
    assert_exact(result, route.x)


def test_other_seedings_converge_too(route):
    result = route.fit(init_mode="random", n_init=2)
    assert result.stop_reason == ("maxIter" if route.name == "paper" else "relTol")
    assert len(np.unique(result.centers, axis=0)) == route.k
    assert_exact(result, route.x)


@pytest.mark.parametrize("sample_size", [2, 10**4])
@pytest.mark.parametrize("times, more", [(0, 1), (1, -1), (1, 0), (1, 1), (2, 3)])
@pytest.mark.filterwarnings("ignore:k is")
def test_about_as_many_distinct_rows_as_centres(route, times, more, sample_size):
    distinct = times * route.k + more
    x = np.tile(np.r_[0 * route.x[:1], route.x[: distinct - 1]], (9, 1))
    result = route.fit(x, sample_size=sample_size)
    assert len(np.unique(result.centers, axis=0)) == min(distinct, route.k) and result.sizes.all()
    assert (result.cost == 0) == (distinct <= route.k)
    assert_exact(result, x)


@pytest.mark.parametrize("seed, cosine", [(0, False), (1, True), (2, False), (3, False)])
def test_row_order_changes_nothing(route, request, monkeypatch, seed, cosine):
    """Nor do the rows' type, the size of a chunk or the number of tasks. A grid has many ties."""
    if seed > 1:
        request.getfixturevalue("few_train")
    x = np.round(3 * route.x) if route.has_boxes else np.tile(np.round(route.x[::3]), (2, 1))
    x, how = x[x.any(axis=1)], {"seed": seed, "cosine": cosine, "k": max(route.k, 15)}
    first = route.fit(x, **how)
    monkeypatch.setattr("bwkm_spark.core.passes.streaming._CHUNK_ROWS", 333)
    monkeypatch.setattr("bwkm_spark.core.passes.totals._HELD_BYTES", 6000)
    monkeypatch.setattr(MemorySource, "tasks", 16)
    second = route.fit(np.random.default_rng(1).permutation(x).astype(np.float32), **how)
    rounding = 0 if route.name == "regions" else 1e-11
    np.testing.assert_allclose(first.centers, second.centers, rounding, rounding * route.has_boxes)
    assert (first.sizes.tolist(), first.distances) == (second.sizes.tolist(), second.distances)


def test_a_constant_column_stays_exact_and_the_input_is_untouched(route):
    x = np.column_stack([np.full(len(route.x), 0.1), route.x])
    before = x.copy()
    centers = route.fit(x).centers
    assert (centers[:, 0] == 0.1).all()
    assert centers.tolist() == sorted(centers.tolist())
    np.testing.assert_array_equal(x, before)


def test_cosine_centres_are_directions(route):
    result = route.fit(stretched(route.x), cosine=True)
    np.testing.assert_allclose(np.linalg.norm(result.centers, axis=1), 1)
    assert result.cost == pytest.approx((1 - (unit(route.x) @ result.centers.T).max(axis=1)).sum())


@everywhere
@pytest.mark.parametrize("cosine", [False, True])
def test_exact_mode_proves_a_fixed_point(route, cosine, sample_size):
    x = unit(route.x[:3000]) if cosine else route.x[:3000]
    how = {"cosine": cosine, "rel_tol": 0, "sample_size": sample_size}
    early, result = (route.fit(stretched(x) if cosine else x, max_iter=n, **how) for n in (1, 300))
    assert (result.is_fixed_point, result.stop_reason) == (True, "fixedPoint")
    for proven in (fit for fit in (early, result) if fit.is_fixed_point):
        means = lloyd_step(x, proven.centers)
        np.testing.assert_allclose(proven.centers, unit(means) if cosine else means, atol=1e-10)
    if route.name == "regions" or (route.name == "sparse" and sample_size == SMALL_SAMPLE):
        assert (early.is_fixed_point, early.stop_reason) == (False, "maxIter")


@everywhere
def test_standardize_equals_scaling_first(route, sample_size):
    n, d = route.x.shape
    x = np.c_[route.x * np.logspace(-6, 6, d), np.full(n, 7.3), np.zeros(n)]
    scaled, how = x / np.r_[x[:, :-2].std(axis=0), 1, 1], {"sample_size": sample_size}
    result = route.fit(x, standardize=True, **how)
    assert_exact(result, scaled)
    if route.name == "sparse":
        topics = route.fit(x, standardize=True, k=6, **how).centers
        assert same_grouping(labels(scaled, topics), documents(n)[1])
    elif route.name != "paper":  # which has no search, and may take another optimum
        assert result.cost < 1.01 * route.fit(scaled, **how).cost


@everywhere
def test_given_centres_keep_their_ids(route, few_train, sample_size):
    k = route.k
    truth = 40 * np.eye(k)[np.random.default_rng(0).permutation(k)]
    sizes = [2] + [20_000 // k] * (k - 1)  # a small sample misses the first
    (x, _), given, how = blobs(truth, sizes), truth + 0.5, {"sample_size": sample_size}
    result = route.fit(x, start=given, **how)
    assert result.sizes.tolist() == sizes
    assert route.name == "regions" or result.cost < 1.01 * cost(x, truth)  # there, 40 rows train
    np.testing.assert_array_equal(route.fit(x, start=given, max_iter=0, **how).centers, given)

    given = np.insert(given, [3, 5], [given[2], np.full(k, 1e4)], axis=0)  # a repeat, and no rows
    result = route.fit(x, start=given, **how)
    assert len(np.unique(result.centers, axis=0)) == k + 2
    np.testing.assert_array_equal(result.centers[6], given[6])
    assert np.flatnonzero(result.sizes == 0).tolist() == [6]
    kept = labels(truth, result.centers) == np.delete(np.arange(k + 2), [3, 6])
    assert kept.sum() >= k - 2


@pytest.mark.parametrize("route", ROUTES[:1] + ROUTES[2:], indirect=True, ids=lambda own: own.name)
@pytest.mark.parametrize("sample_size", [2000, 10**6], ids=["passes", "driver"])
def test_a_sweep_is_exact_and_its_costs_never_rise(route, few_train, sample_size):
    x = np.r_[route.x, [np.full(route.x.shape[1], 400.0)]]
    ks = [1, 2, 3, 7, *range(route.k // 2 + 5, route.k // 2 + 8)]
    fits = route.sweep(x, ks, sample_size=sample_size)
    for k, result in zip(ks, fits, strict=True):
        assert len(result.centers) == k
        assert k == 1 or result.sizes[labels(x[-1:], result.centers)] == 1
        assert_exact(result, x)
    assert [fit.cost for fit in fits] == sorted((fit.cost for fit in fits), reverse=True)
