"""Awkward inputs with known answers, for the in-memory source and for Spark."""

from dataclasses import dataclass

import numpy as np

from tests.helpers import blobs, cost, labels, lloyd_step, same_grouping


@dataclass(frozen=True)
class Case:
    x: np.ndarray
    truth: np.ndarray  # the right cluster of each row
    weight: np.ndarray | None = None
    tolerance: float = 0.01  # of the cost

    @property
    def k(self):
        return len(set(self.truth.tolist()))

    def check(self, centers, reported_cost, sizes):
        label = labels(self.x, centers)
        assert same_grouping(label, self.truth)
        assert list(sizes) == np.bincount(label).tolist()
        np.testing.assert_allclose(reported_cost, cost(self.x, centers, self.weight), rtol=1e-9)
        origin = centers[label]  # keeps the reference precise
        means = [
            lloyd_step((self.x - origin)[label == i], 0 * centers[:1], self._w(label == i))
            for i in range(self.k)
        ]
        best = sum(
            cost((self.x - origin)[label == i], means[i], self._w(label == i))
            for i in range(self.k)
        )
        assert reported_cost <= best * (1 + self.tolerance)

    def _w(self, rows):
        return None if self.weight is None else self.weight[rows]


def _three(change=lambda x: x):
    x, truth = blobs([[0, 0], [20, 0], [40, 0]], 1500)
    return Case(change(x), truth)


def _two_scales():
    return Case(*blobs([[0, 0], [14, 0], [1e12, 0], [1e12 + 14, 0]], 1000))


def _extreme_weights():
    x = np.repeat([[2.0], [2], [7], [7], [300]], 300, axis=0)
    return Case(x, (x[:, 0] > 2).astype(int), np.where(x[:, 0] < 300, 1e9, 1e-9), 1e-9)


def _weighted_mean():
    x, _ = blobs([[3, -4]], 5000)
    return Case(x, np.zeros(len(x), int), np.exp(x[:, 0]), tolerance=1e-12)


def far_rows(rows=30_000, at=0):
    x, truth = blobs([[0, 0], [20, 0]], rows // 2)
    far = np.array([3000.0, -4000]) + np.arange(10).reshape(5, 2)
    return Case(np.insert(x, at, far, axis=0), np.insert(truth, at, [2] * 5))


def _far_rows_between():
    """The rare rows lie inside the data's bounding box."""
    return Case(*blobs([[0, 0], [9000, 9000], [0, 9000]], [15_000, 15_000, 5]))


def _mostly_identical():
    x, truth = blobs([[20, 0], [40, 0], [0, 0]], [1000, 1000, 18_000])
    x[truth == 2] = 0.5
    return Case(x, truth)


def _signed_zeros():
    case = _three()
    zeros = np.where(np.arange(len(case.x)) % 2, 0.0, -0.0)
    return Case(np.column_stack([zeros, case.x]), case.truth)


def _neighbouring_floats():
    steps = np.arange(3000) % 4
    return Case((1.0 + steps * np.spacing(1.0))[:, None], steps, tolerance=0)


def _zero_weights():
    case = _three()
    return Case(case.x, case.truth, (np.arange(len(case.x)) % 3 == 0).astype(float))


CASES = {
    "sorted": lambda: _three(),
    "constant column": lambda: _three(lambda x: np.column_stack([np.full(len(x), 7.3), x])),
    "epoch milliseconds": lambda: _three(lambda x: x + 1.7e12),
    "times 1e-9": lambda: _three(lambda x: x * 1e-9),
    "times 1e9": lambda: _three(lambda x: x * 1e9),
    "times 1e100": lambda: _three(lambda x: x * 1e100),
    "near 0 and near 1e12": _two_scales,
    "extreme weights": _extreme_weights,
    "some zero weights": _zero_weights,
    "k=1": _weighted_mean,
    "five far rows": far_rows,
    "five rows inside the box": _far_rows_between,
    "90% identical": _mostly_identical,
    "signed zeros": _signed_zeros,
    "neighbouring floats": _neighbouring_floats,
}
