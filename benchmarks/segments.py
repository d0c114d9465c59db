"""What logs, weights, places, a profile and a drift add to a fit, and what they gain."""

import argparse
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from sklearn.metrics import adjusted_rand_score

from benchmarks import datasets, tables
from benchmarks.harness import markdown, peak_memory, session, timed
from bwkm_spark import BWKMeans

MEASURES = ["recency", "orders", "spent"]
PLACE = ["latitude", "longitude"]
# Each planted segment's share, and the logs of its usual days since an order, orders and money.
_SEGMENTS = [
    [0.08, 2, 3, 8],
    [0.2, 3, 2, 6],
    [0.3, 4.5, 1, 4.5],
    [0.27, 5.8, 0.3, 3],
    [0.15, 2, 0.3, 3.5],
]
_SPREADS = [0.4, 0.3, 0.9]


def customers(rows: int, seed: int = 0) -> pd.DataFrame:
    """Draw customers of five segments, with log-normal measures."""
    rng, segments = np.random.default_rng(seed), np.array(_SEGMENTS)
    truth = rng.choice(len(segments), rows, p=segments[:, 0])
    values = rng.lognormal(segments[truth, 1:], _SPREADS).round(2)
    return pd.DataFrame(values, columns=MEASURES).assign(truth=truth)


def _many_customers(millions: int) -> Path:
    pieces = (pa.Table.from_pandas(customers(1_250_000, i)) for i in range(millions * 4 // 5))
    return datasets.written(f"customers-{millions}M", pieces)


def _many_places() -> Path:
    """Scatter 5M rows around the example's towns."""
    towns, rng = pd.read_csv("examples/towns.csv")[PLACE], np.random.default_rng(0)
    drawn = (towns.sample(1_250_000, replace=True, random_state=i) for i in range(4))
    moved = (rows + rng.uniform(-0.2, 0.2, rows.shape) for rows in drawn)
    return datasets.written("places-5M", (pa.table(dict(rows.items())) for rows in moved))


def _in_turns(*work: tuple[BWKMeans, DataFrame]) -> list[tuple[float, Any]]:
    """Give each fit's median seconds over five seeds, after one to warm up, and a model."""
    turns = ([timed(partial(own.setSeed(i).fit, df)) for own, df in work] for i in range(6))
    runs = zip(*turns, strict=True)
    return [(median(seconds for seconds, _ in own[1:]), own[0][1]) for own in runs]


def steps(spark: SparkSession) -> str:
    """Time each step beside a standardised fit of the same rows, shaped beforehand if need be."""
    read = spark.read.parquet
    raw, path = read(str(_many_customers(5))), str(datasets.CACHE / "customers-5M-logs")
    raw.selectExpr(*(f"log1p({n}) {n}" for n in MEASURES)).write.mode("ignore").parquet(path)
    places, flights = read(str(_many_places())), read(str(tables.flights()))
    scaled = partial(BWKMeans, standardize=True)
    table: dict[str, Any] = {"featuresCols": tables.NUMBERS, "handleInvalid": "impute"}
    table["categoricalCols"] = ["carrier", "origin"]
    work = {
        "`logCols` on three columns, k=5": (
            (scaled(k=5, featuresCols=MEASURES), read(path)),
            (scaled(k=5, featuresCols=MEASURES, logCols=MEASURES), raw),
        ),
        "`featureWeights` on flights with categories, k=27": (
            (scaled(k=27, **table), flights),
            (scaled(k=27, featureWeights={"hour": 2, "origin": 0.5}, **table), flights),
        ),
        "haversine, k=12": (
            (scaled(k=12, featuresCols=PLACE), places),
            (BWKMeans(k=12, featuresCols=PLACE, distanceMeasure="haversine"), places),
        ),
    }
    rows = []
    for title, actions in work.items():
        (before, plain), (after, shaped) = _in_turns(*actions)
        passes = f"{shaped.summary.numPasses} against {plain.summary.numPasses}"
        rows.append([title, f"{before:.1f}", f"{after:.1f}", f"{after / before:.2f}", passes])
    return markdown(["5M rows", "Without, s", "With, s", "Time ratio", "Passes"], rows)


def describing(spark: SparkSession) -> str:
    """Time a profile of three numbers, and a drift, as the rows grow."""
    rows = []
    for millions in (5, 20):
        df = spark.read.parquet(str(_many_customers(millions)))
        seconds, model = timed(
            partial(BWKMeans(k=5, featuresCols=MEASURES, logCols=MEASURES).fit, df)
        )
        model.profile(df.limit(100_000), MEASURES)  # warms the JVM up
        with peak_memory() as peak:
            times = [
                timed(partial(model.profile, df, MEASURES))[0],
                timed(partial(model.drift, df))[0],
            ]
        rows.append([f"{millions}M", *(f"{s:.1f}" for s in (seconds, *times)), peak["driver"]])
    return markdown(["Rows", "Fit, s", "Profile, s", "Drift, s", "Driver, MB"], rows)


def recovery(spark: SparkSession) -> str:
    """Score 50,000 customers' clusters against their planted segments."""
    table = customers(50_000)
    df, rows = spark.createDataFrame(table), []
    for logs in (None, MEASURES):
        model = BWKMeans(k=5, featuresCols=MEASURES, logCols=logs, standardize=True).fit(df)
        score = adjusted_rand_score(table["truth"], model.predict(table))
        rows.append([logs, f"{score:.2f}", min(model.summary.clusterSizes)])
    return markdown(["logCols", "Adjusted Rand index", "Smallest cluster"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (steps, describing, recovery)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    chosen, spark = parser.parse_args().only, session("local[*]", memory="1g")
    for name in chosen:
        print(parts[name](spark), flush=True)
