"""The sparse route on the in-memory source. A small sample makes it run real passes."""

from dataclasses import replace

import numpy as np
import pytest

from bwkm_spark.core import engine, limits
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.routes.sparse import missed_rows
from bwkm_spark.core.routes.sparse.centers import SparseSolver
from bwkm_spark.core.settings import Settings
from tests.helpers import (
    SMALL_SAMPLE,
    assert_exact,
    cost,
    documents,
    labels,
    same_grouping,
    space,
    spread_out,
)

WIDTH = 1 << 24
X, TOPIC = documents(3000)
UNIT = X / np.linalg.norm(X, axis=1, keepdims=True)
everywhere = pytest.mark.parametrize("sample_size", [SMALL_SAMPLE, None], ids=["passes", "driver"])


def source(x, weight=None, cosine=False, skip=False):
    own = space(WIDTH, sparse=True, weight_column="w", cosine=cosine, skip_invalid=skip)
    return MemorySource(spread_out(x, WIDTH)[0], weight, own)


def fit_sparse(x, weight=None, cosine=False, skip=False, **settings):
    """With its centres in the columns of x."""
    settings = Settings(**{"sample_size": SMALL_SAMPLE, **settings})
    result = engine.fit(source(x, weight, cosine, skip), settings)
    return replace(result, centers=result.centers.dense(spread_out(x, WIDTH)[1]))


@everywhere
@pytest.mark.parametrize("cosine", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_topics_are_found_at_an_exact_cost(sample_size, cosine, seed):
    result = fit_sparse(X, cosine=cosine, k=6, seed=seed, sample_size=sample_size)
    assert_exact(replace(result, cost=result.cost * (1 + cosine)), UNIT if cosine else X)
    assert same_grouping(labels(UNIT if cosine else X, result.centers), TOPIC)
    assert result.centers.tolist() == sorted(result.centers.tolist())
    assert sum(entry.distances for entry in result.history) == result.distances


def test_many_topics_of_unequal_size():
    x, topic = documents(12_000, topics=40, words=25)
    kept = np.random.default_rng(0).uniform(size=len(x)) < 0.15 + topic / 40
    result = fit_sparse(x[kept], cosine=True, k=40, sample_size=None)
    assert sorted(result.sizes) == sorted(np.bincount(topic[kept]))


@pytest.mark.parametrize("row", range(3))
def test_a_far_or_heavy_sparse_row_gets_its_centre(row):
    is_it = np.arange(len(X)) == row
    far, heavy = X * np.where(is_it, 300, 1)[:, None], np.where(is_it, 5000, 1.0)
    assert cost(far[is_it], fit_sparse(far, k=7).centers) == 0
    assert cost(X[is_it], fit_sparse(X, heavy, k=7).centers) < 0.01


def test_after_a_search_that_does_harm_the_steps_go_on_from_the_best_round(monkeypatch):
    plain, searches = fit_sparse(X, k=6), iter([missed_rows.FAR_ROWS])
    solve = SparseSolver.solve
    monkeypatch.setattr(missed_rows.MissedRowSearch, "due", lambda *_: next(searches, None))
    monkeypatch.setattr(missed_rows.MissedRowSearch, "run", lambda *_: True)
    monkeypatch.setattr(
        SparseSolver, "solve", lambda *how: how[1].x[:6] if len(how) > 3 else solve(*how)
    )
    result = fit_sparse(X, k=6)
    assert [entry.accepted for entry in result.history[:3]] == [True, False, True]
    np.testing.assert_array_equal(result.centers, plain.centers)


def test_directions_that_cancel_or_coincide():
    opposite = fit_sparse(np.array([[0, 2.0], [0, -3]]), cosine=True, k=1)
    assert (opposite.cost, np.linalg.norm(opposite.centers)) == (2, 1)
    with pytest.warns(UserWarning, match="only 2 distinct"):
        assert fit_sparse(np.array([[0, 2.0], [0, 4], [3, 0]]), cosine=True, k=3).cost == 0


@everywhere
@pytest.mark.parametrize(
    "value, message",
    [(np.nan, "position 0, holds a missing"), (0, "zero vector"), (np.inf, "holds inf")],
)
def test_an_invalid_sparse_row_is_refused_or_skipped(sample_size, value, message):
    x = np.r_[X, [np.r_[value, np.zeros(X.shape[1] - 1)]]]
    with pytest.raises(ValueError, match=message):
        fit_sparse(x, cosine=True, sample_size=sample_size)
    result = fit_sparse(x, cosine=True, skip=True, sample_size=sample_size)
    assert (result.skipped, result.sizes.sum()) == (1, len(X))


@everywhere
def test_too_many_columns_in_use_are_refused_before_any_search(monkeypatch, sample_size):
    monkeypatch.setattr(limits, "MAX_CENTER_VALUES", 5000)
    monkeypatch.setattr("bwkm_spark.core.routes.sparse.centers.search", None)
    with pytest.raises(ValueError, match="3 centres x 2,000 or more columns.*minDF.*at most 2 "):
        engine.fit(MemorySource(Sparse.of(np.eye(2000))), Settings(k=3, sample_size=sample_size))


def test_probes_have_no_effect_on_sparse_rows():
    np.testing.assert_array_equal(
        fit_sparse(X, k=10, num_probes=1).centers, fit_sparse(X, k=10).centers
    )
