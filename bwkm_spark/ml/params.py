"""Setting and reading params, for the estimator and the model. core/settings.py declares them."""

from dataclasses import replace
from itertools import chain
from typing import Any, TypeVar

from pyspark.ml.param import Params
from pyspark.sql import DataFrame

from bwkm_spark.core.features import OneHot
from bwkm_spark.core.settings import PARAMS, Settings
from bwkm_spark.ml.centers import as_matrix
from bwkm_spark.model.centers import Centers
from bwkm_spark.model.input import Input
from bwkm_spark.model.outputs import Outputs
from bwkm_spark.spark.columns import check_dataset
from bwkm_spark.spark.platform.session import setting

P = TypeVar("P", bound="DeclaredParams")


class DeclaredParams(Params):
    """The params' values. accessors.py adds the params themselves, their getters and setters."""

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**{n: p.default for n, p in PARAMS.items() if p.default is not None})

    def explainParams(self) -> str:
        """Describe every param with its value, the everyday ones first."""
        return "\n".join(map(self.explainParam, PARAMS))

    def _value(self, name: str) -> Any:
        """Look up a param's value. A param map can set None, which means the default here too."""
        param = self.getParam(name)
        value = self._paramMap.get(param)
        return self._defaultParamMap.get(param) if value is None else value

    def _assign(self: P, values: dict[str, Any]) -> P:
        """Set params. Naming the features in one way replaces the other way."""
        for name, value in values.items():
            if not self.hasParam(name):
                raise TypeError(f"There is no param {name!r}. explainParams() lists them all.")
            if value is None:
                self.clear(self.getParam(name))
                continue
            self._set(**{name: value})
            other = {"featuresCol": "featuresCols", "featuresCols": "featuresCol"}.get(name)
            if other and values.get(other) is None:
                self.clear(self.getParam(other))
        return self

    def _values(self) -> dict[str, Any]:
        """Look up the values of all params that have one."""
        pairs = chain(self._defaultParamMap.items(), self._paramMap.items())
        return {param.name: value for param, value in pairs if value is not None}

    def _settings(self) -> Settings:
        return Settings.of(self._values())

    def _fit_settings(self, one_hot: OneHot | None) -> Settings:
        """Convert the params for the engine, with any initial centres in these categories."""
        settings = self._settings()
        if (centers := settings.initial_centers) is None:
            return settings
        matrix = as_matrix(centers)
        if one_hot and isinstance(centers, Centers):
            matrix = one_hot.carried_over(matrix, centers.one_hot)
        k = settings.k if self.isSet("k") else len(centers)
        return replace(settings, k=k, initial_centers=matrix)

    def _input(self) -> Input:
        return Input.of(self._settings())

    def _check_outputs(self, df: DataFrame) -> None:
        check_dataset(df)
        exact = setting(df.sparkSession, "spark.sql.caseSensitive").lower() == "true"
        Outputs.of(self._settings()).check_free(df.columns, exact)
