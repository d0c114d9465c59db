"""Many values of k from the passes of one fit."""

from dataclasses import replace

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.boundary import assess
from bwkm_spark.core.fast import Outcome, fit_fast
from bwkm_spark.core.result import Fit
from bwkm_spark.core.run import Run
from bwkm_spark.core.scan import Plan
from bwkm_spark.core.seeding import greedy_trials, kmeans_plus_plus
from bwkm_spark.core.solve import Solver

# Each search begins from the previous k's centres, so it needs less effort than a fit.
_PATIENCE = 4
_SEARCH_BLOCKS = 1536


def sweep_fast(run: Run, ks: list[int]) -> list[Fit]:
    """Fit the largest k, solve the others on its calibrated sample, and measure them together.

    `ks` is ascending, and ends with the run's k.
    """
    largest = fit_fast(run)
    solver = Solver.on(largest.points, run, _SEARCH_BLOCKS)
    solver = replace(solver, step_tol=max(solver.step_tol, run.settings.rel_tol / 8))
    proposals: dict[int, Floats] = {}
    centers = None
    for k in ks[:-1]:
        proposals[k] = centers = solver.solve(k, centers, _PATIENCE).centers
    fits = {ks[-1]: largest.fit}
    while proposals:
        fits.update(_measure(run, largest, proposals))
        proposals = _repairs(run, largest, {k: fits[k] for k in ks})
    return [replace(fits[k], passes=run.source.passes, distances=run.context.distances) for k in ks]


def _measure(run: Run, largest: Outcome, proposals: dict[int, Floats]) -> dict[int, Fit]:
    rivals = tuple(map(run.ordered, proposals.values()))
    ledger = run.scan(Plan(run.space, rivals=rivals)).ledger
    sizes = np.split(np.array(ledger.rival_sizes), np.cumsum([len(c) for c in rivals]))
    factor = run.space.cost_factor
    return {
        k: replace(
            largest.fit,
            centers=centers,
            cost=factor * cost,
            sizes=size,
            stop_reason="sweep",
            is_fixed_point=False,
            error_bound=factor * assess(largest.blocks, centers, run.context).error_bound,
        )
        for k, centers, cost, size in zip(
            proposals, rivals, ledger.rival_costs, sizes, strict=False
        )
    }


def _repairs(run: Run, largest: Outcome, fits: dict[int, Fit]) -> dict[int, Floats]:
    """Where a smaller k did better, its centres and some more: those cannot cost more."""
    repairs = {}
    best = next(iter(fits.values()))
    for k, fit in fits.items():
        if fit.cost <= best.cost * (1 + 1e-12):
            best = fit
        else:
            repairs[k] = kmeans_plus_plus(
                largest.points, k, run.context, greedy_trials(k), best.centers
            )
    return repairs


def suggest_k(ks: list[int], costs: list[float]) -> int:
    """The elbow: the k whose log cost lies furthest below the line from first to last."""
    if min(costs) <= 0:
        return ks[int(np.argmin(costs))]
    height = np.log(costs)
    line = np.interp(ks, [ks[0], ks[-1]], [height[0], height[-1]])
    return ks[int(np.argmax(line - height))]
