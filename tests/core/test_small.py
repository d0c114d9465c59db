import numpy as np
import pytest

from bwkm_spark.core.passes import MemorySource
from bwkm_spark.core.settings import Settings
from bwkm_spark.core.small import fit_each
from tests.helpers import assert_exact, blobs, fit_array, lloyd_step, mixture, same_grouping, space


def fit_small(x, weight=None, cosine=False, **settings):
    source = MemorySource(np.asarray(x, float), weight, space(np.shape(x)[1], cosine))
    return fit_each(source, Settings(**settings), None)[0]


@pytest.mark.parametrize("rows, k", [(30, 1), (100, 5), (1000, 8), (200, 20)])
def test_many_starts_are_as_good_as_the_engine(rows, k):
    x, weight = mixture(rows, 4), np.random.default_rng(0).integers(0, 4, rows).astype(float)
    fit = fit_small(x, weight, k=k)
    assert fit.route == "starts" and fit.cost <= 1.02 * fit_array(x, weight, k=k).cost
    assert_exact(fit, x, weight)
    np.testing.assert_allclose(fit.centers, lloyd_step(x, fit.centers, weight), atol=1e-12)


def test_order_changes_nothing_and_weights_act_as_repeated_rows():
    x, rng = np.rint(mixture(200, 3)), np.random.default_rng(0)
    weight = rng.integers(1, 4, 200)
    repeated = fit_small(rng.permutation(x.repeat(weight, axis=0)), k=6, standardize=True)
    np.testing.assert_array_equal(
        repeated.centers, fit_small(x, weight, k=6, standardize=True).centers
    )


@pytest.mark.parametrize("far", [1e3, 1e6, 1e12, 1e100])
def test_a_far_row_hides_no_near_cluster(far):
    x, truth = blobs([[0, 0], [0, 9], [9, 0]], 20)
    fit = fit_small(np.r_[x, [[far, 0]]] + 1e8, k=4)
    assert sorted(fit.sizes) == [1, 20, 20, 20] and same_grouping(
        fit.index.search(x + 1e8).label, truth
    )


def test_directions_get_unit_centres():
    x = mixture(150, 5)
    fit = fit_small(x, cosine=True, k=4)
    np.testing.assert_allclose(np.linalg.norm(fit.centers, axis=1), 1)
    assert fit.route == "starts" and fit.cost <= 1.001 * fit_array(x, cosine=True, k=4).cost


def test_what_only_the_engine_does_goes_to_it():
    x = mixture(60, 2)
    assert fit_small(x, k=3, balance_tol=0.0).sizes.tolist() == [20] * 3
    assert fit_small(x, k=3, max_iter=0).stop_reason == "maxIter"
    with pytest.raises(ValueError, match="squared distances can vanish"):
        fit_small(1e-170 * x)
