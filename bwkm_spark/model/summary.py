"""What a fit reports about itself."""

from typing import Any

from bwkm_spark.core.result import Fit
from bwkm_spark.core.settings import camel_case
from bwkm_spark.model.display import table

_FIGURES = (
    *("k", "trainingCost", "clusterSizes", "clusterWeights", "isEstimate", "numIter", "numPasses"),
    *("numBlocks", "numDistances"),
    *("numSkipped", "numImputed", "stopReason", "isFixedPoint", "errorBound"),
)


class Summary:
    """What a fit reports about itself.

    trainingCost, clusterSizes and clusterWeights are exact for the model's centres, on all rows,
    unless isEstimate says that they are those of a digest. stopReason names the criterion that
    ended the fit, and route the way that it took: "blocks", "regions", "sparse" or "paper". kernel
    says where the executors read the rows, "jvm" or "python", or is "local" if they did not.
    history has a dict for each of the numIter rounds.
    """

    def __init__(self, _fit: Fit, _kernel: str) -> None:
        self.route: str = _fit.route
        self.kernel: str = _kernel
        self.k: int = len(_fit.centers)
        self.trainingCost: float = _fit.cost
        self.clusterSizes: list[int] = _fit.sizes.tolist()
        self.clusterWeights: list[float] = _fit.weights.tolist()
        self.isEstimate: bool = _fit.is_estimate
        self.numIter: int = _fit.rounds
        self.numPasses: int = _fit.passes
        self.numBlocks: int = _fit.blocks
        self.numDistances: int = _fit.distances
        self.numSkipped: int = _fit.skipped
        self.numImputed: int = _fit.imputed
        self.stopReason: str = _fit.stop_reason
        self.isFixedPoint: bool = _fit.is_fixed_point
        self.errorBound: float = _fit.error_bound
        self.history: list[dict[str, Any]] = [
            {camel_case(name): value for name, value in vars(entry).items()}
            for entry in _fit.history
        ]

    def __repr__(self) -> str:
        shown = (f"{name}={v}" for name, v in figures(self).items() if not isinstance(v, list))
        return f"{type(self).__name__}({', '.join(shown)})"

    def _repr_html_(self) -> str:
        return table(type(self).__name__, [], [list(pair) for pair in figures(self).items()])


def figures(summary: Summary) -> dict[str, Any]:
    return {name: getattr(summary, name) for name in _FIGURES}
