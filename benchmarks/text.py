"""Sparse rows against pyspark.ml KMeans, on the same cached DataFrame."""

import argparse
import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import distribution
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from pyspark.ml import Pipeline
from pyspark.ml.clustering import KMeans
from pyspark.ml.feature import (
    IDF,
    HashingTF,
    OneHotEncoder,
    RegexTokenizer,
    StopWordsRemover,
    StringIndexer,
    VectorAssembler,
)
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks import datasets
from benchmarks.embeddings_data import glosses
from benchmarks.harness import markdown, peak_memory, session, timed
from bwkm_spark import BWKMeans

Row = dict[str, Any]


def cached(
    spark: SparkSession, name: str, table: Callable[[], Any], stages: list[Any]
) -> DataFrame:
    """The stages' vectors of a pandas table, without the empty ones. They are made only once."""
    path = datasets.CACHE / name
    if not (path / "_SUCCESS").exists():
        with tempfile.TemporaryDirectory() as folder:
            table().to_parquet(f"{folder}/rows.parquet")
            df = spark.read.parquet(folder).repartition(2)
            vectors = Pipeline(stages=stages).fit(df).transform(df).select("features")
            vectors.write.mode("overwrite").parquet(str(path))
    values = F.unwrap_udt(F.col("features"))["values"]
    rows = spark.read.parquet(str(path)).where(F.array_max(values) > 0).cache()
    rows.count()
    return rows


def tf_idf(spark: SparkSession, texts: Callable[[], list[str]], features: int) -> DataFrame:
    stages = [
        RegexTokenizer(inputCol="text", outputCol="tokens", pattern=r"\W+"),
        StopWordsRemover(inputCol="tokens", outputCol="words"),
        HashingTF(inputCol="words", outputCol="counts", numFeatures=features),
        IDF(inputCol="counts", outputCol="features"),
    ]
    name = f"tf-idf-{texts.__name__}-{features}"
    return cached(spark, name, lambda: pd.DataFrame({"text": texts()}), stages)


def ten_times() -> list[str]:
    """The glosses, and nine times the first half of each with the second half of one nearby."""
    words = [text.split() for text in glosses()]
    return [
        " ".join(a[: len(a) // 2] + b[len(b) // 2 :])
        for step in range(10)
        for a, b in zip(words, words[step:] + words[:step], strict=True)
    ]


def one_hot(spark: SparkSession) -> DataFrame:
    """nycflights13's aircraft, flight numbers, destinations, carriers and hours."""
    names = ["tailnum", "flight", "dest", "carrier", "hour"]
    source = distribution("nycflights13").locate_file("nycflights13/data/flights.csv.zip")
    table = pd.read_csv(str(source), usecols=names, dtype=str).dropna
    codes, vectors = ([f"{name}_{kind}" for name in names] for kind in ("code", "hot"))
    stages = [
        StringIndexer(inputCols=names, outputCols=codes),
        OneHotEncoder(inputCols=codes, outputCols=vectors, dropLast=False),
        VectorAssembler(inputCols=vectors, outputCol="features"),
    ]
    return cached(spark, "one-hot", table, stages)


def judged(df: DataFrame, centers: Any, cosine: bool) -> Row:
    """On all rows, with code that neither contender uses."""
    table = df.select(F.unwrap_udt(F.col("features")).alias("v")).select("v.*").toArrow()
    indices, values = (table[name].combine_chunks() for name in ("indices", "values"))
    parts = values.flatten().to_numpy(), indices.flatten().to_numpy(), values.offsets.to_numpy()
    x, c = scipy.sparse.csr_matrix(parts, (len(table), len(centers[0]))), np.array(centers)
    own, other, dots = np.asarray(x.multiply(x).sum(axis=1)), (c**2).sum(axis=1), x @ c.T
    apart = 1 - dots / np.sqrt(own * other) if cosine else own + other - 2 * dots
    largest = np.bincount(apart.argmin(axis=1)).max() / len(table)
    return {"cost": float(apart.min(axis=1).sum()), "largest": float(largest)}


def contest(title: str, rows: Callable[[SparkSession], DataFrame], k: int, measure: str) -> Any:
    def run(spark: SparkSession) -> Iterator[Row]:
        df, result = rows(spark), {"work": f"{title}, k={k}, {measure}"}
        kinds: dict[str, Any] = {"ours": BWKMeans, "peer": KMeans}
        for who, kind in kinds.items():
            kind(k=2, maxIter=1, distanceMeasure=measure).fit(df)  # warms the JVM up
            seconds, model = timed(partial(kind(k=k, seed=0, distanceMeasure=measure).fit, df))
            found = judged(df, model.clusterCenters(), measure == "cosine")
            result |= {f"{who} {name}": v for name, v in {"seconds": seconds, **found}.items()}
        df.unpersist()
        yield result

    return run


def growth(spark: SparkSession) -> Iterator[Row]:
    """The driver's memory is telling only in a run that finds the vectors already made."""
    for texts in (glosses, ten_times):
        df = tf_idf(spark, texts, 1 << 18)
        BWKMeans(k=2, maxIter=1, distanceMeasure="cosine").fit(df)
        for k in (20, 100):
            with peak_memory() as peak:
                seconds, model = timed(partial(BWKMeans(k=k, distanceMeasure="cosine").fit, df))
            passes = model.summary.numPasses
            yield {"rows": df.count(), "k": k, "seconds": seconds, "passes": passes, **peak}
        df.unpersist()


def _glosses(features: int) -> Callable[[SparkSession], DataFrame]:
    return lambda spark: tf_idf(spark, glosses, features)


PARTS = {
    "growth": growth,
    "k20": contest("glosses, 2¹⁸ features", _glosses(1 << 18), 20, "cosine"),
    "k100": contest("glosses, 2¹⁸ features", _glosses(1 << 18), 100, "cosine"),
    "narrow": contest("glosses, 4,096 features", _glosses(4096), 20, "cosine"),
    "euclidean": contest("glosses, 2¹⁸ features", _glosses(1 << 18), 20, "euclidean"),
    "onehot": contest("flights, one-hot", one_hot, 20, "euclidean"),
}


def table(rows: list[Row]) -> str:
    header = ["Work", "BWKMeans, s", "pyspark.ml, s", "Speed-up", "Our cost", "Largest cluster"]
    lines = [
        [
            r["work"],
            f"{r['ours seconds']:.1f}",
            f"{r['peer seconds']:.1f}",
            f"{r['peer seconds'] / r['ours seconds']:.1f}×",
            f"{r['ours cost'] / r['peer cost'] - 1:+.2%}",
            f"{r['ours largest']:.0%}, against {r['peer largest']:.0%}",
        ]
        for r in rows
        if "work" in r
    ]
    return markdown(header, lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    chosen, spark, rows = parser.parse_args().only, session("local[*]"), []
    for name in chosen:
        for row in PARTS[name](spark):
            print(json.dumps(row), flush=True)
            rows.append(row)
    print(table(rows))


if __name__ == "__main__":
    main()
