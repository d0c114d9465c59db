"""What Python has decided, as the named values that the Java classes read."""

from itertools import accumulate
from typing import Any

import numpy as np

from bwkm_spark.core import limits
from bwkm_spark.core.kmeans import Index, PenalizedIndex
from bwkm_spark.core.pass_result import Layout
from bwkm_spark.core.passes import (
    PART_BITS,
    TABLES,
    BandPass,
    ByCluster,
    ByLeaf,
    ByPart,
    ByPartOrRow,
    CostPass,
    Draw,
    HeavyRowsPass,
    SketchPass,
)
from bwkm_spark.core.rows import MISSING_VALUE, Space, literal
from bwkm_spark.spark.columns import signed_seed

Arguments = dict[str, Any]


def doubles(values: Any) -> bytes:
    return np.asarray(values, "<f8").tobytes()


def ints(values: Any) -> bytes:
    return np.asarray(values, "<i4").tobytes()


def of_space(space: Space, types: str) -> Arguments:
    """Describe a space for Space.java. `types` has a letter for each value of a row."""
    encoding, is_scaled = space.encoding, space.scale is not None and space.dense_features
    names = [literal(space.name(j)) for j in range(space.width if space.has_names else 1)]
    return {
        **vars(space.refusals),
        "names": "\n".join(names) if space.has_names else "%s".join(names[0].rsplit("0", 1)),
        "types": types,
        "starts": ints(encoding.starts if encoding else [space.width]),
        "means": doubles(encoding.means) if encoding else None,
        "scale": doubles(space.scale) if is_scaled else None,
        "cosine": space.cosine,
        "skip_invalid": space.skip_invalid,
        "missing": MISSING_VALUE,
        "max_features": limits.MAX_FEATURES,
        "max_value": limits.MAX_VALUE,
        "max_weight": limits.MAX_WEIGHT,
    }


def of_draw(draw: Draw | None) -> Arguments:
    return {
        "is_audited": draw is not None,
        "seed": signed_seed(draw.seed) if draw else 0,
        "threshold": draw.threshold if draw else 0,
    }


def of_layout(layout: Layout[Any]) -> Arguments:
    """Describe a result for Table.java: block statistics, a band, packed rows or totals."""
    record = layout.record
    names = record.names or ()
    table = {"record_bytes": record.itemsize, "held_bytes": limits.BLOCK_BYTES // 2}
    if "low" in names:
        return {**table, "block_features": record["low"].shape[0]}
    if "x" in names:
        values = record["x"]
        return {**table, "sums": 0, "maxima": values.shape[0], "is_float32": values.base == "<f4"}
    if "chance" in names:
        return {**table, "band_values": record["values"].shape[0]}
    if "cost" not in names:
        return {**table, "sums": 0, "maxima": 0}
    return {**table, "sums": names.index("reach") - names.index("cost"), "maxima": 1}


def of_parts(job: ByLeaf) -> Arguments:
    tree, lists = job.tree, job.candidates if isinstance(job, ByPart) else None
    return {
        "axis": ints(tree.axis),
        "cut": doubles(tree.cut + 0.0),  # Java goes by the sign of cut - value, so no cut is -0.0
        "child": ints(tree.child),
        "centers": doubles(job.centers) if isinstance(job, ByPart) else None,
        "reach": float(job.reach) if isinstance(job, ByPart) else 0,
        "margin": float(job.margin) if isinstance(job, ByPartOrRow) else 0,
        "by_cluster": isinstance(job, ByCluster),
        "list_length": lists and ints(lists.count),
        "lists": lists and ints(lists.table),
        "low": lists and doubles(lists.low),
        "high": lists and doubles(lists.high),
    }


def of_index(index: Index) -> Arguments:
    penalties = {"penalties": doubles(index.penalties)} if isinstance(index, PenalizedIndex) else {}
    return {"centers": doubles(index.centers), **penalties}


def of_band(job: BandPass) -> Arguments:
    return {
        **of_index(job.index),
        "scales": doubles(job.scales),
        "heavy": job.heavy.astype("<i8").tobytes(),
        "width": float(job.width),
        "most": float(job.most),
        "listed": job.values_per_key // 2,
        "near": job.near,
        "with_sums": job.with_sums,
    }


def of_sketch(job: SketchPass | HeavyRowsPass) -> Arguments:
    marks = ints(job.is_marked) if isinstance(job, HeavyRowsPass) else None
    return {"tables": TABLES, "part_bits": PART_BITS, "counters": job.counters, "marks": marks}


def of_costs(job: CostPass) -> Arguments:
    """Describe the sets of centres for Pass.java. One with penalties is measured alone."""
    return {
        **(of_index(job.sets[0]) if len(job.sets) == 1 else {}),
        "centers": b"".join(doubles(index.centers) for index in job.sets),
        "edges": ints([0, *accumulate(map(len, job.sets))]),
        "has_distance": job.distance is not None,
    }
