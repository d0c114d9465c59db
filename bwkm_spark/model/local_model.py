"""A fitted model that needs no Spark."""

import os
import uuid
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.kmeans import Assigner
from bwkm_spark.core.settings import PARAMS, Settings
from bwkm_spark.model.arrow import to_floats
from bwkm_spark.model.centers import listed_centers
from bwkm_spark.model.format import Saved, decode, encode
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.model.input import Input
from bwkm_spark.model.local_rows.reader import LocalReader
from bwkm_spark.model.local_rows.writing import check_table, nearest_column, with_columns
from bwkm_spark.model.outputs import Outputs
from bwkm_spark.model.predict import Predict
from bwkm_spark.model.saving.files import ArrowStore
from bwkm_spark.model.saving.reading import loading, read_save
from bwkm_spark.model.saving.writing import write_save
from bwkm_spark.model.summary import Summary

if TYPE_CHECKING:
    from onnx import ModelProto


class LocalModel:
    """A fitted model that scores rows in this process, with NumPy and PyArrow alone.

    It comes from BWKMeans.fitLocal, BWKMeansModel.toLocal or load. The examples below use this one:

    >>> from bwkm_spark import BWKMeans, LocalModel
    >>> df = spark.createDataFrame([(0, 0), (1, 1), (9, 8), (8, 9)], "x int, y int")
    >>> BWKMeans(k=2, featuresCols=["x", "y"]).fit(df).save(f"{folder}/served")
    >>> local = LocalModel.load(f"{folder}/served")
    """

    def __init__(
        self, _params: Mapping[str, Any], _geometry: Geometry, _summary: Summary | None = None
    ) -> None:
        self._params = {name: value for name, value in _params.items() if name != "initialCenters"}
        self._geometry, self._summary = _geometry, _summary
        self._space = Input.of(Settings.of(self._params)).model_space(_geometry)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LocalModel":
        """Open a saved model, or the output of fit or sweep, at a path or URL that PyArrow reads.

        >>> LocalModel.load(f"{folder}/served")
        LocalModel: k=2, distanceMeasure=euclidean, numFeatures=2
        """
        with loading("LocalModel", path := os.fspath(path)):
            saved = read_save(*ArrowStore.at(path), "BWKMeansModel")
            params = {**saved.metadata["defaultParamMap"], **saved.metadata["paramMap"]}
            return cls(params, decode(saved))

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Save the model at a path or URL that PyArrow writes. BWKMeansModel.load opens it too.

        >>> local.save(f"{folder}/copy", overwrite=True)
        """
        store, path = ArrowStore.at(os.fspath(path))
        defaults = {name: each.default for name, each in PARAMS.items() if each.default is not None}
        given = {
            name: v
            for name, v in self._params.items()
            if v != defaults.get(name) and name in PARAMS
        }
        given.pop("kernel", None)  # a model is scored on other platforms than it was fitted on
        metadata = {
            "class": "bwkm_spark.BWKMeansModel",
            "kind": "BWKMeansModel",
            "uid": f"BWKMeans_{uuid.uuid4().hex[-12:]}",
            "paramMap": given,
            "defaultParamMap": defaults,
        }
        learnt = encode(self._geometry)
        write_save(store, path, Saved(metadata | learnt.metadata, learnt.matrices), overwrite)

    @property
    def hasSummary(self) -> bool:
        """Whether the model has the summary of its fit. Only one from fitLocal has.

        >>> local.hasSummary
        False
        """
        return self._summary is not None

    @property
    def summary(self) -> Summary:
        """What the fit reports about itself.

        >>> BWKMeans(k=2).fitLocal([[0], [2], [9]]).summary.clusterSizes
        [2, 1]
        """
        if self._summary is None:
            raise RuntimeError(
                "No training summary available for this LocalModel: only fitLocal gives one, and "
                "it is not saved with the model."
            )
        return self._summary

    def clusterCenters(self) -> list[Floats]:
        """Return the centres by id, in the input's units.

        >>> [center.tolist() for center in local.clusterCenters()]
        [[0.5, 0.5], [8.5, 8.5]]
        """
        return listed_centers(self._geometry)

    @property
    def featureNames(self) -> list[str] | None:
        """The name of each value of a centre: its column, its category or its ML attribute.

        >>> local.featureNames
        ['x', 'y']
        """
        return copy(self._space.steps.feature_names)

    def predict(self, value: Any) -> int | Ints:
        """Find the cluster of one row, or of each row of a table. Names are read by name.

        >>> local.predict({"y": 7, "x": 9})
        1
        >>> local.predict([[0, 2], [7, 7]]).tolist()
        [0, 1]
        """
        rows = self._reader.read(value)
        label = np.where(rows.is_skipped, -1, self._reader.assigner_for(rows).assign(rows.x).label)
        return int(label[0]) if rows.is_one else label

    def transform(
        self,
        table: Any,
        *,
        predictionCol: str | None = None,
        distanceCol: str | None = None,
        nearestCol: str | None = None,
        numNearest: int | None = None,
        outlierScoreCol: str | None = None,
    ) -> Any:
        """Return a pandas or Arrow table with the output columns. Keywords replace the params.

        >>> import pyarrow as pa
        >>> local.transform(pa.table({"x": [0.5], "y": [2.5]}), distanceCol="far").to_pylist()
        [{'x': 0.5, 'y': 2.5, 'prediction': 0, 'far': 2.0}]
        """
        given = {name: v for name, v in locals().items() if name not in ("self", "table")}
        params = self._params | {name: v for name, v in given.items() if v is not None}
        check_table(table, outputs := Outputs.of(Settings.of(params)))
        return with_columns(table, self._scored(table, outputs))

    def toONNX(self) -> "ModelProto":
        """Convert to an ONNX model, with the outputs prediction and distance.

        >>> [each.name for each in local.toONNX().graph.input]
        ['x', 'y']
        """
        try:
            from bwkm_spark.model.exporting.model import to_onnx
        except ModuleNotFoundError as error:
            if error.name != "onnx":
                raise
            raise ImportError("Exporting needs the package onnx. Run: pip install onnx") from None
        return to_onnx(self._space, self._geometry)

    @cached_property
    def _reader(self) -> LocalReader:
        return LocalReader(Assigner(self._space, self._geometry.index))

    def _scored(self, table: Any, outputs: Outputs) -> dict[str, pa.Array]:
        geometry, rows = self._geometry, self._reader.read(table)
        scales = geometry.outlier_scales() if outputs.outlier_score else None
        nearest = outputs.nearest_count(len(geometry.centers))
        predict = Predict(self._reader.assigner_for(rows), outputs.need_distances, nearest)
        found = predict.of_rows(rows.x, rows.is_skipped)
        cluster, distance, *lists = found.flatten() if predict.with_distance else (found, None)
        columns = {outputs.cluster: cluster, outputs.distance: distance}
        if lists:
            columns[outputs.nearest] = nearest_column(*lists)
        if scales:
            label = to_floats(cluster)
            scores = scales.scores(np.nan_to_num(label).astype(int), to_floats(distance))
            columns[outputs.outlier_score] = pa.array(scores, mask=np.isnan(label))
        return {name: column for name, column in columns.items() if name}

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_params", "_geometry", "_summary", "_space")}

    def __repr__(self) -> str:
        k, d = len(self._geometry.centers), self._space.steps.center_length
        return f"LocalModel: k={k}, distanceMeasure={self._space.measure.name}, numFeatures={d}"
