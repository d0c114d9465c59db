"""One run of one method, and the folder that keeps finished runs."""

import json
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.experiment import baselines, published
from benchmarks.experiment.shortcuts import ClusterSums, GrowingSource
from bwkm_spark.core import limits
from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.engine import fit
from bwkm_spark.core.kmeans import Context, forgy, kmeans_plus_plus
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.result import Round
from bwkm_spark.core.rows import DensePoints, Points
from bwkm_spark.core.settings import Settings

SEEDINGS: dict[str, Callable[[DensePoints, int, Context], Floats]] = {
    "FKM": forgy,
    "KM++": kmeans_plus_plus,
    "KMC2": baselines.k_mc2,
}
BATCHES = {f"MB {size}": size for size in (100, 500, 1000)}
PEERS = [*SEEDINGS, *BATCHES]
# These run to their own end. Their result on a budget is their last round within it.
UNBUDGETED = ["paper", "published", "fast, no budget"]
BUDGETED = ["grid RPKM", "fast"]
MAX_ROUNDS = 100
# The first is the product's limit. The second is slow, and only for cases that need it.
BLOCKS, MORE_BLOCKS = Settings.max_blocks, 1_000_000

Trace = list[tuple[float, float]]  # (distances so far, cost) after each round
Traces = dict[str, Trace]


def run(
    x: Floats, k: int, seed: int, method: str, budget: int | None = None, blocks: int = BLOCKS
) -> Traces:
    """No method pays for having its cost measured, apart from `fast`, which steers by it."""
    context = Context(np.random.default_rng(seed), prune=False, max_distances=budget or np.inf)
    if method in SEEDINGS:
        seeds = SEEDINGS[method](Points.of(x), k, context)
        spent = context.distances
        first, last = baselines.full_lloyd(x, seeds, context)
        return {method: [(context.distances, last)], f"{method} init": [(spent, first)]}
    if method.startswith("fast"):
        result = fit(MemorySource(x), Settings(k=k, seed=seed, max_distances=budget))
        return {method: [(result.distances, result.cost)]}
    settings, tally = (
        Settings(k=k, seed=seed, strategy="paper", max_blocks=blocks, max_iter=MAX_ROUNDS),
        ClusterSums(x),
    )
    trace: Trace = []
    if method in BATCHES:
        centers = baselines.mini_batch(Points.of(x), k, BATCHES[method], context)
        trace.append((context.distances, tally.cost(centers)))
    elif method == "paper":

        def observe(entry: Round, centers: Floats) -> None:
            trace.append((entry.distances + (trace[-1][0] if trace else 0), tally.cost(centers)))

        with mock.patch.object(limits, "BLOCK_BYTES", 1 << 40):  # `blocks` is the only limit
            centers = fit(GrowingSource(x), settings, observe).centers
        # What Lloyd on all rows still gains tells a coarse partition from a poor local optimum.
        last = baselines.full_lloyd(x, centers, context)[1]
        return {method: trace, "paper, then Lloyd": [(trace[-1][0] + context.distances, last)]}
    else:
        is_grid = method == "grid RPKM"
        rounds = (
            baselines.grid_rpkm(x, k, context) if is_grid else published.bwkm(x, settings, context)
        )
        for centers in rounds:
            trace.append((context.distances, tally.cost(centers)))
            if context.spent():
                break
    return {method: trace}


def kept_run(
    folder: Path, x: Floats, k: int, seed: int, method: str, budget: int | None, blocks: int
) -> Traces:
    """As `run`, but only once. The folder must be that of these rows."""
    limit = f" budget={budget}" * bool(budget) + f" blocks={blocks}" * (blocks != BLOCKS)
    path = folder / f"K={k} seed={seed} {method}{limit}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_text(json.dumps(run(np.asarray(x), k, seed, method, budget, blocks)))
        unfinished.replace(path)
    traces: Traces = json.loads(path.read_text())
    return traces
