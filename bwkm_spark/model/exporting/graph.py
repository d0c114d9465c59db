"""Building an ONNX graph, one operator at a time."""

from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from bwkm_spark.core.arrays import Floats


class Graph:
    """Collects nodes. A value is known by its name, and an array becomes a constant."""

    def __init__(self, taken: list[str]) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self._prefix = "_" * (1 + max(len(name) - len(name.lstrip("_")) for name in taken))

    def __call__(self, operator: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        name = name or f"{self._prefix}{operator}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [name], **attributes))
        return name

    def _constant(self, values: Any) -> str:
        array, name = np.asarray(values), f"{self._prefix}constant{len(self.constants)}"
        array = array.astype(np.float64 if array.dtype.kind == "f" else np.int64)
        self.constants.append(numpy_helper.from_array(array, name))
        return name

    def as_double(self, x: str) -> str:
        return self("Cast", x, to=TensorProto.DOUBLE)

    def row_sums(self, x: str) -> str:
        return self("ReduceSum", x, [1])

    def least(self, x: str) -> str:
        """Find each row's first least value."""
        return self("ArgMax", self("Neg", x), axis=1, keepdims=0)

    def odd_series(self, series: Floats, x: str) -> str:
        """Compute x times a polynomial in its square, whose lowest term comes first."""
        square, total = self("Mul", x, x), series[-1]
        for term in series[-2::-1]:
            total = self("Add", self("Mul", total, square), term)
        return self("Mul", x, total)

    def with_sign_of(self, signed: str, size: str) -> str:
        return self("Where", self("Less", signed, 0.0), self("Neg", size), size)
