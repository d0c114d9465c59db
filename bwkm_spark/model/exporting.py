"""A model as an ONNX graph, which computes in float64."""

from itertools import product
from typing import Any

import numpy as np
from onnx import ModelProto, TensorProto, helper, numpy_helper

from bwkm_spark.core.arrays import Floats, Ints, row_norms
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.limits import MAX_VALUE
from bwkm_spark.core.rows import Categories, Space, canonical
from bwkm_spark.core.version import VERSION
from bwkm_spark.model.geometry import Geometry

_OPSETS, _IR_VERSION = {"": 17, "ai.onnx.ml": 2}, 8
_OUTPUTS = {"prediction": TensorProto.INT64, "distance": TensorProto.DOUBLE}
# A row is measured from the nearest of a few centres, whose table has about so many values.
_ANCHOR_VALUES, _LEAST_ANCHORS, _MOST_ANCHORS = 1 << 18, 8, 64


class _Graph:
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

    def row_sums(self, x: str) -> str:
        return self("ReduceSum", x, [1])

    def least(self, x: str) -> str:
        """Find each row's first least value."""
        return self("ArgMax", self("Neg", x), axis=1, keepdims=0)


def to_onnx(space: Space, geometry: Geometry, impute: bool) -> ModelProto:
    """Build the graph that scores rows as the assigner of this space does."""
    if geometry.is_sparse or geometry.probes:
        what = "sparse rows" if geometry.is_sparse else "numProbes"
        raise InputError(f"A model with {what} cannot be exported to ONNX. Serve it by LocalModel.")
    names = _input_names(space)
    graph, count = _Graph(names), space.encoding.numbers if space.encoding else space.width
    x, is_valid = _mapped(graph, names, space, impute)
    label, squared = _assigned(graph, x, geometry.centers.astype(np.float64), geometry.penalties)
    distance = graph("Mul", squared, 0.5) if space.cosine else graph("Sqrt", squared)
    is_valid = graph("Squeeze", is_valid, [1])
    graph("Where", is_valid, label, -1, name="prediction")
    graph("Where", is_valid, distance, np.nan, name="distance")

    shape: list[str | int] = ["rows", *[space.width] * space.is_vector]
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


def _mapped(graph: _Graph, names: list[str], space: Space, impute: bool) -> tuple[str, str]:
    """Check and map the rows, as Space does. Gives (n, d) features, and (n, 1) for the valid."""
    known = space.encoding.categories if space.encoding else ()
    numbers, parts = names[: len(names) - len(known)], []
    for name, categories in zip(names[len(numbers) :], known, strict=True):
        code = graph("Unsqueeze", _code(graph, name, categories, space.refuses_unseen), [1])
        is_hot = graph("Equal", code, 1 + np.arange(categories.features))
        hot = graph("Cast", is_hot, to=TensorProto.DOUBLE)
        parts.append(graph("Where", graph("Equal", code, 0), np.nan, hot))  # 0 is refused
    if numbers:
        columns = numbers if space.is_vector else [graph("Unsqueeze", n, [1]) for n in numbers]
        x = graph("Concat", *columns, axis=1)
        if impute and space.encoding:
            x = graph("Where", graph("Equal", x, x), x, space.encoding.means)
        parts.insert(0, x)
    x = graph("Concat", *parts, axis=1)
    is_sound = graph("LessOrEqual", graph("Abs", x), MAX_VALUE)
    share = graph.row_sums(graph("Cast", is_sound, to=TensorProto.DOUBLE))
    is_valid, x = graph("Equal", share, float(space.features)), graph("Where", is_sound, x, 0.0)
    if space.scale is not None:
        return graph("Div", x, space.scale), is_valid
    if space.cosine:
        # Dividing by the largest entry first keeps the squares in range.
        peak = graph("ReduceMax", graph("Abs", x), axes=[1])
        is_valid = graph("And", is_valid, graph("Greater", peak, 0.0))
        x = graph("Where", is_valid, graph("Div", x, peak), 1.0)
        x = graph("Div", x, graph("Sqrt", graph.row_sums(graph("Mul", x, x))))
    return x, is_valid


def _code(graph: _Graph, name: str, known: Categories, refuses_unseen: bool) -> str:
    """Look up a category by its usual spellings. ONNX has no null, so an empty string is one."""
    texts = [value for value in known.written if value]
    for own in map(canonical, list(texts)):
        if own in ("true", "false"):
            texts += map("".join, product(*zip(own, own.upper(), strict=True)))
        else:
            texts += [own, *(f"{own}.{'0' * zeros}" for zeros in range(4))]
    codes = dict(zip(texts, known.codes(texts, refuses_unseen), strict=True))
    codes[""] = known.codes(["" if "" in known.values else None], refuses_unseen)[0]
    unseen = 0 if refuses_unseen and known.is_complete else known.features
    how: dict[str, Any] = {"keys_strings": list(codes), "values_int64s": list(codes.values())}
    return graph("LabelEncoder", name, domain="ai.onnx.ml", default_int64=unseen, **how)


def _assigned(graph: _Graph, x: str, centers: Floats, penalties: Floats | None) -> tuple[str, str]:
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


def _scores(graph: _Graph, x: str, centers: Floats, penalties: Floats) -> str:
    """Rank the centres by products of each row's offset from a centre that is near it.

    For an anchor a, |x - c|^2 is |a - c|^2 - 2 (x - a).c, and a term that is the same for each c.
    So no large square cancels, however far the rows lie from the origin or from one another.
    """
    origin, anchors = np.median(centers, axis=0), centers[_spread_out(centers)]
    rough = graph("MatMul", graph("Sub", x, origin), -2 * (anchors - origin).T)
    anchor = graph.least(graph("Add", rough, row_norms(anchors - origin)))
    offset = graph("Sub", x, graph("Gather", anchors, anchor))
    apart = np.array([row_norms(centers - each) + penalties for each in anchors])
    products = graph("MatMul", offset, -2 * (centers - origin).T)
    return graph("Add", products, graph("Gather", apart, anchor))


def _spread_out(centers: Floats) -> Ints:
    """Choose some centres, each the furthest from those before."""
    count = min(max(_ANCHOR_VALUES // len(centers), _LEAST_ANCHORS), _MOST_ANCHORS, len(centers))
    chosen, apart = [0], np.full(len(centers), np.inf)
    while len(chosen) < count:
        apart = np.minimum(apart, row_norms(centers - centers[chosen[-1]]))
        chosen.append(int(apart.argmax()))
    return np.array(chosen)
