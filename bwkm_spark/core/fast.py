"""The fast strategy: search on a sample, then let exact passes check and correct it."""

from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.blocks import Blocks
from bwkm_spark.core.boundary import Assessment, Measurement, assess
from bwkm_spark.core.calibration import Calibration, calibrate
from bwkm_spark.core.distance import nearest, squared_to
from bwkm_spark.core.lloyd import Clustering, lloyd
from bwkm_spark.core.planning import cut_blocks, first_tree, plan_pass
from bwkm_spark.core.points import Points
from bwkm_spark.core.result import Fit
from bwkm_spark.core.run import Run
from bwkm_spark.core.scan import label_of
from bwkm_spark.core.solve import Solver, given_centers, step_tolerance
from bwkm_spark.core.tree import Tree

# If calibrating lets Lloyd gain this share, the first search may have chosen badly too.
_MISJUDGED = 0.01


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    points: Points  # the calibrated sample
    blocks: Blocks


@dataclass(frozen=True)
class _State:
    """What one pass established."""

    measured: Measurement
    is_fixed_point: bool
    blocks: Blocks
    assessment: Assessment


def fit_fast(run: Run) -> Outcome:
    tree, proposal = _start(run)
    best: _State | None = None
    doubtful = False  # the previous pass left a block unresolved, and it has been cut since
    while True:
        plan = plan_pass(run, tree, proposal)
        parts = run.scan(plan).parts
        state = _measure(run, run.ordered(proposal.centers), parts, plan.leaves_of(parts))
        gained = np.inf if best is None else best.measured.cost - state.measured.cost
        # Rounding must not cost a proven fixed point its place.
        accepted = gained >= -1e-12 * state.measured.cost * state.is_fixed_point
        best = state if best is None or accepted else best
        run.record(state.measured.centers, state.assessment, state.measured.cost, accepted)

        calibration = calibrate(run, plan, parts)
        unresolved = len(calibration.unresolved) > 0
        proposal = _propose(run, best, calibration, accepted, afresh=doubtful or unresolved)
        settled = _is_settled(run, best, proposal, gained if accepted and not doubtful else np.inf)

        tree = cut_blocks(run, plan, parts, state.blocks, state.assessment, calibration.unresolved)
        doubtful = unresolved and tree.leaves > plan.tree.leaves
        if reason := _stop_reason(run, best, proposal, settled and not doubtful, unresolved):
            fit = run.finish(best.measured, best.assessment, reason)
            return Outcome(fit, calibration.points, best.blocks)


def _is_settled(run: Run, best: _State, proposal: Clustering, last_gain: float) -> bool:
    """Whether the next pass promises, or the last one brought, less than relTol of the cost."""
    cost, promised = best.measured.cost, proposal.initial_cost - proposal.cost
    if best.is_fixed_point and promised <= 1e-12 * cost:
        return True
    enough = run.settings.rel_tol * cost
    return enough > 0 and (promised < enough or (last_gain < enough and promised < 10 * enough))


def _stop_reason(
    run: Run, best: _State, proposal: Clustering, settled: bool, unresolved: bool
) -> str | None:
    before, after = best.measured.centers, proposal.centers
    if requested := run.requested_stop(best.blocks, best.assessment, before, after):
        return requested
    if settled and run.settings.max_iter:
        return "fixedPoint" if best.is_fixed_point else "maxBlocks" if unresolved else "relTol"
    return "maxIter" if len(run.history) >= run.settings.max_iter else None


def _start(run: Run) -> tuple[Tree, Clustering]:
    """Grow the tree on the sample, and find the centres for the first pass."""
    settings, context, sample = run.settings, run.context, run.sample
    solver = Solver.on(sample, run)
    given = settings.initial_centers
    if given is not None:
        given = given_centers(sample, run.space.map(given), context)
    if not settings.max_iter:
        centers = solver.seed(settings.k) if given is None else given
        label = nearest(sample.x, centers).label
        context.distances += len(sample) * len(centers)
        proposal = Clustering(centers, label, squared_to(sample.x, centers, label), 0.0, 0.0)
    elif given is None:
        proposal = solver.solve(settings.k)
    else:
        # A given centre with no sampled row may still own rows, so it stays until a pass tells.
        proposal = lloyd(sample, given, context, step_tolerance(run), relocate=run.complete)
    return first_tree(run, solver.partition.tree, proposal.label), proposal


def _measure(run: Run, centers: Floats, parts: Blocks, leaf: Ints) -> _State:
    """The exact cost of the centres; or of their Lloyd step, if that provably moves no row."""
    measured = Measurement.of(centers, parts, label_of(parts.key))
    moved, is_fixed_point = measured.lloyd_step(run.context)
    blocks = parts.regroup(leaf)
    assessment = assess(blocks, centers, run.context)
    if not is_fixed_point and run.settings.max_iter:
        moved = run.ordered(moved)
        after = assess(parts, moved, run.context)
        if not len(after.boundary):
            measured = Measurement.of(moved, parts, after.label)
            is_fixed_point = measured.lloyd_step(run.context)[1]
            assessment = assess(blocks, moved, run.context)
    return _State(measured, is_fixed_point, blocks, assessment)


def _propose(
    run: Run, best: _State, calibration: Calibration, trusted: bool, afresh: bool
) -> Clustering:
    """Lloyd on the calibrated sample and, if the sample had missed something, a new search."""
    settings, points, centers = run.settings, calibration.points, best.measured.centers
    if not (trusted or afresh):
        # The calibration guessed wrong. Lloyd on exact, well-assigned parts cannot.
        return lloyd(best.measured.blocks.representatives(), centers, run.context)
    refined = lloyd(points, centers, run.context, step_tolerance(run))
    if len(run.history) == 1 and not run.complete:
        misjudged = refined.cost < (1 - _MISJUDGED) * refined.initial_cost
        afresh |= calibration.surprising or misjudged
    short = len(centers) < min(settings.k, len(points))
    last_round = len(run.history) >= settings.max_iter or run.context.spent()
    if settings.initial_centers is not None or last_round or not (afresh or short):
        return refined
    found = Solver.on(points, run).solve(settings.k, refined.centers)
    if found.cost >= refined.cost * (1 - 1e-9):
        return refined
    return replace(found, initial_cost=refined.initial_cost)
