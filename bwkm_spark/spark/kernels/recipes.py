"""Recipes for the kernel's Java objects: each names a class, and holds its arguments.

Arguments.java makes the objects. An argument that is missing, or is never read, is an error there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core import limits, passes
from bwkm_spark.core.blocks import Candidates
from bwkm_spark.core.features import (
    MISSING_VALUE,
    Fill,
    Log,
    Normalize,
    OneHot,
    Scale,
    Sphere,
    Weigh,
    elementary,
)
from bwkm_spark.core.kmeans import DenseIndex, Index, PenalizedIndex
from bwkm_spark.core.pass_result import Layout
from bwkm_spark.core.rows import EARTH_RADIUS, Space, refusals
from bwkm_spark.spark.feature_columns import signed_seed
from bwkm_spark.spark.platform.session import ERROR_MARK

Recipe = dict[str, Any]


def recipe(name: str, **arguments: Any) -> Recipe:
    return {"class": name, **arguments}


def _doubles(values: Any) -> bytes:
    return np.asarray(values, "<f8").tobytes()


def _ints(values: Any) -> bytes:
    return np.asarray(values, "<i4").tobytes()


_STEPS: dict[type, Callable[[Any], dict[str, Any]]] = {
    Log: lambda step: {
        "columns": _ints(step.columns),
        "series": _doubles(elementary.LOG_SERIES),
        "log_2": elementary.LOG_2,
    },
    Sphere: lambda step: {
        "series": _doubles(elementary.SINE_SERIES),
        "radians": elementary.RADIANS,
    },
    Fill: lambda step: {"means": _doubles(step.means), "missing": MISSING_VALUE},
    Scale: lambda step: {"divisors": _doubles(step.divisors)},
    OneHot: lambda step: {"starts": _ints(step.starts)},
    Weigh: lambda step: {"factors": _doubles(step.factors)},
    Normalize: lambda step: {},
}


def of_space(space: Space) -> Recipe:
    steps = [
        recipe(f"ColumnStep${type(step).__name__}", **_STEPS[type(step)](step))
        for step in space.steps.steps
    ]
    sphere = space.steps.find(Sphere)
    return recipe(
        "Space",
        width=space.width,
        features=space.features,
        steps=steps,
        measure=space.measure.name,
        earth_radius=EARTH_RADIUS,
        arcsine_series=_doubles(elementary.ARCSINE_SERIES),
        low=_doubles(sphere.low if sphere else []),
        high=_doubles(sphere.high if sphere else []),
        skip_invalid=space.skip_invalid,
        max_value=limits.MAX_VALUE,
        max_weight=limits.MAX_WEIGHT,
    )


def of_refusals(space: Space) -> Recipe:
    """Word each error that scoring can meet, with blanks for what only the executor knows."""
    blank = refusals.BLANK
    positions = [blank] if space.vector_column else range(space.width)
    return recipe(
        "Refusals",
        blank=blank,
        names="\n".join(ERROR_MARK + space.value_name(j) for j in positions),
        empty=ERROR_MARK + space.wrong_length(0),
        wrong_length=ERROR_MARK + space.wrong_length(blank),
        zero_vector=ERROR_MARK + refusals.zero_vector(space.columns),
        missing=refusals.missing_value(""),
        infinite=refusals.infinite_value("", blank),
        out_of_range=space.out_of_range("", blank),
    )


def of_records(layout: Layout[Any]) -> Recipe:
    assert layout.java, "this result has no counterpart in Java"
    sizes = {"record_bytes": layout.record.itemsize, "held_bytes": limits.BLOCK_BYTES // 2}
    return layout.java | sizes


def _coded(space: Space) -> dict[str, bytes]:
    """Describe the categorical columns, if each point still has one value that is not 0 in each.

    That is their first features, and those values.
    """
    one_hot, weigh = space.steps.find(OneHot), space.steps.find(Weigh)
    if not one_hot or space.cosine:
        return {}
    heights = (weigh.factors if weigh else np.ones(space.features))[one_hot.starts[:-1]]
    return {"starts": _ints(one_hot.starts), "heights": _doubles(heights)}


def of_centers(index: Index, space: Space) -> Recipe:
    centers = {"centers": _doubles(index.centers), "features": index.centers.shape[1]}
    if isinstance(index, PenalizedIndex):
        return recipe("Penalized", penalties=_doubles(index.penalties), **centers)
    if coded := _coded(space):
        return recipe("CodedCenters", **coded, **centers)
    return recipe("Centers", **centers)


def draw_arguments(draw: passes.Draw | None) -> dict[str, Any]:
    draw = draw or passes.Draw(0, 0)
    return {"seed": signed_seed(draw.seed), "threshold": draw.threshold}


@dataclass(frozen=True)
class JavaPass:
    """How Java runs one kind of pass."""

    recipe: Callable[[Any, Space], Recipe]  # with the arguments that not every pass has
    indexes: Callable[[Any], Sequence[Index]] = lambda job: ()  # the centres that it searches


def _leaves(job: passes.ByLeaf, space: Space) -> Recipe:
    tree = job.tree
    cut = _doubles(tree.cut + 0.0)  # Java goes by the sign of cut - value, so no cut is -0.0
    leaves = recipe("Leaves", axis=_ints(tree.axis), cut=cut, child=_ints(tree.child))
    if coded := _coded(space):
        leaves["records"] = of_records(job.layout(space)) | recipe("CodedBlocks", **coded)
    return leaves


def _parts(job: passes.ByPart, space: Space) -> Recipe:
    lists = job.candidates or Candidates(*np.zeros((4, 0)))
    return _leaves(job, space) | recipe(
        "Parts",
        centers=of_centers(DenseIndex(job.centers), space),
        reach=float(job.reach),
        margin=float(job.margin) if isinstance(job, passes.ByPartOrRow) else 0.0,
        by_cluster=isinstance(job, passes.ByCluster),
        list_length=_ints(lists.count),
        lists=_ints(lists.ids),
        low=_doubles(lists.low),
        high=_doubles(lists.high),
    )


def _shells(job: passes.ByShell, space: Space) -> Recipe:
    return _leaves(job, space) | recipe(
        "Shells",
        anchor_of=_ints(job.anchor_of),
        anchors=_doubles(job.anchors),
        reach=_doubles(job.reach),
    )


def _centers_of_parts(job: passes.ByPart) -> list[Index]:
    return [DenseIndex(job.centers)]


def _costs(job: passes.CostPass, space: Space) -> Recipe:
    sets = [of_centers(index, space) for index in job.sets]
    return recipe("Pass$Costs", sets=sets)


def _band(job: passes.BandPass, space: Space) -> Recipe:
    return recipe(
        "Band",
        centers=of_centers(job.index, space),
        scales=_doubles(job.scales),
        heavy=job.heavy.astype("<i8").tobytes(),
        width=float(job.width),
        most=float(job.most),
        listed=job.listed,
        near=job.near,
        with_sums=job.with_sums,
    )


def _sketch(counters: int, marks: bytes = b"") -> Recipe:
    shape = {"depth": passes.SKETCH_DEPTH, "part_bits": passes.PART_BITS, "counters": counters}
    return recipe("Sketch", marks=marks, **shape)


# By exact type, since a subclass may group its rows in another way. Python runs all others.
PASSES: dict[type, JavaPass] = {
    passes.ByLeaf: JavaPass(_leaves),
    passes.ByShell: JavaPass(_shells),
    passes.ByPart: JavaPass(_parts, _centers_of_parts),
    passes.ByPartOrRow: JavaPass(_parts, _centers_of_parts),
    passes.ByCluster: JavaPass(_parts, _centers_of_parts),
    passes.CostPass: JavaPass(_costs, lambda job: job.sets),
    passes.BandPass: JavaPass(_band, lambda job: [job.index]),
    passes.SketchPass: JavaPass(lambda job, _: _sketch(job.counters)),
    passes.HeavyRowsPass: JavaPass(lambda job, _: _sketch(job.counters, _ints(job.is_marked))),
}
