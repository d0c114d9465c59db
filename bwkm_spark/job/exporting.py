"""The export command, which starts no Spark."""

import os
import uuid
from argparse import Namespace
from pathlib import Path

from bwkm_spark.core.errors import InputError
from bwkm_spark.model.local_model import LocalModel


def export(job: Namespace) -> str:
    target = Path(job.output)
    if "://" in job.output or target.is_dir():
        raise InputError(f"--output is {job.output}. Name a file on this machine, such as a.onnx.")
    if target.exists() and not job.overwrite:
        raise InputError(f"{target} already exists. Pass --overwrite, or name another file.")
    if target.exists() and target.suffix.lower() != ".onnx":
        raise InputError(f"--overwrite replaces only an .onnx file, and {target} is none.")
    exported = LocalModel.load(job.model).toONNX()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}")
    try:
        draft.write_bytes(exported.SerializeToString())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
    inputs = ", ".join(each.name for each in exported.graph.input)
    return f"Wrote {target}: it takes {inputs}, and gives prediction and distance"
