"""The kinds of column step in ONNX. Each takes (n, length) rows, and gives NaN for a bad one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bwkm_spark.core.features import (
    MISSING_VALUE,
    Fill,
    Log,
    Normalize,
    OneHot,
    Scale,
    Sphere,
    Weigh,
)
from bwkm_spark.core.features.elementary import RADIANS, SINE_SERIES
from bwkm_spark.model.exporting.graph import Graph


def _log(graph: Graph, step: Log, x: str, length: int) -> str:
    size = graph("Abs", x)
    whole = graph("Add", size, 1.0)
    lost = graph("Div", graph("Sub", size, graph("Sub", whole, 1.0)), whole)
    log = graph.with_sign_of(x, graph("Add", graph("Log", whole), lost))
    return graph("Where", graph("Equal", np.isin(np.arange(length), step.columns), 1), log, x)


def _sphere(graph: Graph, step: Sphere, x: str, length: int) -> str:
    def sine(degrees: str) -> str:
        return graph.odd_series(SINE_SERIES, graph("Mul", degrees, RADIANS))

    latitude, east = (graph("Gather", x, [j], axis=1) for j in range(2))
    east = graph("Where", graph("Greater", east, 180.0), graph("Sub", east, 360.0), east)
    size, radius = graph("Abs", east), sine(graph("Sub", 90.0, graph("Abs", latitude)))
    folded = graph.with_sign_of(east, graph("Min", size, graph("Sub", 180.0, size)))
    around = (graph("Mul", radius, sine(each)) for each in (folded, graph("Sub", 90.0, size)))
    return graph("Concat", sine(latitude), *around, axis=1)


def _fill(graph: Graph, step: Fill, x: str, length: int) -> str:
    means = np.pad(step.means, (0, length - len(step.means)))
    return graph("Where", graph("Equal", x, MISSING_VALUE), means, x)


def _scale(graph: Graph, step: Scale, x: str, length: int) -> str:
    return graph("Div", x, np.r_[step.divisors, np.ones(length - len(step.divisors))])


def _one_hot(graph: Graph, step: OneHot, x: str, length: int) -> str:
    parts = [graph("Gather", x, np.arange(step.numbers), axis=1)] if step.numbers else []
    for j, categories in enumerate(step.categories, step.numbers):
        code = graph("Gather", x, [j], axis=1)
        parts.append(graph.as_double(graph("Equal", code, 1.0 + np.arange(categories.features))))
    return graph("Concat", *parts, axis=1)


def _weigh(graph: Graph, step: Weigh, x: str, length: int) -> str:
    return graph("Mul", x, step.factors)


def _normalize(graph: Graph, step: Normalize, x: str, length: int) -> str:
    # Dividing by the largest entry first keeps the squares in range.
    x = graph("Div", x, graph("ReduceMax", graph("Abs", x), axes=[1]))
    return graph("Div", x, graph("Sqrt", graph.row_sums(graph("Mul", x, x))))


STEPS: dict[type, Callable[[Graph, Any, str, int], str]] = {
    Log: _log,
    Sphere: _sphere,
    Fill: _fill,
    Scale: _scale,
    OneHot: _one_hot,
    Weigh: _weigh,
    Normalize: _normalize,
}
