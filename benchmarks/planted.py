"""Planted groups: a fit's cost against that of the groups themselves, which no optimum exceeds.

It runs in memory, which gives the same centres as Spark.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from statistics import median

import numpy as np

from benchmarks.harness import markdown, timed
from bwkm_spark.core import engine
from bwkm_spark.core.arrays import Ints, row_norms, sum_by, tiles
from bwkm_spark.core.matrix import Matrix, Sparse
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.result import Fit
from bwkm_spark.core.settings import Settings

# A sparse group has so many columns of its own, and each row so many more from anywhere.
_OWN_COLUMNS, _OTHER_COLUMNS = 12, 4


@dataclass(frozen=True)
class Case:
    """k Gaussian groups around standard normal points. Group j's share follows 1 / j^skew."""

    rows: int
    features: int
    k: int
    noise: float
    skew: float
    sparse: bool = False
    sample_size: int | None = None

    def __str__(self) -> str:
        notes = ["sparse"] * self.sparse + [f"sampleSize={self.sample_size}"] * bool(
            self.sample_size
        )
        return ", ".join([f"{self.rows:,} × {self.features:,}", f"k={self.k:,}", *notes])

    def planted(self, seed: int) -> tuple[Matrix, float]:
        """The rows, and the cost of their groups. No group is empty."""
        rng = np.random.default_rng(seed)
        odds = np.arange(1, self.k + 1) ** -float(self.skew)
        group = rng.choice(self.k, self.rows, p=odds / odds.sum())
        group[: self.k] = np.arange(self.k)
        return (self._sparse if self.sparse else self._dense)(group, rng)

    def fit(self, x: Matrix, seed: int) -> Fit:
        return engine.fit(
            MemorySource(x), Settings(k=self.k, seed=seed, sample_size=self.sample_size)
        )

    def _dense(self, group: Ints, rng: np.random.Generator) -> tuple[Matrix, float]:
        middles = rng.standard_normal((self.k, self.features), np.float32)
        x = rng.standard_normal((self.rows, self.features), np.float32)
        x *= self.noise
        x += middles[group]
        means = np.column_stack([sum_by(group, column) for column in x.T])
        means /= np.bincount(group)[:, None]
        return x, sum(row_norms(x[tile] - means[group[tile]]).sum() for tile in tiles(*x.shape))

    def _sparse(self, group: Ints, rng: np.random.Generator) -> tuple[Matrix, float]:
        own = rng.integers(self.features, size=(self.k, _OWN_COLUMNS))
        other = rng.integers(self.features, size=(self.rows, _OTHER_COLUMNS))
        columns = np.hstack([own[group], other])
        values = self.noise * rng.standard_normal(columns.shape)
        values[:, :_OWN_COLUMNS] += rng.standard_normal(own.shape)[group]
        row = np.repeat(np.arange(self.rows), columns.shape[1])
        x = Sparse.summed(row, columns.ravel(), values.ravel(), (self.rows, self.features))
        sums = Sparse.summed(group[x.row_ids], x.indices, x.values, (self.k, self.features))
        return x, float(x.norms.sum() - (sums.norms / np.bincount(group)).sum())


CASES = [
    Case(200_000, 2, 20, 0.01, 2.0),
    Case(600_000, 2, 100, 0.002, 1.5),
    Case(300_000, 2, 1000, 0.001, 1.0),
    Case(300_000, 2, 300, 0.1, 0.0),
    Case(600_000, 5, 200, 0.01, 2.0),
    Case(300_000, 16, 100, 0.05, 1.2),
    Case(600_000, 16, 300, 0.01, 2.0),
    Case(100_000, 16, 1000, 0.05, 1.5),
    Case(500_000, 16, 1000, 0.05, 1.0),
    Case(500_000, 32, 400, 0.7, 1.0),
    Case(200_000, 48, 60, 0.3, 2.0),
    Case(8000, 64, 200, 0.02, 1.0, sample_size=3200),
    Case(1_000_000, 64, 100, 0.02, 2.5),
    Case(200_000, 64, 1000, 0.1, 0.0),
    Case(150_000, 128, 300, 0.4, 1.2),
    Case(100_000, 128, 200, 1.5, 0.5),
    Case(200_000, 256, 20, 0.02, 3.0),
    Case(300_000, 256, 100, 0.1, 2.0),
    Case(60_000, 384, 500, 0.3, 1.0),
    Case(100_000, 384, 1000, 1.0, 1.0),
    Case(60_000, 768, 100, 0.3, 1.5),
    Case(40_000, 1536, 20, 0.1, 3.0),
    Case(14_000, 1536, 200, 0.02, 1.4),
    Case(30_000, 1536, 1000, 0.2, 1.2),
    Case(50_000, 4096, 20, 0.05, 2.0, sparse=True),
    Case(100_000, 16_384, 200, 0.3, 1.2, sparse=True),
    Case(100_000, 4096, 100, 1.0, 0.0, sparse=True),
    Case(30_000, 16_384, 1000, 0.05, 1.0, sparse=True),
    Case(1_000_000, 16_384, 100, 0.02, 2.5, sparse=True),
    Case(20_000, 4096, 200, 0.02, 1.5, sparse=True, sample_size=3200),
]

_HEADER = [
    *("Data", "Noise", "Skew", "Worst above the planted cost"),
    *("Most rounds", "Stopped by", "Seconds"),
]


def measure(case: Case, seeds: range) -> list[object]:
    gaps, fits, times = [], [], []
    for seed in seeds:
        x, planted = case.planted(seed)
        seconds, fit = timed(partial(case.fit, x, seed))
        gaps.append(fit.cost / planted - 1)
        fits.append((fit.rounds, fit.stop_reason))
        times.append(seconds)
    rounds, reasons = zip(*fits, strict=True)
    outcome = f"{max(gaps):+.2%}", max(rounds), ", ".join(sorted(set(reasons)))
    return [case, case.noise, case.skew, *outcome, f"{median(times):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="each seeds the data and the fit")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", type=int, help="rows of the table, counted from 0")
    job = parser.parse_args()
    seeds = range(job.first_seed, job.first_seed + job.seeds)
    print(markdown(_HEADER, []), end="")
    for position in job.only or range(len(CASES)):
        print("|", " | ".join(map(str, measure(CASES[position], seeds))), "|", flush=True)


if __name__ == "__main__":
    main()
