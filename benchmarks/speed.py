"""BWKMeans against pyspark.ml KMeans, on the same DataFrame in one warm SparkSession."""

import argparse
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pyarrow.dataset
from pyspark.ml.clustering import KMeans
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks import datasets, speed_report
from benchmarks.harness import accounting, session, timed
from bwkm_spark import BWKMeans
from bwkm_spark.core.arrays import Floats
from bwkm_spark.spark.columns import is_number, quoted


@dataclass(frozen=True)
class Work:
    title: str
    data: Callable[[], Path]
    k: int
    cached: bool = False  # a cached Vector column, in place of Parquet columns
    partitions: int = 0  # cached after a shuffle into so many


_MIXTURE = partial(datasets.mixture, 5_000_000, 19)
_SMALLER = partial(datasets.mixture, 2_000_000, 19)
WORK = {
    "small": Work("100,000 × 19, k=27", partial(datasets.mixture, 100_000, 19), 27),
    "columns": Work("5M × 19, k=27, Parquet columns", _MIXTURE, 27),
    "vector": Work("5M × 19, k=27, cached Vector", _MIXTURE, 27, cached=True),
    "k3": Work("5M × 19, k=3", _MIXTURE, 3),
    "k9": Work("5M × 19, k=9", _MIXTURE, 9),
    "photos": Work("37M × 5 pixels, k=27", datasets.photos, 27),
    "shuffled": Work("the pixels, shuffled", datasets.shuffled_photos, 27),
    "p200": Work("2M × 19, cached in 200 partitions", _SMALLER, 27, cached=True, partitions=200),
    "p2000": Work(
        "2M × 19, cached in 2,000 partitions", _SMALLER, 27, cached=True, partitions=2000
    ),
    "files": Work("2M × 19, in 2,000 files", partial(datasets.mixture, 2_000_000, 19, 2000), 27),
    "k1000": Work("2M × 16, k=1,000", partial(datasets.mixture, 2_000_000, 16), 1000),
    "wide": Work("500,000 × 256, k=100", partial(datasets.mixture, 500_000, 256), 100),
}


def true_cost(path: Path, columns: list[str], centers: Floats) -> float:
    """From the files, with code that neither contender uses."""
    middle = centers.mean(axis=0)
    centers, total = centers - middle, 0.0
    for batch in pyarrow.dataset.dataset(path).to_batches(columns=columns, batch_size=8192):
        x = np.column_stack([column.to_numpy() for column in batch.columns]) - middle
        label = ((centers**2).sum(axis=1) - 2 * x @ centers.T).argmin(axis=1)
        total += float(((x - centers[label]) ** 2).sum())
    return total


def fit(estimator: Any, df: DataFrame) -> Any:
    model = estimator.fit(df)
    assert model.summary.trainingCost >= 0
    return model


def faster_solver(df: DataFrame, k: int) -> str:
    """Tried on a slice of the rows, which also warms the peer up."""
    some = df.sample(min(1.0, max(0.02, 50_000 / df.count())), 0).select("features")
    some = some.coalesce(16).cache()
    seconds = {
        solver: min(
            timed(partial(fit, KMeans(k=k, seed=0, solver=solver), some))[0]
            for _ in range(1 + (k < 100))
        )
        for solver in ("row", "block")
    }
    some.unpersist()
    return min(seconds, key=seconds.__getitem__)


