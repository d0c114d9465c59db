"""Real embeddings for the benchmarks, made from Debian and PyPI packages on first use."""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import datasets
from bwkm_spark.core.arrays import Floats

_FILES = 4
_MIN_WORDS = 4


def _table(x: Floats) -> pa.Table:
    offsets = np.arange(len(x) + 1, dtype=np.int32) * x.shape[1]
    values = pa.array(np.asarray(x, np.float32).reshape(-1))
    return pa.table({"features": pa.ListArray.from_arrays(offsets, values)})


def glosses() -> list[str]:
    """WordNet's definitions (Princeton University)."""
    folder = datasets.installed(Path("/usr/share/wordnet"), "wordnet-base")
    lines = (line for file in sorted(folder.glob("data.*")) for line in file.open())
    return [line.partition("| ")[2].strip() for line in lines if not line.startswith(" ")]


def _dictionary() -> Iterator[str]:
    """The sentences of the GNU Collaborative International Dictionary of English (GPL)."""
    file = datasets.installed(Path("/usr/share/dictd/gcide.dict.dz"), "dict-gcide")
    text = gzip.decompress(file.read_bytes()).decode("latin-1")
    text = re.sub(r"\[[^\]]*\]|\\[^\\\n]*\\|[{}]", " ", text)
    for paragraph in re.split(r"\n\s*\n", text):
        yield from re.split(r"(?<=[.;?!]) ", " ".join(paragraph.split()))


def sentences() -> Path:
    """The distinct sentences of both, as wordllama's unit vectors of length 256."""

    def tables() -> Iterator[pa.Table]:
        import wordllama

        texts = dict.fromkeys([*_dictionary(), *glosses()])
        kept = [text for text in texts if len(text.split()) >= _MIN_WORDS]
        folder = Path(wordllama.__file__).parent
        model = wordllama.WordLlama.load(cache_dir=folder, disable_download=True)
        yield from map(_table, np.array_split(model.embed(kept, norm=True), _FILES))

    return datasets.written("sentences", tables())


def patches() -> Path:
    """Every 8 x 8 colour patch of the photographs, as 192 values."""

    def tables() -> Iterator[pa.Table]:
        x = datasets.patches(8, 8, limit=10**9)
        yield from map(_table, np.array_split(x, _FILES))

    return datasets.written("patches", tables())


def generated(rows: int, features: int, topics: int = 2000) -> Path:
    """Unit vectors around topics of unequal size, which in turn lie around a few themes."""

    def tables() -> Iterator[pa.Table]:
        rng = np.random.default_rng(0)
        themes = rng.standard_normal((50, features), np.float32)
        means = themes[rng.integers(50, size=topics)]
        means += rng.standard_normal(means.shape, np.float32)
        shares = rng.dirichlet(np.full(topics, 2.0))
        for size in np.diff(np.linspace(0, rows, -(-rows * features // 2**25) + 1).astype(int)):
            x = means[rng.choice(topics, size, p=shares)]
            x += rng.standard_normal(x.shape, np.float32)
            yield _table(x / np.linalg.norm(x, axis=1, keepdims=True))

    return datasets.written(f"generated-{rows}x{features}", tables())


def load(path: Path) -> Floats:
    column = pq.read_table(path)["features"]
    return np.concatenate([c.flatten().to_numpy().reshape(len(c), -1) for c in column.chunks])
