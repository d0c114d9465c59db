"""The saved form of what a model has learnt: JSON metadata, and matrices by folder."""

import copy
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import tiles
from bwkm_spark.core.kmeans import Probes
from bwkm_spark.core.matrix import Matrix, Sparse
from bwkm_spark.core.rows import Encoding
from bwkm_spark.model.geometry import DriftBaseline, Geometry

FORMAT_VERSION = 4
FOLDERS = ("data", "regions", "initial", "scale", "baseline")
_BY_CLUSTER = ("penalties", "spreads", "weights")


@dataclass(frozen=True)
class Saved:
    metadata: dict[str, Any]
    matrices: dict[str, Any]  # by folder


def entry_of(folder: str) -> str:
    """The key in the metadata that has the folder's shape and checksum."""
    return {"data": "model", "regions": "probes"}.get(folder, folder)


def fingerprint(matrix: Matrix) -> dict[str, Any]:
    """Describe a matrix by its shape and checksum."""
    digest = hashlib.sha256()
    if isinstance(matrix, Sparse):
        for part, kind in [(matrix.indptr, "<i8"), (matrix.indices, "<i4"), (matrix.values, "<f8")]:
            digest.update(part.astype(kind).tobytes())
        cells = len(matrix.values)
        return {"shape": list(matrix.shape), "sha256": digest.hexdigest(), "nonZeros": cells}
    for tile in tiles(*matrix.shape):
        digest.update((matrix[tile] + 0.0).astype("<f8").tobytes())
    return {"shape": list(matrix.shape), "sha256": digest.hexdigest()}


def encode(geometry: Geometry) -> Saved:
    """Lay out what a model has learnt. Its params are added beside this."""
    drift = geometry.drift_baseline
    model: dict[str, Any] = {
        "cosine": geometry.cosine,
        "names": geometry.names,
        "columns": geometry.columns,
        "encoding": geometry.encoding and geometry.encoding.as_json(),
        "usual": drift
        and {"sizes": drift.sizes, "meanDistance": drift.mean_distance, "isExact": drift.is_exact},
    }
    saved = Saved({"model": model}, {"data": geometry.centers})
    for name, values in {"scale": geometry.scale, "baseline": geometry.baseline}.items():
        if isinstance(values, Sparse):
            saved.matrices[name] = values
        model[name] = values.tolist() if isinstance(values, np.ndarray) else None
    for name in _BY_CLUSTER:
        own = getattr(geometry, name)
        model[name] = None if own is None else own.tolist()
    if probes := geometry.probes:
        saved.metadata["probes"] = {"count": probes.count, "region": probes.list_ids.tolist()}
        saved.matrices["regions"] = probes.centroids
    return saved


def migrated(saved: Saved) -> Saved:
    """Add to a save of formats 1 to 3 what makes it predict as it did."""
    metadata = copy.deepcopy(saved.metadata)
    if metadata.get("formatVersion", FORMAT_VERSION) >= 4 or "model" not in metadata:
        return saved
    params, model = metadata["defaultParamMap"] | metadata["paramMap"], metadata["model"]
    metadata["defaultParamMap"]["handleUnseen"] = "other"
    columns = [*(params.get("featuresCols") or []), *(params.get("categoricalCols") or [])]
    model["columns"] = columns or None
    for column in (model.get("encoding") or {}).get("categories", []):
        column["is_complete"] = len(column["values"]) < params["maxCategories"]
        # An empty text was not yet a null.
        column["others"] = [""] if column["kind"] == "text" and "" not in column["values"] else []
    return Saved(metadata, saved.matrices)


def decode(saved: Saved) -> Geometry:
    """Read what a model has learnt, from any version of the format."""
    model, matrices = saved.metadata["model"], saved.matrices
    centers, probes = matrices["data"], saved.metadata.get("probes")
    if probes:
        list_ids = np.array(probes["region"], np.int64).reshape(len(centers))
        probes = Probes(int(probes["count"]), matrices["regions"], list_ids)
    scale = model["scale"] and np.array(model["scale"], float).reshape(centers.shape[1])
    baseline = model.get("baseline") and np.array(model["baseline"], float)
    encoding, drift = model.get("encoding"), model.get("usual")
    penalties, spreads, weights = (
        model.get(name) and np.array(model[name], float).reshape(len(centers))
        for name in _BY_CLUSTER
    )
    return Geometry(
        centers=centers,
        cosine=bool(model["cosine"]),
        scale=matrices.get("scale", scale),
        probes=probes,
        names=model.get("names"),
        baseline=matrices.get("baseline", baseline),
        encoding=encoding and Encoding.of_json(encoding),
        drift_baseline=drift
        and DriftBaseline(drift["sizes"], drift["meanDistance"], drift["isExact"]),
        penalties=penalties,
        spreads=spreads,
        weights=weights,
        columns=model.get("columns"),
    )
