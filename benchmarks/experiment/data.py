"""Real stand-ins for the paper's five data sets, with about their rows and widths."""

import gzip
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from benchmarks import datasets
from bwkm_spark.core.arrays import Floats


def _garments() -> NDArray[np.uint8]:
    """The 70,000 images of Fashion-MNIST (Zalando SE, MIT)."""
    folder = Path("/usr/share/datasets/fashion-mnist")
    files = sorted(datasets.installed(folder, "dataset-fashion-mnist").glob("*images*"))
    pixels = b"".join(gzip.decompress(file.read_bytes())[16:] for file in files)
    return np.frombuffer(pixels, np.uint8).reshape(-1, 28, 28)


def _pooled(rows: int) -> Floats:
    pooled: Floats = _garments()[:rows].reshape(-1, 4, 7, 4, 7).mean(axis=(2, 4))
    return pooled.reshape(-1, 16)


def _cloth(rows: int) -> Floats:
    """Squares of 4 x 4 pixels, one at every third."""
    squares = sliding_window_view(_garments(), (4, 4), (1, 2))[:, ::3, ::3].reshape(-1, 16)
    return np.asarray(squares[datasets.drawn(len(squares), rows)], np.float64)


# For CIF, 3RN, GS, SUSY and WUY, in that order: the rows, and how to load so many.
STAND_INS: dict[str, tuple[int, Callable[[int], Floats]]] = {
    "garments": (68_000, _pooled),
    "colours": (435_000, lambda rows: datasets.load(datasets.photos(), rows)[:, 2:].copy()),
    "patches": (4_200_000, lambda rows: datasets.patches(2, 3, rows)),
    "cloth": (5_000_000, _cloth),
    "pixels": (10_000_000, lambda rows: datasets.load(datasets.photos(), rows)),
}
