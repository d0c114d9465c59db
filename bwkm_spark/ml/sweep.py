"""The result of trying many values of k."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame

from bwkm_spark.core.fitting.choosing import Suggestion, suggest_k
from bwkm_spark.core.scores import SampleEvaluator
from bwkm_spark.ml.evaluation import as_figures, named_scores
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.reporting import Request
from bwkm_spark.ml.training import Training
from bwkm_spark.model.display import table
from bwkm_spark.report.report import BWKMeansReport


class BWKMeansSweep:
    """The result of BWKMeans.sweep: `models` and their exact `costs`, by k in ascending order.

    `suggestedK` is the k of the best silhouette, if gaps part its clusters. If they do not,
    `standsOut` is false, and it is only the elbow of the costs.
    """

    def __init__(self, _trainings: dict[int, Training]) -> None:
        self._fits = {k: training.fit for k, training in _trainings.items()}
        self._sample = SampleEvaluator(self._fits[max(self._fits)])
        self.scoresFrom: str = self._sample.name
        self.models: dict[int, BWKMeansModel] = {k: t.make_model() for k, t in _trainings.items()}
        self.costs: dict[int, float] = {k: fit.cost for k, fit in self._fits.items()}

    @property
    def suggestedK(self) -> int:
        """The k that suits the rows best. No pass runs."""
        return self._suggestion.k

    @property
    def standsOut(self) -> bool:
        """Whether the rows fall into that many groups. If not, other k suit them about as well."""
        return self._suggestion.stands_out

    @cached_property
    def _suggestion(self) -> Suggestion:
        silhouettes = {k: own["silhouette"] for k, own in self.scores.items()}
        return suggest_k(self._fits, silhouettes, self._sample.rows)

    @cached_property
    def scores(self) -> dict[int, dict[str, float]]:
        """For each k, those of `evaluate`, on the rows that `scoresFrom` names. No pass runs."""
        return {k: named_scores(self._sample.score(fit.index)[1]) for k, fit in self._fits.items()}

    def report(
        self,
        dataset: DataFrame,
        showRows: bool = False,
        showColumns: Sequence[str] = (),
        profileColumns: Sequence[str] = (),
    ) -> BWKMeansReport:
        """Show the elbow and the scores of each k, and then the suggested model's report."""
        request = Request(showRows, showColumns, profileColumns)
        return self.models[self.suggestedK]._report(dataset, request, self._figures())

    def _figures(self) -> dict[str, Any]:
        scores = {k: as_figures(own) for k, own in self.scores.items()}
        suggestion = {"suggestedK": self.suggestedK, "standsOut": self.standsOut}
        return {**suggestion, "costs": self.costs, "scoresByK": scores}

    def __repr__(self) -> str:
        suggestion = f"suggestedK={self.suggestedK}, standsOut={self.standsOut}"
        return f"BWKMeansSweep({suggestion}, costs={self.costs})"

    def _repr_html_(self) -> str:
        mark = "suggested" if self.standsOut else "suggested, but no k stands out"
        rows = [
            [k, cost, *self.scores[k].values(), mark if k == self.suggestedK else ""]
            for k, cost in self.costs.items()
        ]
        header = ["k", "cost", *self.scores[self.suggestedK], ""]
        return table(f"BWKMeansSweep (scores from: {self.scoresFrom})", header, rows)
