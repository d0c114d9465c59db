"""The route by regions on Spark against its peers, which get the array already in memory."""

import argparse
import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyspark.ml.clustering import KMeans
from pyspark.ml.functions import array_to_vector
from pyspark.sql import DataFrame, SparkSession

from benchmarks import embeddings_data as data
from benchmarks.harness import accounting, markdown, peak_memory, session, timed
from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.core.arrays import Floats, Ints

Row = dict[str, Any]

_FAISS_STEPS = 25
_PROBES = 16
_QUANTIZERS = "sq8", "lvq4", "rabitq"


def labels_and_cost(x: Floats, centers: Floats) -> tuple[Ints, float]:
    """On all rows, with code that no contender uses."""
    middle = centers.mean(axis=0)
    shifted = (centers - middle).astype(np.float32)
    half, labels, total = (shifted**2).sum(axis=1) / 2, [], 0.0
    for start in range(0, len(x), 1024):
        rows = x[start : start + 1024]
        scores = (rows - middle).astype(np.float32) @ shifted.T
        scores -= half
        labels.append(scores.argmax(axis=1))
        total += float(((rows - centers[labels[-1]].astype(float)) ** 2).sum())
    return np.concatenate(labels), total


def faiss_centers(x: Floats, k: int, steps: int = _FAISS_STEPS) -> Floats:
    import faiss

    model = faiss.Kmeans(x.shape[1], k, niter=steps)
    model.train(x)
    return np.array(model.centroids)


def super_centers(x: Floats, k: int, hierarchical: bool, quantizer: str = "f32") -> Floats:
    import superkmeans

    every_row = {} if hierarchical else {"sampling_fraction": 1.0, "max_points_per_cluster": len(x)}
    model = superkmeans.SuperKMeans(k, x.shape[1], hierarchical, quantizer, **every_row)
    return np.array(model.train(x))


def pyspark_centers(df: DataFrame, k: int) -> Floats:
    vectors = df.select(array_to_vector(df["features"]).alias("features"))
    return np.array(KMeans(k=k, seed=0, solver="block").fit(vectors).clusterCenters())


def our_fit(df: DataFrame, k: int, **params: Any) -> tuple[Row, BWKMeansModel]:
    with accounting() as account, peak_memory() as peak:
        seconds, model = timed(partial(BWKMeans(k=k, **params).fit, df))
    jobs = {f"{purpose} ×{len(each)}": sum(each) for purpose, each in account.seconds.items()}
    share = 1 - sum(jobs.values()) / seconds
    return {"seconds": seconds, "driver share": share, **peak, **jobs}, model


def contest(spark: SparkSession, title: str, path: Path, k: int) -> Iterator[Row]:
    df = spark.read.parquet(str(path))
    ours, model = our_fit(df, k)
    x, work = data.load(path), f"{title}, k={k:,}"
    cost = labels_and_cost(x, np.array(model.clusterCenters()))[1]
    yield {"work": work, "who": "BWKMeans", "cost": cost, **ours}
    if k <= 100:
        yield {"work": work, "who": "Python kernel", **our_fit(df, k, kernel="python")[0]}
        scan = df.selectExpr("sum(array_max(features))")
        yield {"work": work, "who": "bare scan", "seconds": timed(scan.collect)[0]}
    peers: dict[str, Callable[[], Floats]] = {
        "faiss": partial(faiss_centers, x, k),
        "SuperKMeans, flat": partial(super_centers, x, k, False),
        **{f"flat, {name}": partial(super_centers, x, k, False, name) for name in _QUANTIZERS},
        "SuperKMeans, hierarchical": partial(super_centers, x, k, True),
    }
    if k <= 100:
        peers["pyspark.ml"] = partial(pyspark_centers, df, k)
    if k > 10_000:
        del peers["faiss"]
        seconds = timed(partial(faiss_centers, x, k, 2))[0] * _FAISS_STEPS / 2
        yield {"work": work, "who": "faiss, scaled from 2 steps", "seconds": seconds}
    for who, train in peers.items():
        seconds, centers = timed(train)
        yield {"work": work, "who": who, "seconds": seconds, "cost": labels_and_cost(x, centers)[1]}


