"""The paper's experiment. Finished runs are kept, so the same command resumes it."""

import argparse
import hashlib
from collections.abc import Iterator
from pathlib import Path

from joblib import Parallel, delayed

from benchmarks import datasets
from benchmarks.experiment import report, runs
from benchmarks.experiment.data import STAND_INS
from bwkm_spark.core.arrays import Floats

KS = (3, 9, 27)


def cases_of(name: str, x: Floats, repetitions: int, output: Path, jobs: int) -> list[report.Case]:
    folder = output / "runs" / f"{name}-{x.shape[1]}-{hashlib.sha256(x.data).hexdigest()[:12]}"
    cases = [report.Case(name, x.shape, k, [{} for _ in range(repetitions)]) for k in KS]
    for methods in ([*runs.UNBUDGETED, *runs.PEERS], runs.BUDGETED):
        wanted = [
            (case, seed, method, report.budget_of(case.runs) if method in runs.BUDGETED else None)
            for case in reversed(cases)
            for seed in range(repetitions)
            for method in methods
        ]
        calls = (delayed(runs.kept_run)(folder, x, case.k, *how) for case, *how in wanted)
        for (case, seed, *_), traces in zip(wanted, Parallel(jobs)(calls), strict=True):
            case.runs[seed].update(traces)
    return cases


def data_sets(files: list[Path], limit: int | None) -> Iterator[tuple[str, Floats]]:
    for file in files:
        yield file.stem, datasets.load(file, limit)
    for name, (rows, load) in STAND_INS.items() if not files else ():
        yield name, load(min(rows, limit or rows))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.experiment", description=__doc__)
    parser.add_argument(
        "files", nargs="*", type=Path, help="Parquet data (default: five real sets)"
    )
    parser.add_argument("--repetitions", type=int, default=3, help="the paper ran 40")
    parser.add_argument("--max-rows", type=int, help="of each set")
    parser.add_argument("--jobs", type=int, default=2, help="runs at once, of about 3 GB each")
    parser.add_argument("--output", type=Path, default=Path("out/experiment"))
    job, cases = parser.parse_args(), []
    for name, x in data_sets(job.files, job.max_rows):
        print(f"{name}, {len(x):,} × {x.shape[1]}", flush=True)
        cases += cases_of(name, x, job.repetitions, job.output, job.jobs)
    (job.output / "experiment.md").write_text(report.tables(cases))
    report.plot(cases, job.output / "experiment.png")
    print(report.tables(cases))


if __name__ == "__main__":
    main()
