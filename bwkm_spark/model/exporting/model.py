"""A model as an ONNX graph, which computes in float64."""

from itertools import product
from typing import Any

import numpy as np
from onnx import ModelProto, TensorProto, helper

from bwkm_spark.core.arrays import Floats, Ints, row_norms
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import (
    MISSING_VALUE,
    Categories,
    Fill,
    Sphere,
    canonical,
)
from bwkm_spark.core.limits import MAX_VALUE
from bwkm_spark.core.rows import COSINE, EARTH_RADIUS, HAVERSINE, Measure, Space
from bwkm_spark.core.version import VERSION
from bwkm_spark.model.exporting.graph import Graph
from bwkm_spark.model.exporting.steps import STEPS
from bwkm_spark.model.geometry import Geometry

# The oldest versions that have all the operators used, so that most runtimes open the graph.
_OPSETS = {"": 17, "ai.onnx.ml": 2}
_IR_VERSION = 8  # of the file format, as it was at those versions
_OUTPUTS = {"prediction": TensorProto.INT64, "distance": TensorProto.DOUBLE}
# A row is measured from the nearest of a few reference centres, whose table is about this size.
_REFERENCE_VALUES = 1 << 18
# The fewest references that cover far groups, and the most that repay their product.
_REFERENCES = 8, 64
# So many halvings of an angle leave a tangent under 0.1.
_HALVINGS = 3
# For such a tangent t, this series in t^2 gives atan(t) / t.
_ARCTANGENT_SERIES = np.array([(-1) ** n / (2 * n + 1) for n in range(8)])


def to_onnx(space: Space, geometry: Geometry) -> ModelProto:
    """Build the graph that scores rows as the assigner of this space does."""
    if geometry.is_sparse or geometry.probes:
        what = "sparse rows" if geometry.is_sparse else "numProbes"
        raise InputError(f"A model with {what} cannot be exported to ONNX. Serve it by LocalModel.")
    names = _input_names(space)
    graph, count = Graph(names), space.steps.numbers
    x, is_valid = _points(graph, _packed(graph, names, space), space)
    label, squared = _assigned(graph, x, geometry.centers.astype(np.float64), geometry.penalties)
    distance = _distance(graph, squared, space.measure)
    graph("Where", is_valid, label, -1, name="prediction")
    graph("Where", is_valid, distance, np.nan, name="distance")

    shape: list[str | int] = ["rows", space.width] if space.vector_column else ["rows"]
    kinds = [TensorProto.DOUBLE if j < count else TensorProto.STRING for j in range(len(names))]
    inputs = [helper.make_tensor_value_info(n, t, shape) for n, t in zip(names, kinds, strict=True)]
    outputs = [helper.make_tensor_value_info(n, t, ["rows"]) for n, t in _OUTPUTS.items()]
    return helper.make_model(
        helper.make_graph(graph.nodes, "BWKMeansModel", inputs, outputs, graph.constants),
        opset_imports=[helper.make_opsetid(*opset) for opset in _OPSETS.items()],
        ir_version=_IR_VERSION,
        producer_name="bwkm_spark",
        producer_version=VERSION,
    )


def _input_names(space: Space) -> list[str]:
    """Name the inputs as their columns. In ONNX, none may have the name of an output."""
    names = []
    for name in space.columns:
        is_renamed = name in _OUTPUTS
        while name in _OUTPUTS or (is_renamed and name in space.columns):
            name = f"feature_{name}"
        names.append(name)
    return names


def _packed(graph: Graph, names: list[str], space: Space) -> str:
    """Pack the inputs into (n, width) rows. A category that is refused becomes NaN."""
    known = space.steps.categories
    numbers, parts = names[: len(names) - len(known)], []
    for name in numbers:
        x = name if space.vector_column else graph("Unsqueeze", name, [1])
        imputes = space.steps.find(Fill)
        parts.append(graph("Where", graph("Equal", x, x), x, MISSING_VALUE) if imputes else x)
    for name, categories in zip(names[len(numbers) :], known, strict=True):
        code = graph("Unsqueeze", _code(graph, name, categories, space.refuses_unseen), [1])
        parts.append(graph("Where", graph("Equal", code, 0), np.nan, graph.as_double(code)))
    return graph("Concat", *parts, axis=1)


def _points(graph: Graph, packed: str, space: Space) -> tuple[str, str]:
    """Take the column steps. Gives (n, d) points, and (n,) for the rows that are valid."""
    x, length = packed, space.width
    for step in space.steps.steps:
        x, length = STEPS[type(step)](graph, step, x, length), step.length(length)
    # NaN fails both tests. A step gives it for a row that it cannot take.
    low, high = (Sphere.low, Sphere.high) if space.steps.find(Sphere) else (-MAX_VALUE, MAX_VALUE)
    is_in_range = graph(
        "And", graph("LessOrEqual", low, packed), graph("LessOrEqual", packed, high)
    )
    is_number = graph("Equal", x, x)
    passed = graph.row_sums(graph.as_double(graph("Concat", is_in_range, is_number, axis=1)))
    is_valid = graph("Equal", passed, float(space.width + space.features))
    return graph("Where", is_valid, x, 0.0), graph("Squeeze", is_valid, [1])


