"""Which files in an output folder are this job's own."""

import json
import re

from bwkm_spark.job.storage import Storage

MANIFEST = "_BWKM"
SUCCESS = "_SUCCESS"


def write_manifest(storage: Storage, folder: str) -> None:
    """Describe a finished output, and mark it whole."""
    for name in (SUCCESS, f".{SUCCESS}.crc"):
        storage.delete(f"{folder}/{name}")
    manifest = {"tree": sorted(storage.sizes(folder))}
    storage.write(f"{folder}/{MANIFEST}", json.dumps(manifest).encode())
    storage.write(f"{folder}/{SUCCESS}", b"")


def foreign_files(storage: Storage, folder: str) -> list[str] | None:
    """What the job did not write, at any depth; None if the folder is not its output at all."""
    present = storage.sizes(folder)
    if MANIFEST not in present:
        return None
    try:
        known = {*json.loads(storage.read(f"{folder}/{MANIFEST}"))["tree"], MANIFEST, SUCCESS}
    except (KeyError, TypeError, ValueError):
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
