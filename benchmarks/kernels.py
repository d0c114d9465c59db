"""What the JVM kernel costs a session's first fit, and what wide rows cost each kernel."""

import argparse
import subprocess
import sys
from functools import partial
from statistics import median

from benchmarks import datasets
from benchmarks.harness import accounting, markdown, session, timed
from bwkm_spark import BWKMeans

KERNELS = "jvm", "python"
_FIRST_FIT = """
import sys
from benchmarks.harness import session, timed
from bwkm_spark import BWKMeans
df = session("local[*]").read.parquet(sys.argv[1])
print(timed(lambda: BWKMeans(k=5, featuresCols=df.columns, kernel=sys.argv[2]).fit(df))[0])
"""


def first_fit() -> str:
    """Fit so few rows that neither kernel runs a pass, each time in a new process."""
    path = datasets.mixture(10_000, 19)

    def seconds(kernel: str) -> float:
        command = [sys.executable, "-c", _FIRST_FIT, str(path), kernel]
        return float(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1])

    jvm, python = map(median, zip(*(map(seconds, KERNELS) for _ in range(5)), strict=True))
    figures = [f"{value:.1f}" for value in (jvm, python, jvm - python)]
    return markdown(["First fit, JVM kernel, s", "Python kernel, s", "Difference, s"], [figures])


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
