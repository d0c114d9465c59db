"""The route by blocks. The numbers are those of its steps in docs/algorithm.md."""

from dataclasses import dataclass, replace

from bwkm_spark.core.blocks import Blocks, Measurement, Tree, assess
from bwkm_spark.core.fitting import (
    Data,
    Extent,
    History,
    Review,
    StopRule,
    fit_of_blocks,
    measure_together,
    ordered,
    run_rounds,
)
from bwkm_spark.core.kmeans import Clustering, Context, Index, lloyd
from bwkm_spark.core.passes import ByPart, Sample, label_of
from bwkm_spark.core.result import Fit
from bwkm_spark.core.routes.blocks.calibration import calibrate
from bwkm_spark.core.routes.blocks.decisions import BlocksRound, Evidence, is_new_optimum
from bwkm_spark.core.routes.blocks.planning import cut_blocks, first_tree, plan_pass
from bwkm_spark.core.routes.blocks.solve import BlockSolver, solve_each
from bwkm_spark.core.settings import Settings

# Among thousands of sums, the order of addition still shows in some after the usual rounding, and
# on a grid it would settle ties. Only exact mode needs more bits to propose centres.
_STEERING_BITS = 22


@dataclass(frozen=True)
class _NextPass:
    tree: Tree
    proposal: Clustering
    is_refined: bool  # the tree has been cut around a part that was unresolved


class BlocksRoute:
    """Searches on the sample, and checks and corrects it with exact statistics of blocks."""

    evidence: Evidence  # of the last round

    def __init__(self, data: Data, settings: Settings, context: Context, history: History) -> None:
        self._data, self._settings, self._context, self._history = data, settings, context, history
        self._solver = BlockSolver.on(data.sample, settings, context)  # 2. Grow the tree
        proposal = self._solver.first_proposal()  # 3. Search
        tree = first_tree(self._solver.partition.tree, data.sample, proposal.label, settings)
        self._next = _NextPass(tree, proposal, is_refined=False)

    def run_round(self) -> BlocksRound:
        data, settings, context = self._data, self._settings, self._context
        plan = plan_pass(self._next.tree, self._next.proposal, data.sample, settings, context)
        return _check(plan, data.run(plan), settings, context)  # 4. Pass

    def review(self, latest: BlocksRound, earlier: BlocksRound | None) -> Review:
        sample, settings = self._data.sample, self._settings
        rough = latest.parts.without_noise(_STEERING_BITS)
        steering = rough if settings.rel_tol else latest.parts
        calibration = calibrate(sample, latest.plan, steering, self._context)  # 5. Calibrate
        self.evidence = evidence = Evidence(latest, earlier, calibration, self._next.is_refined)
        proposal = _propose(evidence, self._solver, sample, len(self._history.rounds))

        # 7. Cut. It comes before 6, which must know whether there was room for it.
        tree = cut_blocks(latest, rough, calibration.unresolved, len(sample.points), settings)
        is_refined = calibration.has_unresolved and tree.leaves > latest.plan.tree.leaves
        self._next = _NextPass(tree, proposal, is_refined)

        is_settled = evidence.is_settled(proposal, settings.rel_tol) and not is_refined  # 6. Stop
        return Review(
            extent=Extent.of(evidence.best.blocks),
            before=evidence.best.centers,
            after=proposal.centers,
            converged=evidence.reason_to_settle if is_settled else None,
        )

    def advance(self, latest: BlocksRound, best: BlocksRound) -> None:
        """Do nothing: the review needed the next proposal and tree, and has made them."""


def fit_blocks(
    data: Data, settings: Settings, context: Context, history: History, ks: list[int]
) -> list[Fit]:
    """Fit the largest k in rounds, and any others on its calibrated sample."""
    data.widen()
    route = BlocksRoute(data, settings, context, history)
    best, reason = run_rounds(route, StopRule(settings, data.space, context), history)
    largest = fit_of_blocks("blocks", data, history, best.measured, best.assessment, reason)
    calibrated = route.evidence.calibration.points
    proposals = dict(solve_each(ks[:-1], calibrated, data.sample, settings, context))

    def error_bound(index: Index) -> float:
        return assess(best.blocks, index.centers, context).error_bound

    return measure_together(data, {ks[-1]: largest}, proposals, context, error_bound)


def _check(plan: ByPart, parts: Blocks, settings: Settings, context: Context) -> BlocksRound:
    """Find the exact cost of the centres; or of their Lloyd step, if that provably moves no row."""
    measured = Measurement.of(plan.centers, parts, label_of(parts.key))
    moved, is_fixed_point = measured.lloyd_step(context)
    blocks = parts.regroup(plan.leaves_of(parts))
    assessment = assess(blocks, plan.centers, context)
    if not is_fixed_point and settings.max_iter:
        moved = ordered(moved, settings)
        after = assess(parts, moved, context)
        if not len(after.boundary):
            measured = Measurement.of(moved, parts, after.label)
            is_fixed_point = measured.lloyd_step(context)[1]
            assessment = assess(blocks, moved, context)
    return BlocksRound(
        centers=measured.centers,
        cost=measured.cost,
        is_exact=True,
        is_fixed_point=is_fixed_point,
        assessment=assessment,
        plan=plan,
        parts=parts,
        blocks=blocks,
        measured=measured,
    )


def _propose(evidence: Evidence, solver: BlockSolver, sample: Sample, rounds: int) -> Clustering:
    """Run Lloyd on the calibrated sample and, if the sample had missed something, a new search."""
    settings, context = solver.settings, solver.context
    points, best = evidence.calibration.points, evidence.best.measured
    if evidence.calibration_misled:
        # The last proposal raised the cost. Lloyd on exact statistics cannot.
        return lloyd(best.blocks.representatives(), best.centers, context)
    refined = lloyd(points, best.centers, context, solver.step_tol)
    may_search = settings.initial_centers is None and rounds < settings.max_iter
    lacks_centers = len(best.centers) < min(settings.k, len(points))
    # A pass with far more parts than sampled rows shows more than the first search saw.
    has_many_parts = len(evidence.latest.parts) > 2 * len(sample.points)
    is_outgrown = has_many_parts and bool(settings.rel_tol) and sample.rate < 1
    is_first_check = rounds == 1 and not sample.complete
    wanted = lacks_centers or is_outgrown or evidence.calls_for_a_search(refined, is_first_check)
    if not (may_search and wanted) or context.spent():
        return refined
    solver = solver.regrown(points)
    found = solver.exchanged(solver.solve(settings.k, refined.centers))
    better = is_new_optimum(found, refined)
    return replace(found, initial_cost=refined.initial_cost) if better else refined