def transform(spark: SparkSession) -> Iterator[Row]:
    df = spark.read.parquet(str(data.sentences()))
    ours = BWKMeans(k=1000).fit(df)
    vectors = df.select(array_to_vector(df["features"]).alias("features"))
    counts = []
    for who, model, rows in [("BWKMeans", ours, df), ("pyspark.ml", ours.toMLlib(), vectors)]:
        seconds, found = timed(model.transform(rows).groupBy("prediction").count().collect)
        counts.append(sorted(found))
        same = counts[0] == counts[-1]
        yield {"work": "transform, k=1,000", "who": who, "seconds": seconds, "same sizes": same}


def probes(spark: SparkSession) -> Iterator[Row]:
    ours, model = our_fit(spark.read.parquet(str(data.sentences())), 16_384, numProbes=_PROBES)
    x = data.load(data.sentences())[::10]
    hits = model.predict(x) == labels_and_cost(x, np.array(model.clusterCenters()))[0]
    who, cost = f"BWKMeans, numProbes={_PROBES}", model.summary.trainingCost
    yield {"work": "sentences, k=16,384", "who": who, "cost": cost, "nearest": hits.mean(), **ours}


def largest(spark: SparkSession) -> Iterator[Row]:
    df, work = spark.read.parquet(str(data.generated(500_000, 768))), "500,000 × 768, k=50,000"
    ours, model = our_fit(df, 50_000, numProbes=8)
    yield {"work": work, "who": "fit, numProbes=8", **ours}
    with tempfile.TemporaryDirectory() as folder:
        steps: dict[str, Callable[[], Any]] = {
            "save": partial(model.save, f"{folder}/model"),
            "load": partial(BWKMeansModel.load, f"{folder}/model"),
            "transform": lambda: result.transform(df).groupBy("prediction").count().collect(),
        }
        result: Any = None
        for step, action in steps.items():
            with peak_memory() as peak:
                seconds, result = timed(action)
            yield {"work": work, "who": step, "seconds": seconds, **peak}
    assert dict(result) == {i: size for i, size in enumerate(model.summary.clusterSizes) if size}


def _sentences(k: int) -> Callable[[SparkSession], Iterator[Row]]:
    return lambda spark: contest(spark, "sentences", data.sentences(), k)


# The peers keep memory in this process, so the driver's is telling only before they have run.
PARTS = {
    "largest": largest,
    **{f"k{k}": _sentences(k) for k in (4096, 100, 1000, 16_384)},
    "patches": lambda spark: contest(spark, "colour patches", data.patches(), 1000),
    "transform": transform,
    "probes": probes,
}


def table(rows: list[Row]) -> str:
    ours = {row["work"]: row for row in rows if row["who"] == "BWKMeans"}
    lines = []
    for row in rows:
        base = ours.get(row["work"], {})
        times = f"{row['seconds'] / base['seconds']:.2f}×" if base else ""
        gap = f"{row['cost'] / base['cost'] - 1:+.2%}" if base and "cost" in row else ""
        rest = {k: v for k, v in row.items() if k not in ("work", "who", "seconds", "cost")}
        notes = ", ".join(f"{name} {round(value, 3)}" for name, value in rest.items())
        lines.append([row["work"], row["who"], f"{row['seconds']:.1f}", times, gap, notes])
    return markdown(["Work", "Who", "Seconds", "Of our time", "Cost against ours", "Notes"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    chosen, spark, rows = parser.parse_args().only, session("local[*]"), []
    for kernel in ("jvm", "python") * 2:  # warms the JVM up
        BWKMeans(k=100, kernel=kernel).fit(spark.read.parquet(str(data.sentences())))
    for name in chosen:
        for row in PARTS[name](spark):
            print(json.dumps(row), flush=True)
            rows.append(row)
    print(table(rows))


if __name__ == "__main__":
    main()
