"""The package as an archive for executors. It needs the standard library alone."""

import zipfile
from pathlib import Path


def write_archive(target: Path) -> Path:
    package = Path(__file__).parents[1]
    if not package.is_dir():  # it was imported from an archive
        return package.parent
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for source in sorted(package.rglob("*.py")):
            archive.write(source, source.relative_to(package.parent))
    return target
