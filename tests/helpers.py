"""Data for tests, and slow, obvious versions of what the product computes."""

import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bwkm_spark.core.engine import fit
from bwkm_spark.core.features import ColumnSteps, Normalize
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.rows import Space, SparseSpace
from bwkm_spark.core.settings import Settings
from tools.servers import ROOT, clean_env

# Far smaller than the test inputs, so that fits run real passes.
SMALL_SAMPLE = 400


def blobs(centers, rows, seed=0, spread=1.0):
    """`rows` rows around each centre in turn, and the index of each row's centre."""
    centers = np.asarray(centers, dtype=float)
    truth = np.repeat(np.arange(len(centers)), rows)
    noise = np.random.default_rng(seed).normal(size=(len(truth), centers.shape[1]))
    return centers[truth] + spread * noise, truth


def mixture(rows, features, groups=12, seed=0):
    rng = np.random.default_rng(seed)
    means = 3 * rng.normal(size=(groups, features))
    return means[rng.integers(groups, size=rows)] + rng.normal(size=(rows, features))


def squared_distances(x, centers):
    return np.column_stack([((x - center) ** 2).sum(axis=1) for center in centers])


def labels(x, centers):
    return squared_distances(x, centers).argmin(axis=1)


def cost(x, centers, weight=None):
    squared = squared_distances(x, centers).min(axis=1)
    return float(squared.sum() if weight is None else weight @ squared)


def lloyd_step(x, centers, weight=None):
    label, moved = labels(x, centers), np.array(centers, dtype=float)
    for i in np.unique(label):
        members = label == i
        moved[i] = np.average(
            x[members], axis=0, weights=None if weight is None else weight[members]
        )
    return moved


def unit_vectors(places):
    north, east = np.radians(np.asarray(places, float)).T
    return np.c_[np.sin(north), np.cos(north) * np.sin(east), np.cos(north) * np.cos(east)]


def same_grouping(first, second):
    pairs = set(zip(np.asarray(first).tolist(), np.asarray(second).tolist(), strict=True))
    return len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})


def context(seed=0, **fields):
    return Context(np.random.default_rng(seed), **fields)


def space(width, cosine=False, sparse=False, **how):
    steps = ColumnSteps(width, steps=(Normalize(),) if cosine else ())
    return (SparseSpace if sparse else Space)(steps, **how)


def fit_array(x, weight=None, cosine=False, skip=False, **settings):
    x = np.asarray(x, dtype=float)
    own = space(x.shape[1], weight_column="w", cosine=cosine, skip_invalid=skip)
    return fit(MemorySource(x, weight, own), Settings(**{"sample_size": SMALL_SAMPLE, **settings}))


def assert_exact(result, x, weight=None):
    """Cost and sizes are those of the returned centres on all rows."""
    np.testing.assert_allclose(result.cost, cost(x, result.centers, weight), rtol=1e-9, atol=1e-300)
    expected = np.bincount(labels(x, result.centers), minlength=len(result.centers))
    np.testing.assert_array_equal(result.sizes, expected)


def frame(spark, folder, x, files=1, **extra):
    """A Parquet table with columns x0, x1, ... and any extra ones."""
    table = pa.table({**dict(zip(names(x), np.asarray(x).T, strict=True)), **extra})
    path = Path(tempfile.mkdtemp(dir=folder))
    for i, rows in enumerate(np.array_split(np.arange(len(table)), files)):
        pq.write_table(table.take(rows), path / f"{i}.parquet")
    return spark.read.parquet(str(path))


def names(x):
    return [f"x{i}" for i in range(np.shape(x)[1])]


def column(df, name):
    return [row[0] for row in df.select(name).collect()]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def run(command, **options):
    """Run a program that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def copy_of_the_jobs(folder):
    """What a cluster's user has of a clone, after `make py-files`."""
    for name in ("jobs", "examples", "conf"):
        shutil.copytree(ROOT / name, folder / name)
    run(["make", "py-files", f"PYTHON={sys.executable}", f"DIST={folder}/dist"], cwd=ROOT)
    return folder


def python_without_the_package(folder):
    """An environment in which Spark's Python has the libraries alone."""
    # -S skips the hook through which an editable install is found.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    python = folder / "python"
    python.write_text(
        f'#!/bin/sh\nPYTHONPATH="$PYTHONPATH:{":".join(libraries)}" exec {sys.executable} -S "$@"\n'
    )
    python.chmod(0o755)
    env = clean_env(PYSPARK_PYTHON=str(python), PYTHONPATH="/nonexistent")
    probe = subprocess.run(
        [python, "-c", "import numpy, bwkm_spark"], env=env, cwd="/", capture_output=True
    )
    assert b"No module named 'bwkm_spark'" in probe.stderr
    return env


@contextlib.contextmanager
def settings(spark, values):
    for key, value in values.items():
        spark.conf.set(key, value)
    try:
        yield
    finally:
        for key in values:
            spark.conf.unset(key)


def documents(rows, topics=6, words=40, length=6, seed=0):
    """Counts of words from one topic each and from a common stock, and each row's topic."""
    rng = np.random.default_rng(seed)
    topic, x = rng.integers(topics, size=rows), np.zeros((rows, (topics + 1) * words))
    for j in range(length + 2):
        stock = topic if j < length else topics
        np.add.at(x, (np.arange(rows), stock * words + rng.integers(words, size=rows)), 1)
    return x, topic


def spread_out(x, width):
    """The columns of x, far apart in sparse rows of this width; and where they went."""
    places, rows = np.linspace(0, width - 1, x.shape[1]).astype(np.int32), Sparse.of(x)
    return Sparse(rows.indptr, places[rows.indices], rows.values, width), places


def cut_once(monkeypatch, owner, name):
    """The next call of this method loses its connection to the JVM, as one can after Ctrl-C."""
    method, errors = getattr(owner, name), [ConnectionError("Answer from Java side is empty")]

    def cut(*arguments, **keywords):
        if errors:
            raise errors.pop()
        return method(*arguments, **keywords)

    monkeypatch.setattr(owner, name, cut)


def code(page, language):
    """A Markdown page's blocks of code in this language."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)
