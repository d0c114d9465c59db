import numpy as np
import pytest

from bwkm_spark.core import limits
from bwkm_spark.core.engine import fit
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.settings import Settings
from tests.awkward import far_rows
from tests.helpers import SMALL_SAMPLE, assert_exact, blobs, fit_array, mixture

pytestmark = pytest.mark.parametrize("strategy", ["fast", "paper"])
both_paths = pytest.mark.parametrize("sample_size", [SMALL_SAMPLE, 10**6], ids=["passes", "whole"])
X = mixture(3000, 2)


@pytest.mark.parametrize("at", [0, 1_999_999])
def test_five_far_rows_among_two_million(strategy, at):
    case = far_rows(2_000_000, at)
    result = fit(MemorySource(case.x), Settings(k=3, strategy=strategy, max_iter=6))
    assert result.sizes.tolist() == [1_000_000, 1_000_000, 5]


@both_paths
@pytest.mark.parametrize(
    "rows", [[[1.0, 2]], [[0.1, 0.3]] * 2000, [[0.1, 2], [0.7, 1], [5, 5]] * 700]
)
def test_fewer_distinct_rows_than_k(strategy, rows, sample_size):
    with pytest.warns(UserWarning, match="k is 5, but the fit found only"):
        result = fit_array(rows, k=5, strategy=strategy, sample_size=sample_size)
    np.testing.assert_array_equal(result.centers, np.unique(rows, axis=0))
    assert result.cost == 0 and result.sizes.sum() == len(rows)


@both_paths
def test_repeated_initial_centres_become_distinct(strategy, sample_size):
    start = np.zeros((4, 2))
    result = fit_array(X, k=4, strategy=strategy, initial_centers=start, sample_size=sample_size)
    assert len(np.unique(result.centers, axis=0)) == 4 and result.sizes.all()


@both_paths
@pytest.mark.parametrize("rows", [X, X[:1]], ids=["many rows", "one row"])
def test_a_given_centre_that_gets_no_rows_stays(strategy, rows, sample_size):
    start = np.array([[0, 0], [1e3, 0], [2e3, 0], [3e3, 0]])
    result = fit_array(rows, k=4, strategy=strategy, initial_centers=start, sample_size=sample_size)
    np.testing.assert_allclose(result.centers, [rows.mean(axis=0), *start[1:]])
    assert result.sizes.tolist() == [len(rows), 0, 0, 0]


def spoiled(value, weight=1.0):
    x, weights = X.copy(), np.ones(len(X))
    x[1234, 1], weights[1234] = value, weight
    return x, weights


INVALID = [
    (spoiled(np.nan), r"'features', at position 1, holds a missing value .* the row \[.*, nan\]"),
    (spoiled(-np.inf), "holds -inf"),
    (spoiled(1, weight=-2), "Weight column 'w' holds -2"),
    (spoiled(1, weight=np.nan), "Weight column 'w' holds a missing value"),
    (spoiled(1, weight=np.inf), "Weight column 'w' holds inf"),
]


@both_paths
@pytest.mark.parametrize("rows, message", INVALID)
def test_an_invalid_row_is_refused_or_skipped(strategy, rows, message, sample_size):
    with pytest.raises(InputError, match=message):
        fit_array(*rows, strategy=strategy, sample_size=sample_size)
    result = fit_array(*rows, skip=True, strategy=strategy, sample_size=sample_size)
    assert result.skipped == 1
    assert_exact(result, np.delete(X, 1234, axis=0))


@both_paths
@pytest.mark.parametrize(
    "x, options, message",
    [
        (X[:0], {}, "no rows"),
        (X, {"weight": np.zeros(len(X))}, "All weights in column 'w' are zero"),
        (X * np.nan, {"skip": True}, "All 3,000 rows are invalid"),
        (X * 1e200, {}, "squares can overflow"),
        (spoiled(1e200)[0], {"skip": True}, r"holds 1e\+200"),
        (X * 1e-200, {}, "squared distances can vanish"),
        (X, {"weight": np.full(len(X), 1e300)}, "Divide the weights"),
        (np.vstack([X, [0, 0]]), {"cosine": True}, "zero vector"),
        (X, {"cosine": True, "standardize": True}, "cannot be combined"),
        (
            X,
            {"initial_centers": np.zeros((2, 3))},
            "length 3, but k is 2 and the rows have length 2",
        ),
        (X, {"initial_blocks": 5, "starting_blocks": 9}, "initialBlocks > startingBlocks > k"),
        (X, {"k": limits.MAX_K + 1}, "limit is 131,072"),
        (np.ones((2, limits.MAX_FEATURES + 1)), {}, "limit is 16,384.*PCA"),
        (np.ones((2, 4096)), {"k": 16_385}, "lower k to 16,384"),
    ],
)
def test_clear_errors(strategy, x, options, message, sample_size):
    with pytest.raises(InputError, match=message):
        fit_array(x, strategy=strategy, sample_size=sample_size, **options)


@pytest.mark.parametrize("change", ["grows", "values"])
def test_an_input_that_changes_is_refused(strategy, change):
    class Changing(MemorySource):
        def run(self, *how):
            result = super().run(*how)
            x = self.points.x
            self.points = MemorySource(np.vstack([x, x[:1]]) if change == "grows" else x + 1).points
            return result

    with pytest.raises(InputError, match="input changed while it was being read"):
        fit(Changing(X), Settings(k=9, strategy=strategy, sample_size=100))


def test_an_input_that_shrinks_after_it_is_counted_is_refused(strategy, monkeypatch):
    monkeypatch.setattr(MemorySource, "count", lambda _: len(X) + 1)
    with pytest.raises(InputError, match="it had 3,001 rows, and then 3,000"):
        fit_array(X, strategy=strategy, sample_size=10_000)


def test_wide_rows_get_a_smaller_sample_and_fewer_blocks(strategy, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_BYTES", 4 << 20)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 4 << 20)
    x, _ = blobs(np.eye(3, 4096) * 200, 200)
    result = fit(MemorySource(x), Settings(k=3, strategy=strategy, max_iter=4))
    assert result.passes > 1 and result.blocks * 4096 * 32 <= 4 << 20
    assert result.sizes.tolist() == [200, 200, 200]


@pytest.mark.slow
def test_ten_thousand_centres(strategy):
    x = np.random.default_rng(0).uniform(size=(21_000, 2))
    result = fit_array(
        x, k=10_000, strategy=strategy, max_iter=1, max_distances=10**9, init_repetitions=1
    )
    assert len(np.unique(result.centers, axis=0)) == 10_000 and result.sizes.sum() == len(x)


@pytest.mark.parametrize("change", ["shifted", "shuffled column", "shuffled weights"])
def test_the_first_pass_is_checked_against_the_sample(strategy, change):
    weight = np.arange(1.0, len(X) + 1)
    later = {
        "shifted": (X + 1e-9, weight),
        "shuffled column": (np.column_stack([X[:, 0], X[::-1, 1]]), weight),
        "shuffled weights": (X, weight[::-1]),
    }[change]

    class Changing(MemorySource):
        def sample(self, draw):
            sample, self.points = super().sample(draw), MemorySource(*later).points
            return sample

    with pytest.raises(InputError, match="differ from those that were sampled"):
        fit(Changing(X, weight), Settings(strategy=strategy, sample_size=100, max_iter=1))
