"""The model that holds one clustering for each group."""

import pickle
import uuid
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyspark.ml import Model
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.limits import check_carried_groups
from bwkm_spark.core.settings import PARAMS
from bwkm_spark.ml.accessors import BWKMeansParams
from bwkm_spark.ml.grouped.params import GroupParams
from bwkm_spark.ml.model import BWKMeansModel
from bwkm_spark.ml.saving.persistence import Reader, Writer, describe, restore
from bwkm_spark.ml.scoring import kept_by_weight, nearest_pairs
from bwkm_spark.model.format import Saved
from bwkm_spark.model.groups.groups import KIND, Groups
from bwkm_spark.model.groups.local_model import LocalGroupedModel
from bwkm_spark.model.groups.scoring import GroupPredict
from bwkm_spark.model.groups.tables import centers_table, summary_table
from bwkm_spark.model.outputs import Outputs
from bwkm_spark.spark.columns import behind_filters, check_order, has_column
from bwkm_spark.spark.grouping import GroupedRows
from bwkm_spark.spark.platform.frames import frame_of
from bwkm_spark.spark.platform.session import center_bytes_allowed, is_classic
from bwkm_spark.spark.platform.shipping import prepare_executors
from bwkm_spark.spark.predict import python_udf


class GroupedBWKMeansModel(
    Model, BWKMeansParams, GroupParams, MLWritable, MLReadable["GroupedBWKMeansModel"]
):
    """A clustering for each group. It has the params of a BWKMeansModel, which apply to all.

    It comes from GroupedBWKMeans.fit or from load. The examples below all use this model:

    >>> from bwkm_spark import BWKMeans, GroupedBWKMeans, GroupedBWKMeansModel
    >>> df = spark.createDataFrame([("a", 0), ("a", 9), ("b", 9), ("b", 90)], "shop string, x int")
    >>> grouped = GroupedBWKMeans(estimator=BWKMeans(k=2, featuresCols=["x"]), groupCols=["shop"])
    >>> model = grouped.fit(df)

    transform adds each row's cluster within its group. It is lazy, and works on streams:

    >>> [row.prediction for row in model.transform(df).collect()]
    [0, 1, 0, 1]
    """

    def __init__(self, _groups: Groups) -> None:
        super().__init__()
        self._groups = _groups
        self._predicts: dict[str, GroupPredict] = {}  # the last one, which copies share

    @property
    def centers(self) -> DataFrame:
        """A row for each cluster: its group's key, its id, its size, and its centre.

        >>> [tuple(row) for row in model.centers.where("shop = 'b'").collect()]
        [('b', 0, 1, 9.0), ('b', 1, 1, 90.0)]
        """
        return self._keyed(centers_table(self._groups, self._input()))

    @property
    def summary(self) -> DataFrame:
        """A row for each group: its key, and the figures of its fit. It is saved with the model.

        >>> [tuple(row) for row in model.summary.select("shop", "k", "size").collect()]
        [('a', 2, 2), ('b', 2, 2)]
        """
        return self._keyed(summary_table(self._groups))

    @property
    def numGroups(self) -> int:
        """The groups that the fit saw.

        >>> model.numGroups
        2
        """
        return len(self._groups)

    @property
    def numFeatures(self) -> int:
        """The length of a row's vector, or the number of its feature columns.

        >>> model.numFeatures
        1
        """
        return self._groups.first.steps.width

    def groupModel(self, key: Any) -> BWKMeansModel:
        """Take out one group's model. The key is a value, a tuple of values, or a dict of them.

        >>> [center.tolist() for center in model.groupModel("b").clusterCenters()]
        [[9.0], [90.0]]
        """
        model = BWKMeansModel(geometry := self._groups.geometry_of(key))
        given = {p.name: v for p, v in self._paramMap.items() if p.name in PARAMS and v is not None}
        return model._set(**{**given, "k": len(geometry.centers)})

    def toLocal(self) -> LocalGroupedModel:
        """Convert to a model that scores rows without Spark.

        >>> model.toLocal().predict({"shop": "b", "x": 70})
        1
        """
        return LocalGroupedModel(self._values(), self._groups)

    def write(self) -> Writer:
        """Return a writer. save(path) is short for write().save(path).

        >>> model.write().overwrite().save(f"{folder}/shops")
        """
        return Writer(lambda: describe(self, KIND, self._groups.encode()))

    @classmethod
    def read(cls) -> "Reader[GroupedBWKMeansModel]":
        """Return a reader. load(path) is short for read().load(path).

        >>> GroupedBWKMeansModel.load(f"{folder}/shops").numGroups
        2
        """
        return Reader({KIND: cls._restore})

    @classmethod
    def _restore(cls, saved: Saved) -> "GroupedBWKMeansModel":
        return restore(cls(Groups.decode(saved)), saved)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        self._check_outputs(dataset)
        spark, spec, predict = dataset.sparkSession, self._input(), self._predict()
        rows = GroupedRows.of(dataset, predict.spec, self.getGroupCols())
        if isinstance(spec.features, str):
            check_order(dataset, spec.features, predict.space.steps.names or ())
        if not is_classic(spark):
            check_carried_groups(len(pickle.dumps(predict)), center_bytes_allowed(spark))
        if spec.weight and not has_column(dataset, spec.weight):
            spec = replace(spec, weight=None)
        prepare_executors(spark)
        name, (numbers, *texts) = f"bwkm_{uuid.uuid4().hex}", rows.inputs()
        udf = python_udf(
            F.col(f"{name}_x"), predict, rows.features.is_vector, [*texts, *rows.key_texts()]
        )
        scored = dataset.withColumn(f"{name}_x", numbers).withColumn(name, behind_filters(udf))
        found, keep = F.col(name), kept_by_weight(dataset, spec)
        outputs = Outputs.of(spec.settings)
        nearest = nearest_pairs(found) if outputs.nearest else found
        values = found["cluster"], found["distance"], nearest, found["outlier"]
        columns = zip(outputs.names, values, strict=True)
        added = [(own if keep is None else F.when(keep, own)).alias(n) for n, own in columns if n]
        return scored.select("*", *added).drop(name, f"{name}_x")

    def _predict(self) -> GroupPredict:
        """Prepare the groups' models for scoring, unless the params are those of the last time."""
        names, fitted = self.getGroupCols(), self._groups.columns.names
        is_reordered = any(
            a.lower() != b.lower() and a.lower() in map(str.lower, fitted)
            for a, b in zip(names, fitted, strict=False)
        )
        if len(names) != len(fitted) or is_reordered:
            raise InputError(
                f"groupCols names {listed(names)}, but the model was fitted by {listed(fitted)}. "
                "Name the same columns, in that order."
            )
        asked = repr({name: v for name, v in self._values().items() if name != "initialCenters"})
        if not (predict := self._predicts.get(asked)):
            spec = self._input()
            spec = replace(spec, settings=replace(spec.settings, initial_centers=None))
            predict = GroupPredict.of(self._groups, spec, self.getHandleUnseenGroups() == "error")
            self._predicts.clear()
            self._predicts[asked] = predict
        return predict

    def _keyed(self, table: pa.Table) -> DataFrame:
        """Make a DataFrame whose keys have the types of the fitted rows'."""
        spark = SparkSession.active()
        keys = self._groups.columns
        types = dict(zip(keys.names, keys.types, strict=True))
        frame = frame_of(spark, table.rename_columns([f"c{i}" for i in range(table.num_columns)]))
        columns = zip(frame.columns, table.column_names, strict=True)
        return frame.select(
            [(F.col(c).cast(types[n]) if n in types else F.col(c)).alias(n) for c, n in columns]
        )

    def explainParams(self) -> str:
        """Describe every param with its value, those of the groups first.

        >>> model.explainParams().startswith("groupCols: ")
        True
        """
        own = map(self.explainParam, ["groupCols", "handleUnseenGroups"])
        return "\n".join([*own, super().explainParams()])

    def __repr__(self) -> str:
        by = ", ".join(self._groups.columns.names)
        return f"GroupedBWKMeansModel: uid={self.uid}, {self.numGroups:,} groups by {by}"