def _code(graph: Graph, name: str, known: Categories, refuses_unseen: bool) -> str:
    """Look up a category by its usual spellings. ONNX has no null, so an empty string is one."""
    texts = [value for value in known.written if value]
    for own in map(canonical, list(texts)):
        if own in ("true", "false"):
            texts += map("".join, product(*zip(own, own.upper(), strict=True)))
        else:
            texts += [own, *(f"{own}.{'0' * zeros}" for zeros in range(4))]
    codes = dict(zip(texts, known.codes(texts, refuses_unseen), strict=True))
    codes[""] = known.codes(["" if "" in known.values else None], refuses_unseen)[0]
    unseen = known.unseen_code(refuses_unseen)
    how: dict[str, Any] = {"keys_strings": list(codes), "values_int64s": list(codes.values())}
    return graph("LabelEncoder", name, domain="ai.onnx.ml", default_int64=unseen, **how)


def _assigned(graph: Graph, x: str, centers: Floats, penalties: Floats | None) -> tuple[str, str]:
    """Find each row's centre and squared distance. Direct differences choose between two."""
    penalties = np.zeros(len(centers)) if penalties is None else penalties
    table, scores = graph("Identity", centers), _scores(graph, x, centers, penalties)
    first = graph.least(scores)
    is_first = graph("Equal", graph("Unsqueeze", first, [1]), np.arange(len(centers)))
    second = graph.least(graph("Where", is_first, np.inf, scores))
    ids, squared, sums = [graph(end, first, second) for end in ("Min", "Max")], [], []
    for label in ids:
        offset = graph("Sub", x, graph("Gather", table, label))
        squared.append(graph("Squeeze", graph.row_sums(graph("Mul", offset, offset)), [1]))
        sums.append(graph("Add", squared[-1], graph("Gather", penalties, label)))
    is_lower = graph("LessOrEqual", *sums)
    return graph("Where", is_lower, *ids), graph("Where", is_lower, *squared)


def _distance(graph: Graph, squared: str, measure: Measure) -> str:
    """Convert to the distance that the user sees."""
    if measure == COSINE:
        return graph("Mul", squared, 0.5)
    if measure != HAVERSINE:
        return graph("Sqrt", squared)
    # ONNX Runtime has no arcsine of doubles. So the angle is halved until a short series will do.
    sine_squared = graph("Min", graph("Div", squared, 4.0), 1.0)
    cosine = graph("Sqrt", graph("Sub", 1.0, sine_squared))
    tangent = graph("Div", graph("Sqrt", sine_squared), graph("Add", 1.0, cosine))
    for _ in range(_HALVINGS):
        secant = graph("Sqrt", graph("Add", 1.0, graph("Mul", tangent, tangent)))
        tangent = graph("Div", tangent, graph("Add", 1.0, secant))
    angle = graph.odd_series(_ARCTANGENT_SERIES, tangent)
    return graph("Mul", angle, 4 * 2**_HALVINGS * EARTH_RADIUS)


def _scores(graph: Graph, x: str, centers: Floats, penalties: Floats) -> str:
    """Rank the centres by products of each row's offset from a centre that is near it.

    For a reference centre r, |x - c|^2 is |r - c|^2 - 2 (x - r).c, and a term that is the same for
    each c. So no large square cancels, however far the rows lie from 0 or from one another.
    """
    origin, references = np.median(centers, axis=0), centers[_far_apart(centers)]
    rough = graph("MatMul", graph("Sub", x, origin), -2 * (references - origin).T)
    nearest = graph.least(graph("Add", rough, row_norms(references - origin)))
    offset = graph("Sub", x, graph("Gather", references, nearest))
    apart = np.array([row_norms(centers - each) + penalties for each in references])
    products = graph("MatMul", offset, -2 * (centers - origin).T)
    return graph("Add", products, graph("Gather", apart, nearest))


def _far_apart(centers: Floats) -> Ints:
    """Choose some centres, each the furthest from those before."""
    count = min(np.clip(_REFERENCE_VALUES // len(centers), *_REFERENCES), len(centers))
    chosen, apart = [0], np.full(len(centers), np.inf)
    while len(chosen) < count:
        apart = np.minimum(apart, row_norms(centers - centers[chosen[-1]]))
        chosen.append(int(apart.argmax()))
    return np.array(chosen)
