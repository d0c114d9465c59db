"""Scaling and memory on a standalone cluster, whose executors each have a processor and 1 GB."""

import argparse
import contextlib
import json
import re
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from pyspark.ml.feature import FeatureHasher
from pyspark.sql import DataFrame, SparkSession

from benchmarks import datasets, embeddings_data, tables
from benchmarks.harness import markdown, peak_memory, session, timed
from bwkm_spark import BWKMeans
from tools.servers import ROOT, clean_env, standalone_cluster, wait_for

Event = dict[str, Any]


@contextlib.contextmanager
def cluster(executors: int, events: list[Event], **settings: str) -> Iterator[SparkSession]:
    """Start pinned executors. Once they have stopped, `events` has Spark's event log."""
    env = clean_env(PYTHONPATH=str(ROOT), JAVA_TOOL_OPTIONS="")
    with tempfile.TemporaryDirectory() as folder:
        settings |= {"spark.eventLog.enabled": "true", "spark.eventLog.dir": folder}
        settings |= {f"spark.eventLog.{key}": "false" for key in ("compress", "rolling.enabled")}
        with standalone_cluster(Path(folder), env, executors, pinned=True) as url:
            spark = session(url, more=settings)
            tracker: Any = spark.sparkContext.statusTracker()
            wait_for(lambda: len(tracker._jtracker.getExecutorInfos()) > executors, "executors")
            try:
                yield spark
            finally:
                spark.stop()
        (log,) = Path(folder).glob("app-*")
        events += map(json.loads, log.read_text().splitlines())


@dataclass(frozen=True)
class Timeline:
    """A fit's span in seconds since the epoch, and the tasks within it."""

    start: float
    end: float
    tasks: list[Event]

    @classmethod
    def of(cls, start: float, end: float, events: list[Event]) -> "Timeline":
        ended = (event for event in events if event["Event"] == "SparkListenerTaskEnd")
        return cls(start, end, [task for task in ended if start <= _span(task)[0] <= end])

    @property
    def serial(self) -> float:
        """The seconds in which no task ran."""
        idle, busy_until = 0.0, self.start
        for first, last in sorted(map(_span, self.tasks)):
            idle, busy_until = idle + max(first - busy_until, 0), max(busy_until, last)
        return idle + self.end - busy_until

    @property
    def longest(self) -> float:
        return max(map(_seconds, self.tasks))

    def projected(self, cores: int) -> float:
        """Project the seconds on more cores. Spark splits a scan by its cores, but not a region."""
        stages = defaultdict(list)
        for task in self.tasks:
            stages[task["Stage ID"]].append(task)
        total = self.serial
        for tasks in stages.values():
            merging = [_seconds(task) for task in tasks if _reads_a_shuffle(task)]
            total += max(sum(map(_seconds, tasks)) / cores, *merging, 0)
        return total


def _reads_a_shuffle(task: Event) -> bool:
    return bool(task["Task Metrics"]["Shuffle Read Metrics"]["Total Records Read"])


def _seconds(task: Event) -> float:
    return _span(task)[1] - _span(task)[0]


def _span(task: Event) -> tuple[float, float]:
    return task["Task Info"]["Launch Time"] / 1000, task["Task Info"]["Finish Time"] / 1000


def _fit(estimator: BWKMeans, df: DataFrame) -> tuple[float, float]:
    start = time.time()
    estimator.fit(df)
    return start, time.time()


def scaling() -> str:
    seconds = []
    for executors in (1, 2):
        with cluster(executors, []) as spark:
            df = spark.read.parquet(str(datasets.photos()))
            fit = partial(BWKMeans(k=27, featuresCols=df.columns).fit, df)
            seconds.append(median([timed(fit)[0] for _ in range(7)][2:]))
    table = [[i + 1, f"{s:.1f}", f"{seconds[0] / s:.2f}×"] for i, s in enumerate(seconds)]
    return markdown(["Executors", "37M × 5 pixels, s", "Speed-up"], table)


def routes() -> str:
    events: list[Event] = []
    with cluster(2, events) as spark:
        pixels = spark.read.parquet(str(datasets.photos()))
        sentences = spark.read.parquet(str(embeddings_data.sentences()))
        flights = spark.read.parquet(str(tables.flights().resolve())).dropna()
        hasher = FeatureHasher(numFeatures=4096, inputCols=flights.columns, outputCol="features")
        hashed = hasher.transform(flights).select("features")
        path = str((datasets.CACHE / "flights-5M-hashed").resolve())
        hashed.write.mode("ignore").parquet(path)
        columns = pixels.columns
        work = {
            "blocks: pixels, k=27": (BWKMeans(k=27, featuresCols=columns), pixels),
            "regions: sentences, k=100": (BWKMeans(k=100), sentences),
            "regions: sentences, k=1,000": (BWKMeans(k=1000), sentences),
            "sparse: 5M hashed flights, k=20": (BWKMeans(k=20), spark.read.parquet(path)),
            "paper: pixels, k=27, 3 rounds": (
                BWKMeans(k=27, featuresCols=columns, strategy="paper", maxIter=3),
                pixels,
            ),
        }
        spans = {title: [_fit(*each) for _ in range(2)][-1] for title, each in work.items()}
    table = []
    for title, (start, end) in spans.items():
        fit = Timeline.of(start, end, events)
        share = fit.serial / (end - start)
        figures = end - start, fit.longest, fit.projected(2), fit.projected(16)
        table.append([title, f"{share:.0%}", *(f"{seconds:.1f}" for seconds in figures)])
    header = ["Route", "Serial share", "Seconds", "Longest task, s"]
    return markdown([*header, "Projected on 2 cores, s", "On 16, s"], table)


def memory() -> str:
    """Give one task all the rows. Java reduces them in the fit, and packs them for evaluate."""
    table = []
    for millions in (5, 50):
        with tempfile.NamedTemporaryFile("r") as log:
            options = {"spark.executor.extraJavaOptions": f"-Xlog:gc:file={log.name}::filecount=0"}
            with cluster(1, [], **options) as spark, peak_memory() as peak:
                columns = [f"rand({j}) + id % {j + 2} x{j}" for j in range(19)]
                df = spark.range(millions * 10**6, numPartitions=1).selectExpr(*columns)
                model = BWKMeans(
                    k=27, featuresCols=df.columns, intermediateStorageLevel="NONE"
                ).fit(df)
                model.evaluate(df)
            heap = max(map(int, re.findall(r"->(\d+)M", Path(log.name).read_text())))
        table.append([f"{millions}M × 19", heap, peak["worker"]])
    return markdown(["One partition of", "Heap after a collection, MB", "Worker, MB"], table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scaling, routes, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        print(parts[name](), flush=True)
