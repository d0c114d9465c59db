"""The experiment of the paper's Section 3: distances computed against relative error."""

import argparse
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import baselines, datasets
from benchmarks.harness import markdown
from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.engine import fit
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.kmeans.lloyd import lloyd
from bwkm_spark.core.kmeans.seeding import forgy, kmeans_plus_plus
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.result import Round
from bwkm_spark.core.rows.points import Points
from bwkm_spark.core.settings import Settings

KS = (3, 9, 27)
SEEDINGS = {"FKM": forgy, "KM++": kmeans_plus_plus, "KMC2": baselines.k_mc2}
BATCHES = {f"MB {size}": size for size in (100, 500, 1000)}
PEERS = [*SEEDINGS, *BATCHES]
STYLES = {
    **{name: f"{marker}C0" for name, marker in zip(SEEDINGS, "os^", strict=True)},
    **{name: f"{marker}C3" for name, marker in zip(BATCHES, "os^", strict=True)},
    "KM++ init": "xC7",
    "grid RPKM": ".--C4",
    "paper": ".-C2",
    "fast": "*C1",
    "fast, no budget": "DC1",
}

Trace = list[tuple[float, float]]  # (distances so far, cost) after each round


def run_peers(x: Floats, k: int, seed: int) -> dict[str, Trace]:
    points, traces = Points.of(x), {}
    for name, seeding in SEEDINGS.items():
        context = Context(np.random.default_rng(seed))
        seeds = seeding(points, k, context)
        spent: float = context.distances
        # Pruning gives the same centres sooner; the count is that of plain Lloyd.
        found = lloyd(points, seeds, context, baselines.LLOYD_TOL)
        traces[name] = [(spent + found.steps * len(x) * k, found.cost)]
        if name == "KM++":
            traces["KM++ init"] = [(spent, found.initial_cost)]
    for name, size in BATCHES.items():
        context = Context(np.random.default_rng(seed))
        centers = baselines.mini_batch(points, k, size, context)
        traces[name] = [(context.distances, baselines.cost(x, centers))]
    return traces


def run_partition_methods(x: Floats, k: int, seed: int, budget: int) -> dict[str, Trace]:
    context = Context(np.random.default_rng(seed), prune=False, max_distances=budget)
    traces: dict[str, Trace] = {"grid RPKM": [], "paper": []}
    for centers in baselines.grid_rpkm(x, k, context):
        traces["grid RPKM"].append((context.distances, baselines.cost(x, centers)))
        if context.spent():
            break

    def observe(entry: Round, centers: Floats) -> None:
        before = traces["paper"][-1][0] if traces["paper"] else 0
        traces["paper"].append((before + entry.distances, baselines.cost(x, centers)))

    # No method pays for having its cost measured, so the paper's last pass is not counted.
    paper = Settings(k, seed, "paper", max_iter=100, max_distances=budget)
    fit(MemorySource(x), paper, observe)
    for name, limit in (("fast", budget), ("fast, no budget", None)):
        result = fit(MemorySource(x), Settings(k, seed, max_distances=limit))
        traces[name] = [(result.distances, result.cost)]
    return traces


@dataclass(frozen=True)
class Case:
    title: str
    curves: dict[str, Floats]  # (rounds, 2): mean distances and mean relative error

    @classmethod
    def run(cls, title: str, x: Floats, k: int, repetitions: int) -> "Case":
        runs = [run_peers(x, k, seed) for seed in range(repetitions)]
        budget = int(min(run[name][0][0] for run in runs for name in PEERS))
        for seed, run in enumerate(runs):
            run.update(run_partition_methods(x, k, seed, budget))
        best = [min(trace[-1][1] for trace in run.values() if trace) for run in runs]
        curves = {}
        for name in STYLES:
            if rounds := max(len(run[name]) for run in runs):
                # A run that has stopped keeps its last values.
                padded = np.array([(run[name] + run[name][-1:] * rounds)[:rounds] for run in runs])
                padded[:, :, 1] = padded[:, :, 1] / np.array(best)[:, None] - 1
                curves[name] = padded.mean(axis=0)
        return cls(title, curves)

    @property
    def one_percent(self) -> float:
        """The relative error of a cost 1% above the best peer's."""
        return float(1.01 * (1 + min(self.curves[name][-1, 1] for name in PEERS)) - 1)

    def row(self) -> list[str]:
        def error(*names: str) -> str:
            errors = [self.curves[name][-1, 1] for name in names if name in self.curves]
            return f"{min(errors):.1%}" if errors else ""

        reached = [spent for spent, error in self.curves["paper"] if error <= self.one_percent]
        fewest = [min(self.curves[name][-1, 0] for name in group) for group in (SEEDINGS, BATCHES)]
        orders = [f"{math.log10(n / reached[0]):.1f}" if reached else "–" for n in fewest]
        singles = ["KM++ init", "grid RPKM", "paper", "fast", "fast, no budget"]
        return [self.title, error(*SEEDINGS), error(*BATCHES), *map(error, singles), *orders]


def plot(cases: list[Case], path: Path) -> None:
    sets = len(cases) // len(KS)
    figure = Figure(figsize=(12, 2.7 * sets + 0.9), layout="constrained")
    for axes, case in zip(figure.subplots(sets, len(KS), squeeze=False).flat, cases, strict=True):
        for name, curve in case.curves.items():
            axes.loglog(
                curve[:, 0], np.maximum(curve[:, 1], 1e-5), STYLES[name], label=name, mfc="none"
            )
        axes.axhline(case.one_percent, color="black", ls=":", lw=1, label="1% above the best peer")
        axes.set_title(case.title, fontsize=10)
    figure.supxlabel("distances computed")
    figure.supylabel("relative error (drawn at 1e-5 if lower)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "files", nargs="*", type=Path, help="Parquet data (default: five real sets)"
    )
    parser.add_argument("--repetitions", type=int, default=3, help="the paper ran 40")
    parser.add_argument("--max-rows", type=int, help="default: all of a file, 200,000 of our sets")
    parser.add_argument("--output", type=Path, default=Path("out/experiment"))
    job = parser.parse_args()
    sets = ((file.stem, datasets.load(file, job.max_rows)) for file in job.files)
    if not job.files:
        sets = ((name, load(job.max_rows or 200_000)) for name, load in datasets.PAPER_LIKE.items())
    cases = []
    for name, x in sets:
        for k in KS:
            cases.append(
                Case.run(f"{name}, {len(x):,} × {x.shape[1]}, K={k}", x, k, job.repetitions)
            )
            print(cases[-1].title, flush=True)
    header = [
        "Case",
        "Best Lloyd",
        "Best MB",
        "KM++ init",
        "Grid RPKM",
        "paper",
        "fast",
        "fast, no budget",
    ]
    table = markdown(
        [*header, "Orders below Lloyd", "Orders below MB"], [case.row() for case in cases]
    )
    job.output.mkdir(parents=True, exist_ok=True)
    (job.output / "experiment.md").write_text(table)
    plot(cases, job.output / "experiment.png")
    print(table)


if __name__ == "__main__":
    main()
