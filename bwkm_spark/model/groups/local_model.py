"""A grouped model that needs no Spark."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import Ints, Mask
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.rows import is_valid_weight
from bwkm_spark.core.settings import Settings
from bwkm_spark.model.arrow import to_floats
from bwkm_spark.model.groups.groups import KIND, Groups
from bwkm_spark.model.groups.scoring import GroupPredict
from bwkm_spark.model.input import Input
from bwkm_spark.model.local_model import LocalModel
from bwkm_spark.model.local_rows import tables
from bwkm_spark.model.local_rows.names import ABSENT, find, names_of
from bwkm_spark.model.local_rows.source import LocalTable, columns_of
from bwkm_spark.model.local_rows.texts import Texts
from bwkm_spark.model.local_rows.writing import check_table, nearest_column, with_columns
from bwkm_spark.model.outputs import Outputs
from bwkm_spark.model.saving.files import ArrowStore
from bwkm_spark.model.saving.reading import loading, read_save


class LocalGroupedModel:
    """A model for each group, which scores rows in this process with NumPy and PyArrow alone.

    It comes from GroupedBWKMeansModel.toLocal or from load. The examples below use this one:

    >>> from bwkm_spark import BWKMeans, GroupedBWKMeans, LocalGroupedModel
    >>> df = spark.createDataFrame([("a", 0), ("a", 9), ("b", 9), ("b", 90)], "shop string, x int")
    >>> grouped = GroupedBWKMeans(estimator=BWKMeans(featuresCols=["x"]), groupCols=["shop"])
    >>> grouped.fit(df).save(f"{folder}/by-shop")
    >>> local = LocalGroupedModel.load(f"{folder}/by-shop")
    """

    def __init__(self, _params: Mapping[str, Any], _groups: Groups) -> None:
        self._params = {name: value for name, value in _params.items() if name != "initialCenters"}
        self._groups = _groups
        self._predicts: dict[tuple[Any, ...], GroupPredict] = {}

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LocalGroupedModel":
        """Open a saved grouped model, or a job's output, at a path or URL that PyArrow reads.

        >>> LocalGroupedModel.load(f"{folder}/by-shop")
        LocalGroupedModel: 2 groups by shop
        """
        with loading("LocalGroupedModel", path := os.fspath(path)):
            saved = read_save(*ArrowStore.at(path), KIND)
            params = {**saved.metadata["defaultParamMap"], **saved.metadata["paramMap"]}
            return cls(params, Groups.decode(saved))

    def groupModel(self, key: Any) -> LocalModel:
        """Take out one group's model. The key is a value, a tuple of values, or a dict of them.

        >>> local.groupModel("b").predict([70])
        1
        """
        geometry = self._groups.geometry_of(key)
        return LocalModel({**self._params, "k": len(geometry.centers)}, geometry)

    def predict(self, value: Any) -> int | Ints:
        """Find the cluster of one row, or of each row of a table, by name; -1 if it has none.

        >>> local.predict({"shop": "a", "x": 9}), local.predict({"shop": "b", "x": 9})
        (1, 0)
        """
        names = self._params["groupCols"]
        rows = value if isinstance(value, list) else [value]
        if hasattr(type(value), "sparkSession") or not all(map(names_of, rows)):
            raise TypeError(
                f"predict needs local rows with names, to find {names[0]!r} in. Give dicts, or a "
                "pandas or Arrow table."
            )
        is_one = (
            not isinstance(value, list) and np.ndim(columns_of(value, names, "groupCols")[0]) == 0
        )
        found = self._scored(
            self._as_table(rows) if is_one or rows is value else value, self._params
        )
        label = np.nan_to_num(to_floats(found.field("cluster")), nan=-1).astype(np.int64)
        return int(label[0]) if is_one else label

    def transform(
        self,
        table: Any,
        *,
        predictionCol: str | None = None,
        distanceCol: str | None = None,
        nearestCol: str | None = None,
        numNearest: int | None = None,
        outlierScoreCol: str | None = None,
        handleUnseenGroups: str | None = None,
    ) -> Any:
        """Return a pandas or Arrow table with the output columns. Keywords replace the params.

        >>> import pyarrow as pa
        >>> rows = pa.table({"shop": ["b", "new"], "x": [70, 70]})
        >>> local.transform(rows, handleUnseenGroups="null")["prediction"].to_pylist()
        [1, None]
        """
        given = {name: v for name, v in locals().items() if name not in ("self", "table")}
        params = self._params | {name: v for name, v in given.items() if v is not None}
        if params["handleUnseenGroups"] not in ("error", "null"):
            raise InputError(
                f"handleUnseenGroups must be 'error' or 'null', but it is {handleUnseenGroups!r}."
            )
        check_table(table, outputs := Outputs.of(Settings.of(params)))
        cluster, distance, outlier, *lists = self._scored(table, params).flatten()
        own = cluster, distance, nearest_column(*lists) if lists else None, outlier
        return with_columns(
            table, {name: c for name, c in zip(outputs.names, own, strict=True) if name}
        )

    def _as_table(self, rows: list[Any]) -> dict[str, list[Any]]:
        """Turn rows into columns."""
        spec = Input.of(Settings.of(self._params))
        features = [spec.features] if isinstance(spec.features, str) else spec.features
        names = [*self._params["groupCols"], *features, *spec.categorical]
        cells = [columns_of(row, names, "the row's keys") for row in rows]
        table = {name: [own[j] for own in cells] for j, name in enumerate(names)}
        if spec.weight:
            weights = (find(row, [spec.weight])[0] for row in rows)
            table[spec.weight] = [1 if own is ABSENT else own for own in weights]
        return table

    def _scored(self, table: Any, params: Mapping[str, Any]) -> pa.StructArray:
        spec, refuses = Input.of(Settings.of(params)), params["handleUnseenGroups"] == "error"
        asked = refuses, *vars(Outputs.of(spec.settings)).values()
        if asked not in self._predicts:
            self._predicts = {asked: GroupPredict.of(self._groups, spec, refuses)}
        predict, names = self._predicts[asked], params["groupCols"]
        keys = [*map(Texts.of, columns_of(table, names, "groupCols"), names)]
        is_dropped: Mask | bool = False
        if spec.weight and predict.space.skip_invalid:
            for column in (own for own in find(table, [spec.weight]) if own is not ABSENT):
                is_dropped = ~is_valid_weight(tables.numbers_of(column, f"Column {spec.weight!r}"))
        columns = LocalTable.columns_in(table, predict.spec)

        def read(rows: slice) -> LocalTable:
            own = [
                column.iloc[rows] if hasattr(column, "iloc") else column[rows] for column in columns
            ]
            return LocalTable.of_columns(own, predict.spec, predict.space.steps.numbers)

        return predict.of_rows(read, keys, is_dropped)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_predicts": {}}

    def __repr__(self) -> str:
        by = ", ".join(self._params["groupCols"])
        return f"LocalGroupedModel: {len(self._groups):,} groups by {by}"
