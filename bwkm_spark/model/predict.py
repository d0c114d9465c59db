"""Scoring Arrow rows: in the Python kernel's workers, and in LocalModel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import Mask
from bwkm_spark.core.kmeans import Assigner
from bwkm_spark.model.arrow import to_matrix


@dataclass(frozen=True)
class Predict:
    """Finds each row's cluster, or a struct of that and more; null for a skipped row."""

    assigner: Assigner
    with_distance: bool
    nearest: int = 0  # with the distance, so many nearest centres

    @property
    def result_type(self) -> str:
        lists = ", clusters: array<int>, distances: array<double>" if self.nearest else ""
        return f"struct<cluster: int, distance: double{lists}>" if self.with_distance else "int"

    def __call__(self, vectors: pa.Array) -> pa.Array:
        return self.of_rows(to_matrix(vectors, self.assigner.space))

    def of_rows(self, x: Any, is_dropped: Mask | bool = False) -> pa.Array:
        """Score rows that are in the form of the assigner's space. Those dropped are skipped."""
        found = self.assigner.assign(x, self.nearest or int(self.with_distance))
        is_skipped = (found.label < 0) | is_dropped
        cluster = pa.array(found.label.astype(np.int32), mask=is_skipped)
        if not self.with_distance:
            return cluster
        fields = {"cluster": cluster, "distance": pa.array(found.distances[:, 0], mask=is_skipped)}
        if self.nearest:
            offsets = np.r_[0, np.cumsum(~is_skipped)].astype(np.int32) * self.nearest
            lists = {"clusters": found.ids.astype(np.int32), "distances": found.distances}
            for name, values in lists.items():
                kept = values[~is_skipped].ravel()
                fields[name] = pa.ListArray.from_arrays(offsets, kept, mask=pa.array(is_skipped))
        return pa.StructArray.from_arrays(list(fields.values()), list(fields))
