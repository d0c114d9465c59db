"""How far the cost varies from seed to seed, and how it compares with a reference.

It runs in memory, which gives the same centres as Spark.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import datasets
from benchmarks.harness import markdown, timed
from bwkm_spark.core import engine
from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.settings import Settings

_HEADER = [
    *("Data", "Rows × columns", "k", "Worst above best"),
    *("Worst above reference", "Median above reference", "Seconds", "Most passes"),
]


@dataclass(frozen=True)
class Case:
    k: int
    reference: float | None

    @classmethod
    def of(cls, text: str) -> "Case":
        k, _, cost = text.partition("=")
        return cls(int(k), float(cost) if cost else None)


def file_and_cases(text: str) -> tuple[Path, list[Case]]:
    if Path(text).exists():
        return Path(text), [Case(9, None), Case(27, None)]
    path, _, cases = text.rpartition(":")
    if not path or not Path(path).exists():
        raise argparse.ArgumentTypeError(f"there is no file {path or text}")
    return Path(path), [*map(Case.of, cases.split(","))]


def best_of_scikit_learn(x: Floats, k: int) -> float:
    from sklearn.cluster import KMeans

    return min(float(KMeans(k, random_state=seed).fit(x).inertia_) for seed in range(10))


def measure(x: Floats, case: Case, seeds: range) -> list[object]:
    runs = [
        timed(partial(engine.fit, MemorySource(x), Settings(k=case.k, seed=seed))) for seed in seeds
    ]
    costs = [fit.cost for _, fit in runs]
    reference = case.reference or best_of_scikit_learn(x, case.k)
    gaps = max(costs) / min(costs), max(costs) / reference, median(costs) / reference
    return [
        case.k,
        *(f"{gap - 1:+.2%}" for gap in gaps),
        f"{median(seconds for seconds, _ in runs):.2f}",
        max(fit.passes for _, fit in runs),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "inputs",
        nargs="+",
        type=file_and_cases,
        metavar="PARQUET[:K[=COST],...]",
        help="k is 9 and 27 unless given. With no COST, the reference is the best of ten runs "
        "of scikit-learn",
    )
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    job = parser.parse_args()
    seeds = range(job.first_seed, job.first_seed + job.seeds)
    print(markdown(_HEADER, []), end="")
    for path, cases in job.inputs:
        x = datasets.load(path)
        for case in cases:
            row = [path.stem, "{:,} × {}".format(*x.shape), *measure(x, case, seeds)]
            print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
