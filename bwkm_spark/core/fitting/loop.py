"""The one loop of the default strategy: it keeps the best centres, records history and stops."""

import math
from dataclasses import dataclass
from typing import Protocol, TypeVar

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.fitting.history import History
from bwkm_spark.core.fitting.stopping import Extent, StopRule
from bwkm_spark.core.sparse import Matrix

# Costs that differ by less than this share differ by the rounding of their sums.
ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class RoundResult:
    """The centres of one round, and what it found out about them. A route adds its own fields."""

    centers: Floats  # (k, d)
    cost: float
    is_exact: bool  # the cost is that of all rows, and no estimate
    is_fixed_point: bool
    assessment: Assessment

    def gain_over(self, other: "RoundResult | None") -> float:
        return math.inf if other is None else other.cost - self.cost

    def beats(self, best: "RoundResult | None") -> bool:
        """Whether to keep this round. A proven fixed point also wins a tie up to rounding."""
        return self.gain_over(best) >= -ROUNDING * self.cost * self.is_fixed_point


@dataclass(frozen=True, kw_only=True)
class Review:
    """What the stopping criteria need to know after a round."""

    extent: Extent
    error_bound: float
    before: Matrix  # `tol` and `errorTol` apply to the move from these centres
    after: Matrix  # to these
    converged: str | None  # the route's own reason to stop, if it has one


T = TypeVar("T", bound=RoundResult)


class Route(Protocol[T]):
    """One way to improve centres, round by round."""

    def run_round(self) -> T:
        """Run a pass over the data."""

    def review(self, latest: T, earlier: T | None) -> Review:
        """Judge the latest round against the best one before it."""

    def advance(self, latest: T, best: T) -> None:
        """Prepare the next round."""


def run_rounds(route: Route[T], stop: StopRule, history: History) -> tuple[T, str]:
    """Run rounds until a criterion holds. Returns the best round, and the criterion's name."""
    max_iter = stop.settings.max_iter
    best: T | None = None
    while True:
        earlier, latest = best, route.run_round()
        best = latest if earlier is None or latest.beats(earlier) else earlier
        cost = latest.cost if latest.is_exact else None
        history.record(latest.centers, latest.assessment, cost, accepted=best is latest)
        review = route.review(latest, earlier)
        reason = (
            (None if max_iter else "maxIter")
            or stop.requested(review.extent, review.error_bound, review.before, review.after)
            or review.converged
            or ("maxIter" if len(history.rounds) >= max_iter else None)
        )
        if reason:
            return best, reason
        route.advance(latest, best)
