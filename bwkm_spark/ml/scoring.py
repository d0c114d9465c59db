"""Applying what a fit has learnt to the columns that some params name."""

import uuid
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.kmeans import Assigner
from bwkm_spark.core.passes import CostPass
from bwkm_spark.core.rows import Space
from bwkm_spark.core.scores import ClusterSpread, Evaluator
from bwkm_spark.ml.evaluation import BWKMeansEvaluation
from bwkm_spark.ml.params import BWKMeansParams
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.spark.columns import (
    Features,
    check_dataset,
    check_order,
    has_column,
    is_weight,
    number_column,
)
from bwkm_spark.spark.kernels.choice import choose_kernel
from bwkm_spark.spark.opening import on_one_snapshot, open_source
from bwkm_spark.spark.platform.session import check_carried
from bwkm_spark.spark.source import Input, SparkSource
from bwkm_spark.spark.tasks import Predict


@dataclass(frozen=True)
class Scorer:
    params: BWKMeansParams
    geometry: Geometry

    def space(self) -> Space:
        """The space of the centres, with the params' names for its columns."""
        space = self._input().space(self.geometry.centers.shape[1])
        return replace(space, cosine=self.geometry.cosine, scale=self.geometry.scale)

    def assigner(self) -> Assigner:
        return Assigner(self.space(), self.geometry.index)

    def transform(self, dataset: DataFrame) -> DataFrame:
        """Add the output columns, lazily."""
        self.params._check_outputs(dataset)
        spec = self._input_of(dataset)
        features = Features.of(dataset, spec.features, spec.categorical)
        if spec.impute:
            features = features.with_missing_marked(self.space().width)
        features = features.for_space(self.space())
        keep = None
        if spec.skip_invalid and spec.weight:
            weight, _ = number_column(dataset, spec.weight, "weightCol")
            keep = is_weight(F.col(weight).cast("double"))
        names = {
            "cluster": self.params.getPredictionCol(),
            "distance": self.params.getDistanceCol(),
        }
        names = {output: name for output, name in names.items() if name}
        if not names:
            return dataset
        predict = Predict(self.assigner(), with_distance="distance" in names)
        kernel = choose_kernel(dataset.sparkSession, spec.kernel).for_features(features)
        result = f"bwkm_{uuid.uuid4().hex}"
        # Later stages, such as OneHotEncoder, read the number of clusters from this metadata.
        nominal = {"ml_attr": {"type": "nominal", "num_vals": len(self.geometry.centers)}}
        outputs = []
        for output, name in names.items():
            column = F.col(result)[output] if predict.with_distance else F.col(result)
            column = column if keep is None else F.when(keep, column)
            outputs.append(column.alias(name, metadata=nominal if output == "cluster" else {}))
        return kernel.score(dataset, features, predict, result).select("*", *outputs).drop(result)

    def cost(self, dataset: DataFrame) -> float:
        """Add up the cost, in one pass."""
        with open_source(dataset, self._input_of(dataset)) as source:
            space = replace(self.space(), weight_column=source.space.weight_column)
            costs, counters = source.run(CostPass((self.geometry.index,)), space)
        if counters.problem:
            raise InputError(counters.problem)
        return space.cost_factor * float(costs.cost.sum())

    def spread(self, dataset: DataFrame) -> ClusterSpread:
        """Measure each cluster's size, cost and radius, in one pass."""
        with open_source(dataset, self._input_of(dataset)) as source:
            return Evaluator(source, self.space()).spread(self.geometry.index)

    def evaluate(self, dataset: DataFrame) -> BWKMeansEvaluation:
        """Measure the clusters and score them, in two passes over the same rows."""
        spec = self._input_of(dataset)
        space = replace(self.space(), weight_column=spec.weight)

        def run(source: SparkSource) -> BWKMeansEvaluation:
            evaluator = Evaluator(source, space)
            spread, scores = evaluator.score(self.geometry.index)
            return BWKMeansEvaluation(spread, scores, evaluator.snapshot.skipped)

        level = self.params.getIntermediateStorageLevel()
        return on_one_snapshot(run, dataset, spec, level, always_cache=False)

    def _input(self) -> Input:
        spec, geometry = self.params._input(), self.geometry
        encoding = geometry.for_imputing() if spec.impute else geometry.encoding
        numbers = encoding.numbers if encoding else geometry.centers.shape[1]
        if not isinstance(spec.features, str) and len(spec.features) != numbers:
            raise InputError(
                f"featuresCols names {len(spec.features)} columns, but the model was fitted on "
                f"{numbers} features. Name the same columns as in the fit."
            )
        categorical = len(encoding.categories) if encoding else 0
        if len(spec.categorical) != categorical:
            raise InputError(
                f"categoricalCols names {len(spec.categorical)} column(s), but the model was "
                f"fitted on {categorical}. Name the same columns as in the fit."
            )
        return replace(spec, sparse=geometry.is_sparse, max_categories=0, encoding=encoding)

    def _input_of(self, dataset: DataFrame) -> Input:
        """Check that the dataset suits the model. It need not have the weight column."""
        check_dataset(dataset)
        check_carried(dataset.sparkSession, self.geometry.centers)
        spec = self._input()
        if isinstance(spec.features, str) and self.geometry.names:
            check_order(dataset, spec.features, self.geometry.names)
        if spec.weight and not has_column(dataset, spec.weight):
            return replace(spec, weight=None)
        return spec
