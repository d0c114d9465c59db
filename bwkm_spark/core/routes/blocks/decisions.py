"""Every choice of the route by blocks, as a function of what the last pass has shown."""

from dataclasses import dataclass

from bwkm_spark.core.blocks import Blocks, Measurement
from bwkm_spark.core.fitting import ROUNDING, RoundResult
from bwkm_spark.core.kmeans import Clustering
from bwkm_spark.core.passes import ByPart
from bwkm_spark.core.routes.blocks.calibration import Calibration

# A new search must gain more than this share, or it has found the same centres again.
_SAME_OPTIMUM = 1e-9
# If calibrating lets Lloyd gain this share, the first search may have chosen badly too.
_MISJUDGED = 0.01
# Predicted gains are too high, because they overfit the sample. After a poor round, they are
# discounted by this factor.
_OVERPROMISE = 10


@dataclass(frozen=True, kw_only=True)
class BlocksRound(RoundResult):
    plan: ByPart
    parts: Blocks  # by leaf and centre
    blocks: Blocks  # by leaf
    measured: Measurement


@dataclass(frozen=True)
class Evidence:
    latest: BlocksRound
    earlier: BlocksRound | None  # the best before it
    calibration: Calibration
    was_refined: bool  # this pass's tree had been cut around a part that was unresolved

    @property
    def best(self) -> BlocksRound:
        return self.latest if self.latest.beats(self.earlier) else self.earlier or self.latest

    @property
    def may_hide_a_cluster(self) -> bool:
        return self.was_refined or self.calibration.has_unresolved

    @property
    def calibration_misled(self) -> bool:
        """Whether the last proposal raised the cost, and nothing found since explains that."""
        return self.best is not self.latest and not self.may_hide_a_cluster

    def calls_for_a_search(self, refined: Clustering, first_check: bool) -> bool:
        """Whether to search again. `first_check` marks the first pass that tested the sample."""
        misjudged = refined.cost < (1 - _MISJUDGED) * refined.initial_cost
        was_wrong = first_check and (self.calibration.surprising or misjudged)
        return was_wrong or self.may_hide_a_cluster

    def is_settled(self, proposal: Clustering, rel_tol: float) -> bool:
        """Whether the next pass promises, or the last one brought, less than relTol of the cost."""
        cost, promised = self.best.cost, proposal.initial_cost - proposal.cost
        if self.best.is_fixed_point and promised <= ROUNDING * cost:
            return True
        enough = rel_tol * cost
        is_typical = self.best is self.latest and not self.was_refined
        was_poor = is_typical and self.latest.gain_over(self.earlier) < enough
        return enough > 0 and promised < enough * (_OVERPROMISE if was_poor else 1)

    @property
    def reason_to_settle(self) -> str:
        if self.best.is_fixed_point:
            return "fixedPoint"
        return "maxBlocks" if self.calibration.has_unresolved else "relTol"


def is_new_optimum(found: Clustering, refined: Clustering) -> bool:
    return found.cost < refined.cost * (1 - _SAME_OPTIMUM)
