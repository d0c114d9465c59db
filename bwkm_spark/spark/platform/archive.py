"""The package as an archive for executors. It needs the standard library alone."""

import zipfile
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any


def write_archive(target: Path) -> Path:
    """Zip the package's sources, whether they were imported from a folder or from an archive."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, source in _sources(resources.files("bwkm_spark"), "bwkm_spark"):
            archive.writestr(name, source)
    return target


def _sources(folder: Any, prefix: str) -> Iterator[tuple[str, bytes]]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _sources(entry, f"{prefix}/{entry.name}")
        elif entry.name.endswith((".py", ".java")):
            yield f"{prefix}/{entry.name}", entry.read_bytes()
