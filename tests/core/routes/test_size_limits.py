"""Fits within size limits. A sample of 400 rows makes them run real passes."""

import contextlib
import re

import numpy as np
import pytest

from bwkm_spark.core.engine import fit, sweep
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.passes import Band, MemorySource
from bwkm_spark.core.routes.balanced import measuring
from bwkm_spark.core.settings import Settings
from tests.awkward import CASES
from tests.balance import cheapest_assignment, penalized_labels, tight_groups, uneven
from tests.helpers import SMALL_SAMPLE, blobs, documents, space, spread_out, squared_distances

pytestmark = pytest.mark.filterwarnings("error")
LONG = pytest.mark.long
SAMPLES = pytest.mark.parametrize("sample_size", [None, SMALL_SAMPLE], ids=["whole", "passes"])


def source_of(x, weight=None, **how):
    column = None if weight is None else "w"
    return MemorySource(x, weight, space(x.shape[1], weight_column=column, **how))


def fit_within(x, weight=None, cosine=False, **settings):
    """Fit, and check every figure against the labels that the centres and penalties give."""
    result = fit(source_of(x, weight, cosine=cosine), Settings(**settings))
    rows, k = result.space.steps.apply(x), len(result.centers)
    label = penalized_labels(
        rows, result.centers, 0 if result.penalties is None else result.penalties
    )
    np.testing.assert_array_equal(result.index.search(rows).label, label)
    np.testing.assert_array_equal(result.sizes, np.bincount(label, minlength=k))
    np.testing.assert_allclose(result.weights, np.bincount(label, weight, k), rtol=1e-12)
    squared = ((rows - result.centers[label]) ** 2).sum(axis=1)
    cost = result.space.measure.cost_factor * (
        squared.sum() if weight is None else weight @ squared
    )
    assert result.cost == pytest.approx(cost, rel=1e-9)
    return result, label


@pytest.fixture
def narrow_band(monkeypatch):
    """The band holds a small share of the rows, as it does of a large table."""
    monkeypatch.setattr(measuring, "_LEAST_BAND_ROWS", 1500)
    monkeypatch.setattr(measuring, "_BAND_ROWS_PER_CLUSTER", 0)


