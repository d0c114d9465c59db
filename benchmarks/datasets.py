"""Data for the benchmarks: generated, or loaded from Debian and PyPI packages."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bwkm_spark.core.arrays import Floats, Ints

CACHE = Path("out/data")
_PHOTOS = Path("/usr/share/backgrounds/mate/nature")
_GROUPS = 60
_FILE_VALUES = 12_000_000


def written(name: str, tables: Iterable[pa.Table]) -> Path:
    """A folder of Parquet files, written on first use."""
    folder = CACHE / name
    if not (folder / "_SUCCESS").exists():
        folder.mkdir(parents=True, exist_ok=True)
        for i, table in enumerate(tables):
            pq.write_table(table, folder / f"{i:04}.parquet", use_dictionary="photos" in name)
        (folder / "_SUCCESS").touch()
    return folder.resolve()


def mixture(rows: int, features: int, files: int = 0) -> Path:
    """60 overlapping Gaussians of unequal size, each stretched along its own random axes."""

    def tables() -> Iterator[pa.Table]:
        rng = np.random.default_rng(0)
        # Scaled so that the groups overlap at any dimension.
        means = rng.normal(size=(_GROUPS, features)) * 1.5 * min(1, (19 / features) ** 0.25)
        rotations = np.linalg.qr(rng.normal(size=(_GROUPS, features, features)))[0]
        shapes = rng.uniform(0.5, 2, size=(_GROUPS, features, 1)) * rotations
        shares = rng.dirichlet(np.full(_GROUPS, 2.0))
        count = files or max(2, -(-rows * features // _FILE_VALUES))
        for size in np.diff(np.linspace(0, rows, count + 1).astype(int)):
            groups = zip(rng.multinomial(size, shares), means, shapes, strict=True)
            x = np.concatenate([m + rng.normal(size=(n, features)) @ s for n, m, s in groups])
            yield pa.table({f"x{i}": column for i, column in enumerate(rng.permutation(x).T)})

    return written(f"mixture-{rows}x{features}" + f"-in-{files}" * bool(files), tables())


def installed(folder: Path, package: str) -> Path:
    if not folder.exists():
        raise SystemExit(f"{folder} is missing. Install it: sudo apt-get install {package}")
    return folder


def _images() -> Iterator[Floats]:
    from PIL import Image

    for path in sorted(installed(_PHOTOS, "mate-backgrounds").glob("*.jpg")):
        yield np.asarray(Image.open(path).convert("RGB"))


def photos() -> Path:
    """x, y, R, G, B of each pixel of Debian's twelve MATE nature photographs (GPL-2+)."""

    def tables() -> Iterator[pa.Table]:
        for image in _images():
            y, x = np.indices(image.shape[:2], np.uint16).reshape(2, -1)
            yield pa.table(
                {"x": x, "y": y, **dict(zip("rgb", image.reshape(-1, 3).T, strict=True))}
            )

    return written("photos", tables())


def shuffled_photos() -> Path:
    """The same pixels, with those of each photograph in random order."""
    tables = map(pq.read_table, sorted(photos().glob("*.parquet")))
    rng = np.random.default_rng(0)
    return written("photos-shuffled", (own.take(rng.permutation(len(own))) for own in tables))


def load(path: Path | str, limit: int | None = None) -> Floats:
    """The numeric columns of a Parquet file or folder; at most `limit` rows, drawn at random."""
    table = pq.read_table(path)
    table = table.take(drawn(len(table), limit)) if limit else table
    numeric = (pa.types.is_integer, pa.types.is_floating)
    columns = [c.to_numpy() for c in table.columns if any(test(c.type) for test in numeric)]
    return np.column_stack(columns).astype(np.float64, copy=False)


def drawn(rows: int, limit: int) -> Ints:
    chosen: Ints = np.sort(np.random.default_rng(0).choice(rows, min(rows, limit), replace=False))
    return chosen


def patches(height: int, width: int, limit: int) -> Floats:
    pieces = []
    for image in _images():
        image = image[: len(image) // height * height, : image.shape[1] // width * width]
        cells = image.reshape(len(image) // height, height, -1, width * image.shape[2])
        pieces.append(cells.swapaxes(1, 2).reshape(-1, height * width * image.shape[2]))
    patches = np.concatenate(pieces)
    return np.asarray(patches[drawn(len(patches), limit)], np.float64)
