"""The saved form of a digest: JSON metadata, and one matrix with a row for each block."""

import numpy as np

from bwkm_spark.core.digests import Moments
from bwkm_spark.core.features import ColumnSteps
from bwkm_spark.core.settings import Settings
from bwkm_spark.model.digests.columns import params_of
from bwkm_spark.model.digests.digest import Digest
from bwkm_spark.model.format import Saved, decode_step, encode_step

KIND = "BWKMeansDigest"
_COUNTS = "capacity", "rows", "skipped", "imputed", "unnamed"


def encode_digest(digest: Digest) -> Saved:
    """Lay a digest out. A block is its count, weight, mean, scatter and any missing shares."""
    blocks, steps = digest.blocks, digest.steps
    missing = [blocks.missing[:, : steps.numbers]] if blocks.missing.any() else []
    matrix = np.column_stack([blocks.count, blocks.weight, blocks.mean, blocks.scatter, *missing])
    own = {
        "width": steps.width,
        "names": steps.names,
        "steps": [encode_step(step, {}) for step in steps.steps],
        "precision": digest.precision.tolist(),
        "batches": digest.batches,
        **{name: getattr(digest, name) for name in _COUNTS},
    }
    metadata = {"class": f"bwkm_spark.{KIND}", "kind": KIND, "paramMap": params_of(digest.settings)}
    return Saved({**metadata, "digest": own}, {"blocks": matrix})


def decode_digest(saved: Saved) -> Digest:
    own, matrix = saved.metadata["digest"], saved.matrices["blocks"].astype(np.float64)
    kinds = tuple(decode_step(step, {}) for step in own["steps"])
    steps = ColumnSteps(own["width"], own["names"] and tuple(own["names"]), kinds)
    mean, scatter, missing = np.split(matrix[:, 2:], [steps.features, 2 * steps.features], axis=1)
    missing = np.pad(missing, [(0, 0), (0, steps.features - missing.shape[1])])
    return Digest(
        settings=Settings.of(saved.metadata["paramMap"]),
        steps=steps,
        blocks=Moments(*map(np.ascontiguousarray, (*matrix.T[:2], mean, scatter, missing))),
        precision=np.array(own["precision"], np.int64),
        batches=own["batches"],
        **{name: own[name] for name in _COUNTS},
    )
