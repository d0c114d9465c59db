"""The loop that all routes search with, on scripted costs."""

from dataclasses import dataclass, replace

import pytest

from bwkm_spark.core.kmeans import Breathing
from tests.helpers import context


@dataclass(frozen=True)
class Scripted:
    cost: float
    costs: list  # of the breaths to come
    depths: list  # of those so far

    def grown(self, count):
        self.depths.append(count)
        return self

    def rested(self):
        return self

    def shrunk(self, k):
        return replace(self, cost=self.costs.pop(0))


@pytest.mark.parametrize(
    "how, costs, best, depths",
    [
        ({}, [80, 60, 59, 1], 59, [16] * 3),
        ({}, [80, 90, 1], 80, [16] * 2),
        ({"patience": 2, "narrows": True}, [120, 50, 70, 1], 50, [16, 4, 4]),
        ({"least": 3}, [110, 120, 80, 79, 1], 79, [16] * 4),
        ({"most": 2}, [80, 60, 1], 60, [16] * 2),
        ({"most": 0}, [1], 100, []),
        ({"max_distances": -1}, [1], 100, []),
        ({}, [0, 1], 0, [16]),
    ],
)
def test_it_keeps_the_best_and_ends_as_told(how, costs, best, depths):
    start = Scripted(100, costs, [])
    found = Breathing(depth=16, min_gain=0.1, **how).run(start, 5, context())
    assert (found.cost, start.depths, costs) == (best, depths, [1])
