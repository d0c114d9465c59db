"""The params that the grouped estimator and its model share."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from pyspark.ml.param import Param, Params

from bwkm_spark.core import checks
from bwkm_spark.core.errors import InputError

P = TypeVar("P", bound="GroupParams")


def declared(name: str, convert: Callable[[Any], Any], doc: str) -> Param[Any]:
    """Declare a param whose converter says what it expects."""
    return Param(Params._dummy(), name, doc, partial(checks.converted, name, convert))


class GroupParams(Params):
    groupCols = declared(
        "groupCols",
        checks.names,
        "Columns of text, whole numbers or booleans that name a row's group.",
    )
    handleUnseenGroups = declared(
        "handleUnseenGroups",
        partial(checks.one_of, ("error", "null")),
        "For a row of a group that has no model: 'error', or 'null' to give it no cluster.",
    )

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(handleUnseenGroups="error")

    def getGroupCols(self) -> list[str]:
        """Return groupCols."""
        if not self.isDefined("groupCols"):
            raise InputError("groupCols is not set. Name the columns that say each row's group.")
        return list(self.getOrDefault("groupCols"))

    def setGroupCols(self: P, value: list[str]) -> P:
        """Set groupCols, and return this instance."""
        return self._set(groupCols=value)

    def getHandleUnseenGroups(self) -> str:
        """Return handleUnseenGroups."""
        return str(self.getOrDefault("handleUnseenGroups"))

    def setHandleUnseenGroups(self: P, value: str) -> P:
        """Set handleUnseenGroups, and return this instance."""
        return self._set(handleUnseenGroups=value)
