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
from bwkm_spark.core.scores import ClusterFigures, Evaluator
from bwkm_spark.ml.accessors import BWKMeansParams
from bwkm_spark.ml.evaluation import BWKMeansEvaluation
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.model.input import Input
from bwkm_spark.model.outputs import Outputs
from bwkm_spark.model.predict import Predict
from bwkm_spark.spark.columns import (
    check_dataset,
    check_order,
    has_column,
    is_weight,
    number_column,
)
from bwkm_spark.spark.feature_columns import FeatureColumns
from bwkm_spark.spark.kernels.choice import choose_kernel, kernel_for
from bwkm_spark.spark.opening import on_one_snapshot, open_source
from bwkm_spark.spark.platform.session import check_carried
from bwkm_spark.spark.source import SparkSource


@dataclass(frozen=True)
class Scorer:
    params: BWKMeansParams
    geometry: Geometry

    def space(self) -> Space:
        """Make the space of the centres, with the params' names for its columns."""
        return self.params._input().model_space(self.geometry)

    def transform(self, dataset: DataFrame) -> DataFrame:
        """Add the output columns, lazily."""
        self.params._check_outputs(dataset)
        spec, space = self.input_of(dataset)
        features = FeatureColumns.of(dataset, spec.features, spec.categorical)
        features = features.packed(space, spec.imputes)
        keep = kept_by_weight(dataset, spec)
        outputs, k = Outputs.of(spec.settings), len(self.geometry.centers)
        if not any(outputs.names):
            return dataset
        assigner = Assigner(space, self.geometry.index)
        predict = Predict(assigner, outputs.need_distances, outputs.nearest_count(k))
        kernel = kernel_for(features, choose_kernel(dataset.sparkSession, spec.settings.kernel))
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

    def labelled(self, dataset: DataFrame, cluster: str, distance: str | None = None) -> DataFrame:
        """Add the cluster, and on request the distance, under these names and with no others."""
        outputs = {"predictionCol": cluster, "distanceCol": distance}
        params = self.params.copy()._assign(
            {**outputs, "nearestCol": None, "outlierScoreCol": None}
        )
        return replace(self, params=params).transform(dataset)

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
            columns[outputs.nearest] = nearest_pairs(result)
        if outputs.outlier_score:
            score = self.outlier_score(result["cluster"], result["distance"])
            columns[outputs.outlier_score] = score
        return {name: column for name, column in columns.items() if name}

    def describe(self, dataset: DataFrame) -> Description:
        """Sample the rows, and measure the clusters in one pass."""

        def run(source: SparkSource) -> Description:
            return describe(source, self.geometry.index, self.params._settings())

        return on_one_snapshot(run, dataset, *self.input_of(dataset))

    def cost(self, dataset: DataFrame) -> float:
        """Add up the cost, in one pass."""
        with open_source(dataset, *self.input_of(dataset)) as source:
            job = CostPass((self.geometry.index,), source.space.measure)
            totals, counters = source.run(job, source.space)
        if counters.problem:
            raise InputError(counters.problem)
        return float(totals.costs(job.measure).sum())

    def measure(self, dataset: DataFrame) -> ClusterFigures:
        """Measure each cluster's size, cost and radius, in one pass."""
        with open_source(dataset, *self.input_of(dataset)) as source:
            return Evaluator(source, source.space).measure(self.geometry.index)

    def evaluate(self, dataset: DataFrame) -> BWKMeansEvaluation:
        """Measure the clusters and score them, in two passes over the same rows."""

        def run(source: SparkSource) -> BWKMeansEvaluation:
            evaluator = Evaluator(source, source.space)
            figures, scores = evaluator.score(self.geometry.index)
            return BWKMeansEvaluation(figures, scores, evaluator.snapshot.skipped)

        return on_one_snapshot(run, dataset, *self.input_of(dataset))

    def input_of(self, dataset: DataFrame) -> tuple[Input, Space]:
        """Check that the dataset suits the model. It need not have the weight column."""
        check_dataset(dataset)
        check_carried(dataset.sparkSession, self.geometry.centers)
        spec = self.params._input()
        if spec.weight and not has_column(dataset, spec.weight):
            spec = replace(spec, weight=None)
        space = spec.model_space(self.geometry)
        if space.vector_column:
            check_order(dataset, space.vector_column, space.steps.names or ())
        return spec.in_order_of(space), space


def kept_by_weight(dataset: DataFrame, spec: Input) -> Column | None:
    """Test whether a row's weight is valid, if one that is not has the row skipped."""
    if not spec.weight or spec.settings.handle_invalid != "skip":
        return None
    return is_weight(F.col(number_column(dataset, spec.weight, "weightCol")[0]).cast("double"))


def nearest_pairs(result: Column) -> Column:
    """Pair the nearest clusters in a kernel's result with their distances."""
    pairs = F.arrays_zip(result["clusters"], result["distances"])
    return pairs.cast("array<struct<cluster: int, distance: double>>")
