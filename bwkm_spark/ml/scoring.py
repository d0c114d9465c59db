"""Applying what a fit has learnt to the columns that some params name."""

import uuid
from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.describing import describe
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.kmeans import Assigner
from bwkm_spark.core.passes import CostPass
from bwkm_spark.core.result import Description
from bwkm_spark.core.rows import Space
from bwkm_spark.core.scores import ClusterSpread, Evaluator
from bwkm_spark.ml.evaluation import BWKMeansEvaluation
from bwkm_spark.ml.params import BWKMeansParams
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.model.input import Input
from bwkm_spark.model.outputs import Outputs
from bwkm_spark.model.predict import Predict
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
from bwkm_spark.spark.source import SparkSource


@dataclass(frozen=True)
class Scorer:
    params: BWKMeansParams
    geometry: Geometry

    def space(self) -> Space:
        """The space of the centres, with the params' names for its columns."""
        return self._input().model_space(self.geometry)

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
        outputs, k = Outputs.of(self.params._values()), len(self.geometry.centers)
        if not any(outputs.names):
            return dataset
        predict = Predict(self.assigner(), outputs.need_distances, outputs.nearest_count(k))
        kernel = choose_kernel(dataset.sparkSession, spec.kernel).for_features(features)
        name = f"bwkm_{uuid.uuid4().hex}"
        columns = self._columns(F.col(name), outputs, predict.with_distance)
        # Later stages, such as OneHotEncoder, read the number of clusters from this metadata.
        nominal = {outputs.cluster: {"ml_attr": {"type": "nominal", "num_vals": k}}}
        added = [
            (column if keep is None else F.when(keep, column)).alias(
                own, metadata=nominal.get(own, {})
            )
            for own, column in columns.items()
        ]
        return kernel.score(dataset, features, predict, name).select("*", *added).drop(name)

    def outlier_score(self, cluster: Column, distance: Column) -> Column:
        """Score rows, as `OutlierScales.scores` does in NumPy."""
        scales = self.geometry.outlier_scales()
        # One literal that Spark splits while it plans is far quicker to build than many.
        texts = (",".join(map(repr, own.tolist())) for own in (scales.spreads, scales.offsets))
        spread, offset = (F.split(F.lit(t), ",").cast("array<double>")[cluster] for t in texts)
        far = distance + offset if scales.cosine else F.hypot(distance, offset)
        return F.when(far == 0, 0.0).when(spread > 0, far / spread).when(far > 0, float("inf"))

    def _columns(self, result: Column, outputs: Outputs, is_struct: bool) -> dict[str, Column]:
        """Take the output columns, by name, from what the kernel gives."""
        if not is_struct:
            return {outputs.cluster: result}
        columns = {outputs.cluster: result["cluster"], outputs.distance: result["distance"]}
        if outputs.nearest:
            pairs = F.arrays_zip(result["clusters"], result["distances"])
            columns[outputs.nearest] = pairs.cast("array<struct<cluster: int, distance: double>>")
        if outputs.outlier_score:
            score = self.outlier_score(result["cluster"], result["distance"])
            columns[outputs.outlier_score] = score
        return {name: column for name, column in columns.items() if name}

    def describe(self, dataset: DataFrame) -> Description:
        """Sample the rows, and measure the clusters in one pass."""
        geometry, settings = self.geometry, self.params._settings()
        space = self.space()
        if space.encoding:  # its count of filled cells is that of the fitted rows, not of these
            space = replace(space, encoding=replace(space.encoding, imputed=0))

        def run(source: SparkSource) -> Description:
            source.space = replace(space, weight_column=spec.weight, scale=None)
            return describe(source, geometry.index, geometry.scale, settings)

        spec, level = self._input_of(dataset), self.params.getIntermediateStorageLevel()
        return on_one_snapshot(run, dataset, spec, level, always_cache=False)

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
        return self.params._input().of_model(self.geometry)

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
