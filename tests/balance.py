"""Slow, obvious versions of what size limits compute."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.helpers import squared_distances


def penalized_labels(x, centers, penalties):
    return (squared_distances(x, centers) + penalties).argmin(axis=1)


def cheapest_assignment(squared, low, high):
    """The labels and the cost of the transportation problem's optimum, by HiGHS."""
    n, k = squared.shape
    by_row = sparse.kron(sparse.eye(n), np.ones((1, k)))
    by_cluster = sparse.kron(np.ones((1, n)), sparse.eye(k))
    found = linprog(
        squared.ravel(),
        A_ub=sparse.vstack([by_cluster, -by_cluster]),
        b_ub=np.repeat([min(high, n), -low], k),
        A_eq=by_row,
        b_eq=np.ones(n),
    )
    assert found.success
    return found.x.reshape(n, k).argmax(axis=1), found.fun


def uneven(rows, features=2, groups=5, seed=0, apart=4.0):
    """Groups whose sizes halve from one to the next, so that a plain fit is far from even."""
    rng = np.random.default_rng(seed)
    shares = 0.5 ** np.arange(groups)
    group = rng.choice(groups, rows, p=shares / shares.sum())
    return apart * rng.normal(size=(groups, features))[group] + rng.normal(size=(rows, features))


def tight_groups(rows, features, groups, noise, seed=0):
    """Embeddings in groups whose sizes follow a power law."""
    rng = np.random.default_rng(seed)
    middles = rng.normal(size=(groups, features))[np.minimum(rng.zipf(1.3, rows), groups) - 1]
    return (middles + noise * rng.normal(size=(rows, features))).astype(np.float32)