@SAMPLES
@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(i, marks=LONG) for i in range(4, 8))])
def test_the_assignment_is_the_linear_programmes_optimum(seed, sample_size):
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(500, 900)), int(rng.integers(3, 14))
    x, mean = uneven(n, int(rng.integers(2, 6)), seed=seed), n / k
    limits, low, high = [
        ({"balance_tol": 0}, n // k, -(-n // k)),
        ({"balance_tol": 0.125}, np.ceil(0.875 * mean), np.floor(1.125 * mean)),
        ({"min_cluster_size": 0.9 * mean}, np.ceil(0.9 * mean), n),
        ({"max_cluster_size": 1.1 * mean}, 0, np.floor(1.1 * mean)),
    ][seed % 4]
    result, label = fit_within(x, k=k, seed=seed, sample_size=sample_size, **limits)
    expected, cost = cheapest_assignment(squared_distances(x, result.centers), low, high)
    assert result.penalties is not None and result.cost == pytest.approx(cost, rel=1e-9)
    np.testing.assert_array_equal(label, expected)
    assert not result.is_fixed_point and result.error_bound == result.cost


def test_a_small_answer_is_the_best_there_is():
    x = np.array([[0.0], [1], [2], [3], [4], [100]])
    result, _ = fit_within(x, k=2, balance_tol=0)
    np.testing.assert_allclose(result.centers, [[1], [107 / 3]])


@pytest.mark.parametrize(
    "settings",
    [
        {"k": 12},
        {"k": 12, "cosine": True},
        {"k": 12, "standardize": True},
        {"k": 12, "max_iter": 0},
        {"k": 12, "max_distances": 1},
        {"k": 12, "rel_tol": 0, "max_iter": 3},
        {"k": 3, "initial_centers": np.array([[9.0, 9, 9], [0, 0, 0], [9, 9, 9]])},
    ],
    ids=lambda settings: list(settings)[-1],
)
def test_sizes_are_equal_to_within_a_row_with_a_narrow_band(narrow_band, settings):
    result, _ = fit_within(uneven(20_003, 3), balance_tol=0, sample_size=2000, **settings)
    assert np.ptp(result.sizes) == 1


def test_wide_rows_go_by_regions():
    x = uneven(4000, 64, groups=8, apart=0.5).astype(np.float32)
    result = fit(source_of(x), Settings(k=32, balance_tol=0.1, sample_size=1000))
    assert result.route == "regions"
    label = penalized_labels(x.astype(float), result.centers.astype(float), result.penalties)
    assert np.bincount(label).tolist() == result.sizes.tolist()
    assert result.sizes.min() >= 113 and result.sizes.max() <= 137


@LONG
@SAMPLES
@pytest.mark.parametrize("limits", [{"balance_tol": 0}, {"max_cluster_size": 260}], ids=str)
def test_rows_cross_between_groups_that_lie_far_apart(limits, sample_size):
    x, _ = blobs([[0, 0], [3000, 0], [0, 1e5]], [3900, 1050, 50])
    result, _ = fit_within(x, k=20, sample_size=sample_size, **limits)
    assert result.sizes.max() <= limits.get("max_cluster_size", 250)


@LONG
@pytest.mark.parametrize(
    "name",
    [
        *("constant column", "epoch milliseconds", "times 1e-9", "times 1e100", "five far rows"),
        "signed zeros",
    ],
)
def test_awkward_rows_get_equal_clusters(name):
    result, _ = fit_within(CASES[name]().x, k=7, balance_tol=0, sample_size=2000)
    assert np.ptp(result.sizes) <= 1


def test_groups_too_far_apart_for_float64_penalties_are_refused():
    with pytest.raises(ValueError, match="outside the size limits of 571 to 572 rows.*tie"):
        fit_within(CASES["near 0 and near 1e12"]().x, k=7, balance_tol=0, sample_size=400)


def test_ties_on_a_grid_are_broken():
    x = np.indices((9, 9)).reshape(2, -1).T.astype(float)
    assert sorted(fit_within(x, k=2, balance_tol=0)[0].sizes) == [40, 41]


def test_centres_that_may_not_move_leave_a_tie_and_say_so():
    x = np.indices((9, 9)).reshape(2, -1).T.astype(float)
    given = np.array([[2.0, 4], [6, 4]])
    how = {"k": 2, "balance_tol": 0, "initial_centers": given, "max_iter": 0}
    message = "40 to 41 rows.*has 45.*has 36.*tie.* 9 of them"
    with pytest.raises(ValueError, match=f'{message}.*handleUnmetLimits="nearest"'):
        fit_within(x, **how)
    with pytest.warns(UserWarning, match=message):
        result, _ = fit_within(x, **how, handle_unmet_limits="nearest")
    np.testing.assert_array_equal(result.centers, given)


@SAMPLES
def test_limits_that_the_plain_fit_meets_change_nothing(sample_size):
    x, settings = uneven(3000), {"k": 5, "sample_size": sample_size}
    plain = fit(source_of(x), Settings(**settings))
    limits = {"min_cluster_size": plain.sizes.min(), "max_cluster_size": plain.sizes.max()}
    result, _ = fit_within(x, **settings, **limits)
    np.testing.assert_array_equal(result.centers, plain.centers)
    assert result.penalties is None
    assert (result.passes, result.error_bound) == (plain.passes, plain.error_bound)


@SAMPLES
def test_limits_apply_to_weight(sample_size):
    x, rng = uneven(3000), np.random.default_rng(0)
    weight = rng.lognormal(size=len(x)) * (rng.random(len(x)) > 0.1)
    result, _ = fit_within(x, weight, k=6, balance_tol=0.02, sample_size=sample_size)
    np.testing.assert_allclose(result.weights, weight.sum() / 6, rtol=0.02)


def test_whole_weights_act_as_repeated_rows():
    x, weight = uneven(900), np.random.default_rng(0).integers(1, 4, 900)
    settings = {"k": 4, "balance_tol": 0.05, "sample_size": SMALL_SAMPLE}
    weighted, _ = fit_within(x, 1.0 * weight, **settings)
    repeated, _ = fit_within(np.repeat(x, weight, axis=0), **settings)
    np.testing.assert_allclose(weighted.centers, repeated.centers)
    assert weighted.weights.tolist() == repeated.sizes.tolist()


def test_weights_are_as_equal_as_whole_rows_allow():
    x, weight = uneven(3000), np.random.default_rng(0).uniform(0.5, 1.5, 3000)
    result, _ = fit_within(x, weight, k=5, balance_tol=0)
    np.testing.assert_allclose(result.weights, weight.sum() / 5, atol=1.5)
    with pytest.raises(ValueError, match="in weight.*A row is never split"):
        fit_within(x, weight, k=5, balance_tol=1e-12)


@pytest.mark.parametrize("seed", [0, *(pytest.param(i, marks=LONG) for i in (1, 2))])
def test_stops_of_uneven_weight_fit_vans_with_little_to_spare(seed):
    rng = np.random.default_rng(seed)
    x, parcels = rng.normal([48.2, 11.5], 0.1, (90, 2)), 1.0 * rng.integers(1, 31, 90)
    most = int(1.03 * parcels.sum() / 12)
    result, _ = fit_within(x, parcels, k=12, max_cluster_size=most)
    assert result.weights.max() <= most
    assert result.cost < 2 * fit(source_of(x, parcels), Settings(k=12)).cost


@LONG
@pytest.mark.parametrize("noise, tol", [(0.2, 0.1), (0.02, 0)])
def test_limits_are_met_on_tight_groups_with_ten_sampled_rows_for_each_centre(noise, tol):
    x = tight_groups(3000, 256, 60, noise)
    result = fit(source_of(x), Settings(k=100, balance_tol=tol, sample_size=1000))
    label = penalized_labels(x.astype(float), result.centers.astype(float), result.penalties)
    assert np.abs(np.bincount(label, minlength=100) - 30).max() <= round(30 * tol)


@SAMPLES
@pytest.mark.parametrize("seed", range(3))
def test_equal_rows_stay_together_even_if_the_sample_misses_them(seed, sample_size):
    x = np.concatenate([uneven(3000), np.full((7000, 2), 30.0)])
    how = {"k": 4, "seed": seed, "sample_size": sample_size}
    result, _ = fit_within(x, balance_tol=0, **how)
    assert sorted(result.sizes) == [1000, 1000, 1000, 7000]
    with pytest.raises(ValueError, match="a group of 7,000 is over the limit by itself") as caught:
        fit_within(x, balance_tol=0.01, **how)
    named = re.findall(r"cluster (\d) has ([\d,]*\d)", str(caught.value))
    assert {int(i): int(n.replace(",", "")) for i, n in named} == dict(enumerate(result.sizes))


@SAMPLES
@pytest.mark.parametrize("seed", range(3))
def test_loose_limits_hold_among_many_duplicates(seed, sample_size):
    x = np.round(uneven(20_000, seed=seed) * 3)
    result, _ = fit_within(x, k=8, balance_tol=0.1, seed=seed, sample_size=sample_size)
    assert result.sizes.min() >= 2250 and result.sizes.max() <= 2750


def test_too_few_distinct_rows_are_the_cause():
    with pytest.warns(UserWarning, match="k is 3"), pytest.raises(ValueError, match="only 2 dist"):
        fit_within(np.array([[0.0]] * 9 + [[1.0]]), k=3, max_cluster_size=5)


def test_row_order_changes_nothing_within_limits(narrow_band):
    x, settings = np.round(uneven(20_000), 3), {"k": 9, "balance_tol": 0.01, "sample_size": 2000}
    first, second = (fit_within(rows, **settings)[0] for rows in (x, x[::-1]))
    np.testing.assert_allclose(first.centers, second.centers, rtol=1e-9)
    np.testing.assert_allclose(first.penalties, second.penalties, atol=1e-7)


@pytest.mark.parametrize("is_tied", [False, True])
def test_the_band_does_not_grow_with_the_rows(narrow_band, monkeypatch, is_tied):
    fetched, run = [], MemorySource.run

    def counting(*arguments):
        result, counters = run(*arguments)
        fetched.extend([len(result)] * isinstance(result, Band))
        return result, counters

    monkeypatch.setattr(MemorySource, "run", counting)
    x, settings = uneven(150_000), {"k": 6, "balance_tol": 0, "sample_size": 2000}
    if is_tied:  # a third of the rows lie on the boundary
        x[:, 0] = np.arange(len(x)) % 3
        settings |= {"k": 2, "initial_centers": np.array([[0.0, 0], [2, 0]]), "max_iter": 0}
    with pytest.raises(ValueError, match="tie") if is_tied else contextlib.nullcontext():
        fit_within(x, **settings)
    assert fetched and max(fetched) < 4000


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"min_cluster_size": 250.5}, "4 clusters .* 250.5 need 1,004, but there are 1,001 rows"),
        ({"max_cluster_size": 250}, "4 clusters .* 250 hold 1,000, .* Raise it to 251 or more"),
        ({"min_cluster_size": 9, "max_cluster_size": 8}, "is 9, which is above .* 8"),
        ({"balance_tol": 0, "num_probes": 1}, "balanceTol cannot be combined with numProbes"),
        ({"balance_tol": 0, "max_error_bound": 1}, "balanceTol .* with maxErrorBound"),
        ({"max_cluster_size": 999, "strategy": "paper"}, 'maxClusterSize .* strategy="paper"'),
    ],
)
def test_limits_that_cannot_be_had_are_refused_before_any_pass(settings, message):
    source = source_of(uneven(1001))
    with pytest.raises(ValueError, match=message):
        fit(source, Settings(k=4, **settings))
    assert source.passes == 0


def test_weights_and_skipped_rows_are_counted_before_a_refusal():
    x = uneven(1000)
    with pytest.raises(ValueError, match="need 600, but the weights in 'w' add up to 500"):
        fit(source_of(x, np.full(1000, 0.5)), Settings(k=4, min_cluster_size=150))
    x[:200] = np.nan
    with pytest.raises(ValueError, match="need 840, but there are 800 rows"):
        fit(source_of(x, skip_invalid=True), Settings(k=4, min_cluster_size=210))
    result = fit(source_of(x, skip_invalid=True), Settings(k=4, max_cluster_size=200))
    assert result.sizes.tolist() == [200] * 4


def test_sparse_rows_and_sweeps_are_refused():
    rows, _ = spread_out(documents(100)[0], 5000)
    assert isinstance(rows, Sparse)
    with pytest.raises(ValueError, match="balanceTol needs dense rows"):
        fit(MemorySource(rows), Settings(balance_tol=0.5))
    with pytest.raises(ValueError, match="A sweep cannot keep to minClusterSize"):
        sweep(source_of(uneven(100)), Settings(min_cluster_size=1), [2, 3])
