"""The estimator that fits one model for each group."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from bwkm_spark.core import checks
from bwkm_spark.core.errors import InputError
from bwkm_spark.ml.estimator import BWKMeans
from bwkm_spark.ml.grouped.model import GroupedBWKMeansModel
from bwkm_spark.ml.grouped.params import GroupParams, declared
from bwkm_spark.ml.grouped.training import train_groups
from bwkm_spark.ml.saving.persistence import Reader, Writer, describe, restore
from bwkm_spark.model.format import Saved

if TYPE_CHECKING:
    from pyspark.ml._typing import ParamMap

_KIND = "GroupedBWKMeans"


def _estimator(value: Any) -> BWKMeans:
    if not isinstance(value, BWKMeans):
        raise TypeError("a BWKMeans")
    return value


def _ks(value: Any) -> list[int]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise TypeError("the values of k to try, such as range(2, 9)")
    if not (ks := sorted(set(map(checks.integer, value)))):
        raise ValueError("one or more values of k, such as range(2, 9)")
    return ks


class GroupedBWKMeans(
    Estimator[GroupedBWKMeansModel], GroupParams, MLWritable, MLReadable["GroupedBWKMeans"]
):
    """Fits the estimator on each group of rows, such as each store's, and gives one model of all.

    A group's scale, means and categories are its own. With ks, so is its k.

    >>> from bwkm_spark import BWKMeans, GroupedBWKMeans
    >>> df = spark.createDataFrame([("a", 0), ("a", 9), ("b", 9), ("b", 90)], "shop string, x int")
    >>> grouped = GroupedBWKMeans(estimator=BWKMeans(k=2, featuresCols=["x"]), groupCols=["shop"])
    >>> [row.prediction for row in grouped.fit(df).transform(df).collect()]
    [0, 1, 0, 1]
    """

    estimator = declared("estimator", _estimator, "The BWKMeans that each group is fitted with.")
    ks = declared(
        "ks", _ks, "Values of k, of which each group takes the one that a sweep suggests."
    )

    def __init__(
        self,
        *,
        estimator: BWKMeans | None = None,
        groupCols: list[str] | None = None,
        ks: Iterable[int] | None = None,
        handleUnseenGroups: str | None = None,
    ) -> None:
        super().__init__()
        self.setParams(
            estimator=estimator, groupCols=groupCols, ks=ks, handleUnseenGroups=handleUnseenGroups
        )

    def setParams(self, **params: Any) -> "GroupedBWKMeans":
        """Set any of the constructor's params. None clears one."""
        for name, value in params.items():
            if not self.hasParam(name):
                raise TypeError(
                    f"There is no param {name!r}. Those of a fit belong to the estimator."
                )
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._set(**{name: value})
        return self

    def getEstimator(self) -> BWKMeans:
        """Return estimator."""
        if not self.isDefined("estimator"):
            raise InputError("estimator is not set. Give the BWKMeans to fit each group with.")
        return _estimator(self.getOrDefault("estimator"))

    def setEstimator(self, value: BWKMeans) -> "GroupedBWKMeans":
        """Set estimator, and return this instance."""
        return self.setParams(estimator=value)

    def getKs(self) -> list[int] | None:
        """Return ks, or None if it is unset."""
        return list(self.getOrDefault("ks")) if self.isDefined("ks") else None

    def setKs(self, value: Iterable[int] | None) -> "GroupedBWKMeans":
        """Set ks, and return this instance. None clears it."""
        return self.setParams(ks=value)

    def copy(self, extra: "ParamMap | None" = None) -> "GroupedBWKMeans":
        """Copy this instance and its estimator, whose params `extra` may set too."""
        twin = super().copy(extra)
        return (
            twin.setEstimator(twin.getEstimator().copy(extra)) if twin.isSet("estimator") else twin
        )

    def _fit(self, dataset: DataFrame) -> GroupedBWKMeansModel:
        estimator = self.getEstimator()
        groups = train_groups(estimator, dataset, self.getGroupCols(), self.getKs())
        model = GroupedBWKMeansModel(groups)._resetUid(self.uid)
        return self._copyValues(estimator._copyValues(model))

    def write(self) -> Writer:
        """Return a writer. save(path) is short for write().save(path)."""
        return Writer(self._describe)

    @classmethod
    def read(cls) -> "Reader[GroupedBWKMeans]":
        """Return a reader. load(path) is short for read().load(path)."""
        return Reader({_KIND: cls._restore})

    def _describe(self) -> Saved:
        inner, own = (
            describe(self.getEstimator(), "BWKMeans"),
            self.copy().setParams(estimator=None),
        )
        metadata = {**describe(own, _KIND).metadata, "estimator": inner.metadata}
        return Saved(metadata, inner.matrices)

    @classmethod
    def _restore(cls, saved: Saved) -> "GroupedBWKMeans":
        inner = restore(BWKMeans(), Saved(saved.metadata["estimator"], saved.matrices))
        return restore(cls(), Saved(saved.metadata, {})).setEstimator(inner)
