"""The groups' summary and centres, as tables. Their first columns are the keys, as text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.features import OneHot
from bwkm_spark.core.matrix import Sparse, stacked
from bwkm_spark.model.groups.groups import FIGURES, Groups
from bwkm_spark.model.input import Input


def summary_table(groups: Groups) -> pa.Table:
    """List the figures of each group's fit."""
    keys = groups.key_arrays(range(len(groups)))
    return pa.table(keys | _beside({name: groups.table[name] for name in FIGURES}, keys))


def centers_table(groups: Groups, spec: Input) -> pa.Table:
    """List each cluster's size and centre, in the input's units.

    A categorical column maps the group's values to their shares. Sparse vectors map positions.
    """
    ids: list[int] = []
    clusters: list[int] = []
    sizes: list[int] = []
    numbers: list[Any] = []
    shares: list[list[Any]] = [[] for _ in spec.categorical]
    for i, geometry in groups.geometries():
        centers, steps = geometry.centers_in_input_units(), geometry.steps
        ids += [i] * len(centers)
        clusters += range(len(centers))
        sizes += geometry.drift_baseline.sizes if geometry.drift_baseline else []
        if one_hot := steps.find(OneHot):
            centers, *parts = np.split(Sparse.of(centers).dense(), one_hot.starts[:-1], axis=1)
            for own, column, part in zip(shares, one_hot.categories, parts, strict=True):
                own += ([p for p in zip(column.labels, row, strict=True) if p[1]] for row in part)
        numbers.append(centers)
    names = groups.first.steps.names or ()
    if isinstance(spec.features, str):
        features = {spec.features: _vectors(numbers)}
    else:
        maps = [pa.array(own, pa.map_(pa.string(), pa.float64())) for own in shares]
        features = dict(zip(names, [*map(pa.array, stacked(numbers).T), *maps], strict=True))
    keys = groups.key_arrays(ids)
    figures = {"cluster": pa.array(clusters, pa.int32()), "size": pa.array(sizes, pa.int64())}
    return pa.table(keys | _beside(figures, keys | features) | features)


def _vectors(centers: list[Any]) -> pa.Array:
    if any(isinstance(own, Sparse) for own in centers):
        rows = Sparse.concat([*map(Sparse.of, centers)])
        return pa.MapArray.from_arrays(rows.indptr.astype(np.int32), rows.indices, rows.values)
    x = stacked(centers)
    return pa.ListArray.from_arrays(np.arange(len(x) + 1, dtype=np.int32) * x.shape[1], x.ravel())


def _beside(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, Any]:
    """Give a prefix to each of our columns whose name the user's have taken."""
    taken = set(map(str.lower, theirs))
    return {"bwkm_" * (name.lower() in taken) + name: own for name, own in ours.items()}
