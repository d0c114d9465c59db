"""Saves of formats 1 to 3, rewritten as format 4 so that they predict as they did.

Those formats only added keys to one another. A key that a save lacks was not yet learnt. Format 5
only adds kinds of step to format 4.
"""

from typing import Any

import numpy as np

from bwkm_spark.core.matrix import Sparse
from bwkm_spark.model.format import Saved

# From this format on, a model holds its column steps.
_WITH_STEPS = 4


def migrated(saved: Saved) -> Saved:
    """Bring a save of any format up to date."""
    if saved.metadata["formatVersion"] >= _WITH_STEPS:
        return saved
    metadata, matrices = dict(saved.metadata), dict(saved.matrices)
    params = metadata["defaultParamMap"] | metadata["paramMap"]
    if earlier := metadata.pop("initialEncoding", None):
        metadata["initialCategories"] = _one_hot(earlier, params, is_sparse=False)
    if model := metadata.get("model"):
        metadata["defaultParamMap"] = metadata["defaultParamMap"] | {"handleUnseen": "other"}
        metadata["model"] = model | _column_steps(model, params, matrices)
        if model.get("encoding") and matrices.pop("scale", None) is not None:
            del metadata["scale"]
    return Saved(metadata, matrices)


def _column_steps(
    model: dict[str, Any], params: dict[str, Any], matrices: dict[str, Any]
) -> dict[str, Any]:
    """Describe a model's encoding, scale and cosine as column steps."""
    encoding, scale = model.get("encoding"), matrices.get("scale", model["scale"])
    width, steps = matrices["data"].shape[1], []
    if encoding:
        numbers = len(encoding["means"])
        width = numbers + len(encoding["categories"])
        steps.append({"kind": "Fill", "means": encoding["means"]})
        if scale is not None:  # the 0/1 features had a scale of 1
            dense = scale.dense()[0] if isinstance(scale, Sparse) else np.array(scale)
            scale = dense[:numbers].tolist()
    if scale is not None:
        steps.append({"kind": "Scale", "divisors": None if isinstance(scale, Sparse) else scale})
    if encoding and encoding["categories"]:
        steps.append(_one_hot(encoding, params, isinstance(matrices["data"], Sparse)))
    if model["cosine"]:
        steps.append({"kind": "Normalize"})
    columns = [*(params.get("featuresCols") or []), *(params.get("categoricalCols") or [])]
    return {"width": width, "names": columns or model.get("names"), "steps": steps}


def _one_hot(encoding: dict[str, Any], params: dict[str, Any], is_sparse: bool) -> dict[str, Any]:
    categories = [
        {
            **column,
            "is_complete": len(column["values"]) < params["maxCategories"],
            # An empty text was not yet a null.
            "others": [""] if column["kind"] == "text" and "" not in column["values"] else [],
        }
        for column in encoding["categories"]
    ]
    numbers = len(encoding["means"])
    return {"kind": "OneHot", "numbers": numbers, "categories": categories, "is_sparse": is_sparse}
