"""The estimator."""

import inspect
from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING, Any, overload

from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from bwkm_spark.core.errors import check_count
from bwkm_spark.ml.accessors import EstimatorParams, param_docs
from bwkm_spark.ml.digest import BWKMeansDigest, as_batch_id
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.saving.persistence import Reader, Writer, describe, restore
from bwkm_spark.ml.sweep import BWKMeansSweep
from bwkm_spark.ml.training import make_digest, train, train_each, train_locally
from bwkm_spark.model.local_model import LocalModel

if TYPE_CHECKING:
    from pyspark.ml._typing import ParamMap

Rows = DataFrame | BWKMeansDigest


class BWKMeans(Estimator[BWKMeansModel], EstimatorParams, MLWritable, MLReadable["BWKMeans"]):
    """Boundary Weighted K-means: a replacement for pyspark.ml.clustering.KMeans.

    fit(df) returns a BWKMeansModel. The examples below all use this DataFrame:

    >>> df = spark.createDataFrame([(0, 0), (1, 1), (9, 8), (8, 9)], "x int, y int")
    >>> model = BWKMeans(k=2, featuresCols=["x", "y"]).fit(df)
    >>> [center.tolist() for center in model.clusterCenters()]
    [[0.5, 0.5], [8.5, 8.5]]
    >>> model.summary.trainingCost, model.summary.clusterSizes
    (2.0, [2, 2])
    >>> [row.prediction for row in model.transform(df).collect()]
    [0, 0, 1, 1]
    """

    def setParams(self, **params: Any) -> "BWKMeans":
        """Set any of the constructor's params.

        >>> BWKMeans().setParams(k=8, standardize=True).getK()
        8
        """
        return self._assign(params)

    if TYPE_CHECKING:  # pyspark.ml declares a DataFrame alone

        @overload  # type: ignore[override]
        def fit(self, dataset: Rows, params: "ParamMap | None" = None) -> BWKMeansModel: ...
        @overload
        def fit(self, dataset: Rows, params: list["ParamMap"]) -> list[BWKMeansModel]: ...
        def fit(self, dataset: Rows, params: Any = None) -> Any: ...

    def _fit(self, dataset: Rows) -> BWKMeansModel:
        return train(self, dataset).make_model()

    def fitLocal(self, rows: Any) -> LocalModel:
        """Fit a pandas or Arrow table, an array or a digest in this process, with no JVM.

        It finds the centres that fit does. A table is read by name, and an array by position.

        >>> local = BWKMeans(k=2, featuresCols=["x", "y"]).fitLocal(df.toPandas())
        >>> [center.tolist() for center in local.clusterCenters()], local.summary.trainingCost
        ([[0.5, 0.5], [8.5, 8.5]], 2.0)
        """
        return train_locally(self, rows).make_local_model()

    def digest(
        self, dataset: Any, batchId: str | int | date | None = None, numBlocks: int | None = None
    ) -> BWKMeansDigest:
        """Reduce a DataFrame, or local rows, to a digest, which can be merged, saved and fitted.

        Merging counts a batchId once. numBlocks bounds the size; the default follows from k.

        >>> kmeans = BWKMeans(k=2, featuresCols=["x", "y"])
        >>> both = kmeans.digest(df.where("x < 5")).merge(kmeans.digest(df.where("x > 5")))
        >>> summary = kmeans.fit(both).summary
        >>> summary.trainingCost, summary.isEstimate
        (2.0, True)
        """
        if numBlocks is not None:
            check_count("numBlocks", numBlocks)
        capacity = None if numBlocks is None else int(numBlocks)
        return BWKMeansDigest(make_digest(self, dataset, capacity, as_batch_id(batchId)))

    def sweep(self, dataset: Rows, ks: Iterable[int]) -> BWKMeansSweep:
        """Fit a model for each k. They share their passes, and the cost never rises with k.

        >>> sweep = BWKMeans(featuresCols=["x", "y"]).sweep(df, [1, 2, 3])
        >>> sweep.costs, sweep.suggestedK
        ({1: 130.0, 2: 2.0, 3: 1.0}, 2)
        """
        return BWKMeansSweep(train_each(self, dataset, ks))

    def write(self) -> Writer:
        """Return a writer. save(path) is short for write().save(path).

        >>> BWKMeans(k=5).write().overwrite().save(f"{folder}/estimator")
        """
        return Writer(lambda: describe(self, "BWKMeans"))

    @classmethod
    def read(cls) -> "Reader[BWKMeans]":
        """Return a reader, which also opens pyspark.ml's saves. load(path) is read().load(path).

        >>> BWKMeans(k=5).save(f"{folder}/five")
        >>> BWKMeans.read().load(f"{folder}/five").getK()
        5
        """
        return Reader({"BWKMeans": lambda saved: restore(cls(), saved)})


BWKMeans.__doc__ = f"{inspect.getdoc(BWKMeans)}\n\n{param_docs()}"
