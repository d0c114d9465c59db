"""The result of trying many values of k."""

from bwkm_spark.core.strategies.fast.sweep import suggest_k
from bwkm_spark.ml.display import table
from bwkm_spark.ml.model import BWKMeansModel


class BWKMeansSweep:
    """`models` and their exact `costs`, by k in ascending order.

    `suggestedK` is the elbow: the k whose log cost lies furthest below the straight line from
    the smallest k to the largest. If some k cost nothing, it is the smallest of those.
    """

    def __init__(self, _models: dict[int, BWKMeansModel]) -> None:
        self.models: dict[int, BWKMeansModel] = _models
        self.costs: dict[int, float] = {k: m.summary.trainingCost for k, m in _models.items()}
        self.suggestedK: int = suggest_k(list(self.costs), list(self.costs.values()))

    def __repr__(self) -> str:
        return f"BWKMeansSweep(suggestedK={self.suggestedK}, costs={self.costs})"

    def _repr_html_(self) -> str:
        rows = [[k, cost, "suggested" * (k == self.suggestedK)] for k, cost in self.costs.items()]
        return table("BWKMeansSweep", ["k", "cost", ""], rows)
