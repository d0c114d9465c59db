"""What distance pruning saves, on the in-memory source."""

from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.harness import markdown, timed
from bwkm_spark.core.engine import fit
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.settings import Settings

CASES = [("fast", 2, 27), ("fast", 2, 1000), ("fast", 19, 27), ("paper", 2, 27), ("paper", 19, 27)]

if __name__ == "__main__":
    table = []
    for strategy, features, k in CASES:
        x = datasets.load(datasets.mixture(600_000, features))
        settings = (Settings(k=k, strategy=strategy, prune=prune) for prune in (True, False))
        (quick, on), (slow, off) = (timed(partial(fit, MemorySource(x), s)) for s in settings)
        same = "yes" if np.array_equal(on.centers, off.centers) else "no"
        saved = [f"{off.distances / on.distances:.1f}×", f"{slow / quick:.2f}×"]
        table.append([strategy, features, f"{k:,}", *saved, same])
    print(markdown(["Strategy", "d", "k", "Fewer distances", "Speed-up", "Same centres"], table))
