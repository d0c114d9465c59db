"""What an application's first fit costs, and what wide rows cost each kernel."""

import argparse
import subprocess
import sys
from functools import partial
from statistics import median

from benchmarks import datasets, embeddings_data
from benchmarks.harness import accounting, markdown, session, timed
from bwkm_spark import BWKMeans

KERNELS = "jvm", "python"
_FITS = """
import sys
from benchmarks.harness import session, timed
from bwkm_spark import BWKMeans
df = session("local[*]").read.parquet(sys.argv[1])
columns = None if df.columns == ["features"] else df.columns
for _ in range(4):
    print(timed(lambda: BWKMeans(k=int(sys.argv[2]), featuresCols=columns).fit(df))[0])
"""


def first_fit() -> str:
    """Time four equal fits in a new process."""
    work = {
        "10,000 × 19, k=5": (datasets.mixture(10_000, 19), 5),
        "pixels, k=27": (datasets.photos(), 27),
        "sentences, k=1,000": (embeddings_data.sentences(), 1000),
    }
    table = []
    for title, (path, k) in work.items():
        command = [sys.executable, "-c", _FITS, str(path), str(k)]
        printed = subprocess.run(command, capture_output=True, check=True).stdout
        first, *warm = map(float, printed.split()[-4:])
        table.append([title, f"{first:.1f}", f"{median(warm):.1f}", f"{first / median(warm):.1f}×"])
    return markdown(["Work", "First fit, s", "Warm, s", "Ratio"], table)


def wide() -> str:
    """Fit the same floats as plain columns and as one array."""
    spark, table = session("local[*]"), []
    doubles = spark.read.parquet(str(datasets.mixture(250_000, 384)))
    floats = doubles.selectExpr(*(f"float({name}) {name}" for name in doubles.columns))
    forms = {"array": floats.selectExpr("array(*) features"), "columns": floats}
    for form, rows in forms.items():
        path = datasets.CACHE / f"mixture-250000x384-{form}"
        rows.write.mode("ignore").parquet(str(path))
        df = spark.read.parquet(str(path))
        how = {"featuresCols": df.columns} if form == "columns" else {}
        scan = min(timed(df.write.format("noop").mode("overwrite").save)[0] for _ in range(3))
        runs: dict[str, list[tuple[float, float]]] = {kernel: [] for kernel in KERNELS}
        for kernel in KERNELS * 4:
            with accounting() as account:
                estimator = BWKMeans(k=100, kernel=kernel).setParams(**how)
                seconds = timed(partial(estimator.fit, df))[0]
            runs[kernel].append((seconds, sum(account.seconds["sample"])))
        medians = (map(median, zip(*own[1:], strict=True)) for own in runs.values())
        table.append([form, f"{scan:.1f}", *(f"{s:.1f} ({sample:.1f})" for s, sample in medians)])
    header = ["250,000 × 384", "Bare scan, s", "JVM kernel, s (sample)", "Python, s (sample)"]
    return markdown(header, table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (first_fit, wide)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        print(parts[name](), flush=True)
