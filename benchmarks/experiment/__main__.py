"""The paper's experiment. Finished runs are kept, so the same command resumes it."""

import argparse
import hashlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path

from joblib import Parallel, delayed

from benchmarks import datasets
from benchmarks.experiment import report, runs
from benchmarks.experiment.data import STAND_INS
from bwkm_spark.core.arrays import Floats

KS = (3, 9, 27)


def cases_of(
    name: str, x: Floats, repetitions: int, output: Path, jobs: int, ks: Sequence[int] = KS
) -> list[report.Case]:
    folder = output / "runs" / f"{name}-{x.shape[1]}-{hashlib.sha256(x.data).hexdigest()[:12]}"
    cases = [report.Case(name, x.shape, k, [{} for _ in range(repetitions)]) for k in ks]

    def add(pairs: Iterable[tuple[report.Case, str]], blocks: int = runs.BLOCKS) -> None:
        wanted = [
            (case, seed, method, report.budget_of(case.runs) if method in runs.BUDGETED else None)
            for case, method in pairs
            for seed in range(repetitions)
        ]
        calls = (delayed(runs.kept_run)(folder, x, case.k, *how, blocks) for case, *how in wanted)
        for (case, seed, *_), traces in zip(wanted, Parallel(jobs)(calls), strict=True):
            case.runs[seed].update(traces)

    slowest_first = cases[::-1]
    add(product(slowest_first, [*runs.UNBUDGETED, *runs.PEERS]))
    add(product(slowest_first, runs.BUDGETED))
    if len(x) > runs.BLOCKS:
        pairs = product(slowest_first, ["paper", "published"])
        add([(case, name) for case, name in pairs if not case.needs(name)], runs.MORE_BLOCKS)
    return cases


def data_sets(inputs: list[str], limit: int | None) -> Iterator[tuple[str, Floats]]:
    for name in inputs:
        if name in STAND_INS:
            rows, load = STAND_INS[name]
            yield name, load(min(rows, limit or rows))
        else:
            yield Path(name).stem, datasets.load(name, limit)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.experiment", description=__doc__)
    parser.add_argument(
        "inputs",
        nargs="*",
        default=list(STAND_INS),
        help=f"Parquet data, or some of the default sets: {', '.join(STAND_INS)}",
    )
    parser.add_argument("--k", type=int, nargs="+", default=KS)
    parser.add_argument("--repetitions", type=int, default=3, help="the paper ran 40")
    parser.add_argument("--max-rows", type=int, help="of each set")
    parser.add_argument("--jobs", type=int, default=2, help="runs at once, of about 3 GB each")
    parser.add_argument("--output", type=Path, default=Path("out/experiment"))
    job, cases = parser.parse_args(), []
    for name, x in data_sets(job.inputs, job.max_rows):
        print(f"{name}, {len(x):,} × {x.shape[1]}", flush=True)
        cases += cases_of(name, x, job.repetitions, job.output, job.jobs, job.k)
    (job.output / "experiment.md").write_text(report.tables(cases))
    report.plot(cases, job.output / "experiment.png")
    print(report.tables(cases))


if __name__ == "__main__":
    main()
