"""Digests: the cost of a fit on merged batches, and the time of a day's update.

python -m benchmarks.digests cost TABLE.parquet ... [--k 27] [--batches 30 365]
python -m benchmarks.digests time

`photos` and `sentences` name those data sets in place of a path.
"""

import argparse
import statistics
import sys
from collections.abc import Callable, Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
from sklearn.cluster import KMeans, MiniBatchKMeans

from benchmarks import datasets, embeddings_data
from benchmarks.harness import markdown, session, timed
from bwkm_spark import BWKMeans, BWKMeansDigest
from bwkm_spark.core.arrays import Floats, sum_by, tiles
from bwkm_spark.core.kmeans import DenseIndex

_SEEDS = 3
_DAYS = 30


def _load(name: str) -> Floats:
    if name == "sentences":
        return embeddings_data.load(embeddings_data.sentences())
    return datasets.load(datasets.photos() if name == "photos" else name)


def _cost(x: Floats, centers: Sequence[Floats] | Floats) -> float:
    index = DenseIndex(np.array(centers, np.float64))
    return float(sum(index.search(x[tile]).squared.sum() for tile in tiles(len(x), 1)))


def _mini_batch(batches: list[Floats], k: int, seed: int) -> Floats:
    model = MiniBatchKMeans(k, random_state=seed, n_init=3)
    for batch in batches:
        model.partial_fit(batch)
    return np.asarray(model.cluster_centers_)


def _streaming(batches: list[Floats], k: int, seed: int) -> Floats:
    """Follow StreamingKMeans with no decay, from a fit on the first batch."""
    centers = KMeans(k, random_state=seed).fit(batches[0]).cluster_centers_.astype(np.float64)
    weights = np.zeros(k)
    for batch in batches:
        label = DenseIndex(centers.copy()).search(batch).label
        counts = np.bincount(label, minlength=k)
        sums = np.column_stack([sum_by(label, column, k) for column in batch.T])
        weights += counts
        centers += (sums - counts[:, None] * centers) / np.maximum(weights, 1)[:, None]
        largest, smallest = weights.argmax(), weights.argmin()
        if weights[smallest] < 1e-8 * weights[largest]:  # it splits the largest cluster
            weights[[largest, smallest]] = (weights[largest] + weights[smallest]) / 2
            nudge = 1e-14 * np.maximum(np.abs(centers[largest]), 1)
            centers[[largest, smallest]] = centers[largest] + [nudge, -nudge]
    return np.asarray(centers)


def _kept_labels(kmeans: BWKMeans, digest: BWKMeansDigest, x: Floats) -> float:
    """Find the least share of labels that survives a day's rows from any one segment."""
    model, some = kmeans.fitLocal(digest), x[datasets.drawn(len(x), 200_000)]
    before, shares = np.asarray(model.predict(some)), []
    for segment in np.unique(before):
        own = some[before == segment]
        day = np.resize(own, (min(len(x) // _DAYS, len(own) * len(x) // len(some)), x.shape[1]))
        refit = kmeans.copy().setInitialCenters(model.clusterCenters())
        after = refit.fitLocal(digest.merge(kmeans.digest(day))).predict(some)
        shares.append(float(np.mean(after == before)))
    return min(shares)


def costs(names: list[str], k: int, counts: list[int], labels: bool) -> None:
    """Print each method's cost on all rows, above that of a fit on them, as means over seeds."""
    header = ["table", "batches", "blocks", "digest", "MiniBatchKMeans", "StreamingKMeans"]
    rows = []
    for name in names:
        x, seeds = _load(name), range(_SEEDS)
        estimators = [BWKMeans(k=k, seed=seed) for seed in seeds]
        whole = statistics.mean(own.fitLocal(x).summary.trainingCost for own in estimators)
        for count in counts:
            batches = np.array_split(x, count)
            digest = reduce(BWKMeansDigest.merge, map(estimators[0].digest, batches))
            found: list[list[Any]] = [
                [own.fitLocal(digest).clusterCenters() for own in estimators],
                *([peer(batches, k, s) for s in seeds] for peer in (_mini_batch, _streaming)),
            ]
            above = [statistics.mean(_cost(x, c) for c in own) / whole - 1 for own in found]
            kept = f"{_kept_labels(estimators[0], digest, x):.2%}" if labels else ""
            cells = [Path(name).stem, count, digest.numBlocks, *map("{:+,.2%}".format, above), kept]
            rows.append(cells)
            print(*cells, file=sys.stderr)
    print(markdown([*header, "labels kept"], rows))


def times(k: int, repeats: int = 5) -> None:
    """Time an update of the pixels on day 2 and on day 30, beside a refit on all rows."""
    table = pq.read_table(datasets.photos())
    size = -(-len(table) // _DAYS)
    folder = datasets.written("photos-by-day", (table[i * size :][:size] for i in range(_DAYS)))
    spark, kmeans = session("local[*]"), BWKMeans(k=k, featuresCols=table.column_names)
    days = [str(file) for file in sorted(folder.glob("*.parquet"))]
    digests = [kmeans.digest(spark.read.parquet(day)) for day in days]
    before = {day: reduce(BWKMeansDigest.merge, digests[: day - 1]) for day in (2, _DAYS)}
    refits = {
        day: kmeans.copy().setInitialCenters(kmeans.fit(own).clusterCenters())
        for day, own in before.items()
    }

    def update(day: int) -> None:
        refits[day].fit(before[day].merge(kmeans.digest(spark.read.parquet(days[day - 1]))))

    works: dict[str, Callable[[], object]] = {
        "a fit on all rows": lambda: kmeans.fit(spark.read.parquet(*days)),
        "a refit on all rows": lambda: refits[_DAYS].fit(spark.read.parquet(*days)),
        **{f"an update on day {day}": partial(update, day) for day in before},
        "a sweep of k=2..20 on the digest": lambda: (
            kmeans.sweep(before[_DAYS], range(2, 21)).scores
        ),
    }
    runs = [[timed(work)[0] for work in works.values()] for _ in range(repeats + 1)][1:]
    medians = zip(works, np.median(runs, axis=0), strict=True)
    print(markdown(["work", "seconds"], [[name, f"{own:.2f}"] for name, own in medians]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["cost", "time"])
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--k", type=int, default=27)
    parser.add_argument("--batches", type=int, nargs="+", default=[30, 365])
    parser.add_argument("--labels", action="store_true", help="add a day of each segment alone")
    flags = parser.parse_args()
    if flags.what == "cost":
        costs(flags.tables, flags.k, flags.batches, flags.labels)
    else:
        times(flags.k)


if __name__ == "__main__":
    main()
