"""The tables and the plot of benchmarks.speed."""

from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure

from benchmarks.harness import markdown

Result = dict[str, Any]


def tables(results: list[Result]) -> str:
    def gap(r: Result, name: str, base: str) -> str:
        return f"{r[f'{name} cost'] / r[f'{base} cost'] - 1:+.2%}"

    def split(r: Result) -> list[str]:
        runs = zip(*(r["runs"][name] for name in ("ours", "sample", "in passes")), strict=True)
        driver = median(whole - sample - passes for whole, sample, passes in runs)
        return [f"{s:.1f}" for s in (r["sample"], driver, r["in passes"])]

    def rival(r: Result, name: str) -> list[str]:
        return [f"{r[name]:.1f}", gap(r, name, "ours")] if name in r else ["not run", ""]

    speed = markdown(
        [
            "Work",
            "Bare scan, s",
            "BWKMeans, s",
            "Python kernel, s",
            "pyspark.ml, s (solver, runs)",
            "Speed-up",
            "Our cost",
            "Passes",
        ],
        [
            [
                r["title"],
                f"{r['floor']:.1f}",
                f"{r['ours']:.1f}",
                f"{r['python']:.1f} ({r['python'] / r['ours']:.1f}×)",
                f"{r['peer']:.1f} ({r['solver']}, {len(r['runs']['peer'])})",
                f"{r['peer'] / r['ours']:.1f}×",
                gap(r, "ours", "peer"),
                f"{r['passes']:g}",
            ]
            for r in results
        ],
    )
    where = markdown(
        ["Work", "Fit / bare scan", "Sample, s", "Driver, s", "Passes, s"],
        [[r["title"], f"{r['ours'] / r['floor']:.1f}", *split(r)] for r in results],
    )
    memory = markdown(
        ["Work", "scikit-learn, s", "Its cost", "faiss, s", "Its cost"],
        [
            [r["title"], *rival(r, "scikit-learn"), *rival(r, "faiss")]
            for r in results
            if "faiss" in r
        ],
    )
    return "\n".join([speed, where, memory])


def plot(results: list[Result], path: Path) -> None:
    figure = Figure(figsize=(8, 1.1 + 0.42 * len(results)), layout="constrained")
    axes = figure.subplots()
    titles, ratios = [r["title"] for r in results], [r["peer"] / r["ours"] for r in results]
    axes.barh(titles, ratios, height=0.6, color="#2a62ad")
    for i, ratio in enumerate(ratios):
        axes.annotate(f"{ratio:.1f}×", (ratio, i), (6, 0), textcoords="offset points", va="center")
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel("times faster than pyspark.ml KMeans")
    figure.savefig(path, dpi=110)