def measure(spark: SparkSession, work: Work, repeats: int, patience: float) -> dict[str, Any]:
    path = work.data()
    df = spark.read.parquet(str(path))
    columns = [field.name for field in df.schema if is_number(field.dataType)]
    vectors = VectorAssembler(inputCols=columns, outputCol="features").transform(df)
    features: Any = {"featuresCols": columns}
    floor = [F.sum(quoted(name)) for name in columns]
    if work.cached:
        vectors = vectors.select("features")
        df = vectors = (
            vectors.repartition(work.partitions) if work.partitions else vectors
        ).cache()
        features, floor = {}, [F.sum(F.array_max(F.unwrap_udt(F.col("features"))["values"]))]
    solver = faster_solver(vectors, work.k)
    for kernel in ("jvm", "python"):  # warms both up
        fit(BWKMeans(k=work.k, kernel=kernel, **features), df)

    runs: dict[str, list[float]] = {}

    def note(name: str, action: Callable[[], Any]) -> Any:
        seconds, result = timed(action)
        runs.setdefault(name, []).append(seconds)
        return result

    def note_cost(name: str, model: Any) -> None:
        cost = true_cost(path, columns, np.array(model.clusterCenters()))
        runs.setdefault(f"{name} cost", []).append(cost)

    for seed in range(repeats):
        estimator = BWKMeans(k=work.k, seed=seed, **features)
        with accounting() as account:
            ours = note("ours", partial(fit, estimator, df))
        in_python = note("python", partial(fit, estimator.copy().setKernel("python"), df))
        assert math.isclose(ours.summary.trainingCost, in_python.summary.trainingCost)
        kinds = ("block statistics", "training", "costs", "rows in doubt")
        passes = [seconds for kind in kinds for seconds in account.seconds.pop(kind, [])]
        for name, value in [
            ("sample", sum(map(sum, account.seconds.values()))),
            ("in passes", sum(passes)),
            ("passes", ours.summary.numPasses),
        ]:
            runs.setdefault(name, []).append(value)
        note_cost("ours", ours)
        if sum(runs.get("peer", [])) < patience:
            peer = note("peer", partial(fit, KMeans(k=work.k, seed=seed, solver=solver), vectors))
            note_cost("peer", peer)
        note("floor", lambda: df.agg(*floor).collect())
    df.unpersist()
    result = {name: median(values) for name, values in runs.items()}
    return {"title": work.title, "solver": solver, "runs": runs, **result}


def in_memory(work: Work) -> dict[str, float]:
    """One run each of scikit-learn and faiss, with their defaults, on an array already loaded."""
    import faiss
    import sklearn.cluster

    path = work.data()
    x, columns = datasets.load(path), pyarrow.dataset.dataset(path).schema.names
    narrow, index = x.astype(np.float32), faiss.Kmeans(x.shape[1], work.k, seed=0)
    result = {"faiss": timed(lambda: index.train(narrow))[0]}
    result["faiss cost"] = true_cost(path, columns, np.array(index.centroids, float))
    if work.k < 1000:  # its seeding alone takes minutes there
        estimator = sklearn.cluster.KMeans(work.k, random_state=0)
        result["scikit-learn"] = timed(lambda: estimator.fit(x))[0]
        result["scikit-learn cost"] = true_cost(path, columns, estimator.cluster_centers_)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=WORK, default=list(WORK), help="rows to run")
    parser.add_argument("--input", type=Path, help="any Parquet file or folder, in their place")
    parser.add_argument("--k", type=int, default=27, help="with --input")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--patience",
        type=float,
        default=float("inf"),
        help="seconds of pyspark.ml in a row, after which it is not run again",
    )
    parser.add_argument("--no-in-memory", action="store_true", help="skip scikit-learn and faiss")
    parser.add_argument("--master", default="local[*]")
    parser.add_argument("--output", type=Path, default=Path("out/speed"))
    job = parser.parse_args()
    chosen = {name: WORK[name] for name in job.only}
    if job.input:
        chosen = {"input": Work(f"{job.input.name}, k={job.k}", job.input.resolve, job.k)}
    job.output.mkdir(parents=True, exist_ok=True)
    spark = session(job.master)
    for name, work in chosen.items():
        result = measure(spark, work, job.repeats, job.patience)
        if not (job.no_in_memory or work.cached):
            result.update(in_memory(work))
        (job.output / f"{name}.json").write_text(json.dumps(result, indent=1))
        print(f"{work.title}: {result['ours']:.1f} s against {result['peer']:.1f} s", flush=True)
    files = [job.output / f"{name}.json" for name in [*WORK, "input"]]
    results = [json.loads(file.read_text()) for file in files if file.exists()]
    speed_report.plot(results, job.output / "speed.png")
    (job.output / "speed.md").write_text(speed_report.tables(results))
    print(speed_report.tables(results))


if __name__ == "__main__":
    main()
