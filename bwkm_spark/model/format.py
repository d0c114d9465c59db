"""The saved form of what a model has learnt: JSON metadata, and matrices by folder."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import tiles
from bwkm_spark.core.features import Categories, ColumnSteps, Step
from bwkm_spark.core.features.steps import KINDS
from bwkm_spark.core.kmeans import Probes
from bwkm_spark.core.matrix import Matrix, Sparse
from bwkm_spark.model.geometry import DriftBaseline, Geometry

FORMAT_VERSION = 5
FOLDERS = ("data", "regions", "initial", "scale", "baseline", "blocks", "groups")
# This folder holds a table with a column `id`, and all others a matrix.
TABLE = "groups"
# A table's checksum takes in so many rows at a time.
_HASHED_ROWS = 1024
_BY_CLUSTER = ("penalties", "spreads", "weights")


@dataclass(frozen=True)
class Saved:
    metadata: dict[str, Any]
    matrices: dict[str, Any]  # by folder


def entry_of(folder: str) -> str:
    """The key in the metadata that has the folder's shape and checksum."""
    return {"data": "model", "regions": "probes"}.get(folder, folder)


def fingerprint(matrix: Matrix | pa.Table) -> dict[str, Any]:
    """Describe a matrix, or a table, by its shape and checksum."""
    digest = hashlib.sha256()
    if isinstance(matrix, pa.Table):
        for start in range(0, len(matrix), _HASHED_ROWS):
            for column in matrix[start : start + _HASHED_ROWS].to_pydict().values():
                digest.update(json.dumps(column, default=_checksum).encode())
        return {"shape": list(matrix.shape), "sha256": digest.hexdigest()}
    if isinstance(matrix, Sparse):
        for part, kind in [(matrix.indptr, "<i8"), (matrix.indices, "<i4"), (matrix.values, "<f8")]:
            digest.update(part.astype(kind).tobytes())
        cells = len(matrix.values)
        return {"shape": list(matrix.shape), "sha256": digest.hexdigest(), "nonZeros": cells}
    for tile in tiles(*matrix.shape):
        digest.update((matrix[tile] + 0.0).astype("<f8").tobytes())
    return {"shape": list(matrix.shape), "sha256": digest.hexdigest()}


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def encode(geometry: Geometry) -> Saved:
    """Lay out what a model has learnt. Its params are added beside this."""
    drift, steps = geometry.drift_baseline, geometry.steps
    model: dict[str, Any] = {"width": steps.width, "names": steps.names}
    saved = Saved({"model": model}, {"data": geometry.centers})
    model["steps"] = [encode_step(step, saved.matrices) for step in steps.steps]
    for name in ("baseline", *_BY_CLUSTER):
        model[name] = _as_json(getattr(geometry, name), name, saved.matrices)
    if drift:
        figures = {"meanDistance": drift.mean_distance, "isExact": drift.is_exact}
        model["usual"] = {"sizes": drift.sizes, **figures}
    if probes := geometry.probes:
        saved.metadata["probes"] = {"count": probes.count, "region": probes.list_ids.tolist()}
        saved.matrices["regions"] = probes.centroids
    return saved


def encode_step(step: Step, matrices: dict[str, Any]) -> dict[str, Any]:
    """Write a step's kind and fields. A sparse one goes to `matrices`, under the kind's name."""
    kind = type(step).__name__
    fields = {name: _as_json(value, kind.lower(), matrices) for name, value in vars(step).items()}
    return {"kind": kind, **fields}


def _as_json(value: Any, folder: str, matrices: dict[str, Any]) -> Any:
    if isinstance(value, Sparse):
        matrices[folder] = value
        return None
    if isinstance(value, tuple):  # of Categories
        return [asdict(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def decode(saved: Saved) -> Geometry:
    """Read what a model has learnt."""
    model, matrices = saved.metadata["model"], saved.matrices
    centers, probes = matrices["data"], saved.metadata.get("probes")
    if probes:
        list_ids = np.array(probes["region"], np.int64).reshape(len(centers))
        probes = Probes(int(probes["count"]), matrices["regions"], list_ids)
    names, steps = model["names"], tuple(decode_step(step, matrices) for step in model["steps"])
    baseline, drift = model.get("baseline") and np.array(model["baseline"]), model.get("usual")
    return Geometry(
        centers=centers,
        steps=ColumnSteps(model["width"], names and tuple(names), steps),
        probes=probes,
        baseline=matrices.get("baseline", baseline),
        drift_baseline=drift
        and DriftBaseline(drift["sizes"], drift["meanDistance"], drift["isExact"]),
        **{
            name: model.get(name) and np.array(model[name], float).reshape(len(centers))
            for name in _BY_CLUSTER
        },
    )


def decode_step(saved: dict[str, Any], matrices: dict[str, Any]) -> Any:
    """Read what `encode_step` wrote."""

    def field(name: str, value: Any) -> Any:
        if name == "categories":
            lists = ({key: tuple(own[key]) for key in ("values", "others")} for own in value)
            return tuple(Categories(**own | more) for own, more in zip(value, lists, strict=True))
        if value is None:
            return matrices[saved["kind"].lower()]
        kind = np.int64 if name == "columns" else np.float64
        return np.array(value, kind) if isinstance(value, list) else value

    kind = {each.__name__: each for each in KINDS}[saved["kind"]]
    return kind(**{name: field(name, value) for name, value in saved.items() if name != "kind"})
