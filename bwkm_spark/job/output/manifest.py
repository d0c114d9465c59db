"""Which files in an output folder are this job's own."""

import json
import re

from bwkm_spark.job.storage import Storage

MANIFEST, SUCCESS = "_BWKM", "_SUCCESS"

_SPARK_FILE = r"(_SUCCESS|_(started|committed)_\w+|part-\d+-[\w-]*[0-9a-f]{12}[\w.-]*)"


def write_manifest(storage: Storage, folder: str) -> None:
    """Describe a finished output, and mark it whole."""
    for name in (SUCCESS, f".{SUCCESS}.crc"):
        storage.delete(f"{folder}/{name}")
    tree = sorted(storage.sizes(folder))
    manifest = {"files": sorted({path.partition("/")[0] for path in tree}), "tree": tree}
    storage.write(f"{folder}/{MANIFEST}", json.dumps(manifest).encode())
    storage.write(f"{folder}/{SUCCESS}", b"")


def foreign_files(storage: Storage, folder: str) -> list[str] | None:
    """What the job did not write, at any depth; None if the folder is not its output at all."""
    present = storage.sizes(folder)
    if MANIFEST not in present:
        return None
    try:
        manifest = json.loads(storage.read(f"{folder}/{MANIFEST}"))
        own = manifest.get("tree") or _inferred(storage, folder, manifest["files"], list(present))
        known = {*own, MANIFEST, SUCCESS}
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return sorted(
        path
        for path in present
        if _checked_file(path) not in known and path.rpartition("/")[2] != ".DS_Store"
    )


def _checked_file(path: str) -> str:
    """Name the file that a checksum file belongs to.

    Hadoop keeps a local file's checksum in .NAME.crc.
    """
    return re.sub(r"(^|/)\.([^/]+)\.crc$", r"\1\2", path)


def _inferred(storage: Storage, folder: str, top: list[str], present: list[str]) -> list[str]:
    """A manifest without `tree` lists the top level alone. Below it, Spark's names tell."""
    saves = ["model"]
    if "sweep.csv" in present:
        costs = storage.read(f"{folder}/sweep.csv").decode(errors="replace")
        saves += [f"models/{k}" for k in re.findall(r"(?m)^(\d+),", costs)]
    saved = re.compile(f"({'|'.join(saves)})/(metadata|data)/{_SPARK_FILE}")

    def is_own(path: str) -> bool:
        first = path.partition("/")[0]
        return first in top and (first not in ("model", "models") or bool(saved.fullmatch(path)))

    return [_checked_file(path) for path in present if is_own(path)]
