"""The fast strategy. The numbers are those of its steps in docs/algorithm.md."""

from dataclasses import replace

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.blocks import Blocks, Measurement, assess
from bwkm_spark.core.fitting import Data, Extent, History, Outcome, StopRule, ordered
from bwkm_spark.core.kmeans import Clustering, Context, lloyd
from bwkm_spark.core.passes import label_of
from bwkm_spark.core.routes.blocks.calibration import calibrate
from bwkm_spark.core.routes.blocks.decisions import Checked, Evidence, is_new_optimum
from bwkm_spark.core.routes.blocks.planning import cut_blocks, first_tree, plan_pass
from bwkm_spark.core.routes.blocks.solve import Solver
from bwkm_spark.core.settings import Settings

# Among thousands of sums, the order of addition still shows in some after the usual rounding, and
# on a grid it would settle ties. Only exact mode needs more bits to propose centres.
_STEERING_BITS = 22


def fit_blocks(
    data: Data, settings: Settings, context: Context, history: History
) -> tuple[Outcome, Evidence]:
    stop, best, looks_closer = StopRule(settings, data.space, context), None, False
    sample = data.sample  # 1. Sample
    solver = Solver.on(sample, settings, context)  # 2. Grow the tree
    proposal = solver.first_proposal(sample.complete)  # 3. Search
    tree = first_tree(solver.partition.tree, sample, proposal.label, settings)
    while True:
        plan = plan_pass(tree, proposal, sample, settings, context)
        parts = data.run(plan)  # 4. Pass
        latest = _check(plan.centers, parts, plan.leaves_of(parts), settings, context)
        measured, assessment = latest.measured, latest.assessment
        history.record(measured.centers, assessment, measured.cost, latest.beats(best))

        rough = parts.without_noise(_STEERING_BITS)
        steering = rough if settings.rel_tol else parts
        calibration = calibrate(sample, plan, steering, context)  # 5. Calibrate
        evidence = Evidence(latest, best, calibration, looks_closer)
        best, rounds = evidence.best, len(history.rounds)
        # A pass with far more parts than sampled rows shows more than the first search saw.
        outgrown = (
            bool(settings.rel_tol) and sample.rate < 1 and len(parts) > 2 * len(sample.points)
        )
        proposal = _propose(evidence, solver, rounds, rounds == 1 and not sample.complete, outgrown)

        # 7. Cut. It comes before 6, which must know whether there was room for it.
        tree = cut_blocks(plan, rough, latest, calibration.unresolved, len(sample.points), settings)
        looks_closer = calibration.has_unresolved and tree.leaves > plan.tree.leaves

        settled = evidence.is_settled(proposal, settings.rel_tol) and not looks_closer  # 6. Stop
        bound, centers = best.assessment.error_bound, best.measured.centers
        if reason := (
            stop.requested(Extent.of(best.blocks), bound, centers, proposal.centers)
            or (evidence.reason_to_settle if settled and settings.max_iter else None)
            or ("maxIter" if rounds >= settings.max_iter else None)
        ):
            return Outcome.of(best.measured, best.assessment, reason, context), evidence


def _check(
    centers: Floats, parts: Blocks, leaf: Ints, settings: Settings, context: Context
) -> Checked:
    """The exact cost of the centres; or of their Lloyd step, if that provably moves no row."""
    measured = Measurement.of(centers, parts, label_of(parts.key))
    moved, is_fixed_point = measured.lloyd_step(context)
    blocks = parts.regroup(leaf)
    assessment = assess(blocks, centers, context)
    if not is_fixed_point and settings.max_iter:
        moved = ordered(moved, settings)
        after = assess(parts, moved, context)
        if not len(after.boundary):
            measured = Measurement.of(moved, parts, after.label)
            is_fixed_point = measured.lloyd_step(context)[1]
            assessment = assess(blocks, moved, context)
    return Checked(measured, is_fixed_point, blocks, assessment)


def _propose(
    evidence: Evidence, solver: Solver, rounds: int, first_check: bool, outgrown: bool
) -> Clustering:
    """Lloyd on the calibrated sample and, if the sample had missed something, a new search."""
    settings, context = solver.settings, solver.context
    points, best = evidence.calibration.points, evidence.best.measured
    if evidence.calibration_misled:  # Lloyd on exact, well-assigned parts cannot
        return lloyd(best.blocks.representatives(), best.centers, context)
    refined = lloyd(points, best.centers, context, solver.step_tol)
    may_search = settings.initial_centers is None and rounds < settings.max_iter
    short = len(best.centers) < min(settings.k, len(points))
    wanted = short or outgrown or evidence.calls_for_a_search(refined, first_check)
    if not (may_search and wanted) or context.spent():
        return refined
    solver = solver.regrown(points)
    found = solver.exchanged(solver.solve(settings.k, refined.centers))
    better = is_new_optimum(found, refined)
    return replace(found, initial_cost=refined.initial_cost) if better else refined
