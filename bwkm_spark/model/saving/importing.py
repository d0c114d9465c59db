"""Saves of pyspark.ml's KMeans and KMeansModel, from Spark 2.0 on, in the terms of our own."""

from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.limits import MAX_FEATURES
from bwkm_spark.core.matrix import Matrix, Sparse

KINDS = {
    "org.apache.spark.ml.clustering.KMeans": "BWKMeans",
    "org.apache.spark.ml.clustering.KMeansModel": "BWKMeansModel",
}
# The params that pyspark.ml's KMeans and ours share.
_PARAMS = (
    *("k", "seed", "maxIter", "tol", "distanceMeasure"),
    *("featuresCol", "predictionCol", "weightCol"),
    *("initMode", "initSteps", "solver", "maxBlockSizeInMB", "intermediateStorageLevel"),
)


def our_metadata(theirs: dict[str, Any]) -> dict[str, Any]:
    def known(params: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in params.items() if name in _PARAMS}

    return {
        "class": f"bwkm_spark.{KINDS[theirs['class']]}",
        "kind": KINDS[theirs["class"]],
        "uid": theirs["uid"],
        "paramMap": known(theirs["paramMap"]),
        "defaultParamMap": known(theirs.get("defaultParamMap", {})),
    }


def is_cosine(metadata: dict[str, Any]) -> bool:
    params = {**metadata["defaultParamMap"], **metadata["paramMap"]}
    return bool(params.get("distanceMeasure") == "cosine")


def their_centers(batches: list[pa.RecordBatch], cosine: bool) -> Matrix:
    """Assemble centres from their ids, and their Vectors' size, indices and values."""
    by_id = {}
    for batch in batches:
        for i, size, indices, values in zip(*batch.columns[:4], strict=True):
            center = values.values.to_numpy()
            if size.is_valid:
                center, stored = np.zeros(size.as_py()), center
                center[indices.values.to_numpy()] = stored
            by_id[i.as_py()] = center
    centers = np.array([by_id[i] for i in range(sum(map(len, batches)))])
    if cosine:
        # Ours must be unit vectors. Those that already are keep their last bits.
        length = np.linalg.norm(centers, axis=1, keepdims=True)
        centers /= np.where((np.abs(length - 1) > 1e-14) & (length > 0), length, 1)
    return Sparse.of(centers) if centers.shape[1] > MAX_FEATURES else centers
