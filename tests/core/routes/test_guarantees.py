"""What holds on every route, on the in-memory source."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from bwkm_spark.core import engine
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.routes.regions import plan
from bwkm_spark.core.rows import Space, SparseSpace
from bwkm_spark.core.settings import Settings
from tests.awkward import CASES
from tests.helpers import (
    SMALL_SAMPLE,
    assert_exact,
    documents,
    mixture,
    spread_out,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*errorBound is the cost")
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

    def fit(self, x=None, weight=None, **settings):
        """Fit dense rows on this route. The centres come back dense, in the columns of x."""
        x = np.asarray(self.x if x is None else x)
        strategy = "paper" if self.name == "paper" else "fast"
        usual = {"k": self.k, "sample_size": SMALL_SAMPLE, "strategy": strategy}
        rows, places = spread_out(x, _WIDTH) if self.name == "sparse" else (x, None)
        space = (Space if places is None else SparseSpace)(rows.shape[1], weight_column="w")
        result = engine.fit(MemorySource(rows, weight, space), Settings(**{**usual, **settings}))
        assert result.route == self.name
        return result if places is None else replace(result, centers=result.centers.dense(places))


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


@everywhere
@pytest.mark.parametrize("name", CASES)
def test_known_answers(route, name, sample_size):
    case = CASES[name]()
    for seed in range(4 if route.has_boxes else 2):
        result = route.fit(case.x, case.weight, k=case.k, seed=seed, sample_size=sample_size)
        case.check(result.centers, result.cost, result.sizes)


@everywhere
def test_weights_equal_repeated_rows(route, monkeypatch, sample_size):
    monkeypatch.setattr(plan, "_ROWS_PER_CENTER", (40, 40))  # so that only some rows train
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
    result = route.fit(**setting)
    assert result.stop_reason == reason and result.rounds <= 2 and not result.is_fixed_point
    assert len(np.unique(result.centers, axis=0)) == route.k
    assert result.centers.tolist() == sorted(result.centers.tolist())
    assert sum(entry.distances for entry in result.history) == result.distances
    assert_exact(result, route.x)


def test_other_seedings_converge_too(route):
    result = route.fit(forgy=True, n_init=2)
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
