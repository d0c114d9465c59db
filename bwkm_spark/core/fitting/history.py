"""The rounds of a fit, as they are logged and reported."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.blocks import Assessment
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.log import logger
from bwkm_spark.core.result import Round

Observer = Callable[[Round, Floats], None]


@dataclass
class History:
    context: Context
    factor: float  # from squared distances to the user's costs
    max_iter: int
    observer: Observer | None = None  # sees each round and its centres
    rounds: list[Round] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)

    def _open_round(self, closed: list[Round]) -> tuple[int, float]:
        distances = self.context.distances - sum(past.distances for past in closed)
        return distances, time.monotonic() - self.started - sum(past.seconds for past in closed)

    def record(
        self, centers: Floats, assessment: Assessment, cost: float | None, accepted: bool = True
    ) -> None:
        entry = Round(
            len(self.rounds) + 1,
            None if cost is None else self.factor * cost,
            accepted,
            len(assessment.label),
            len(assessment.boundary),
            self.factor * assessment.weighted_error,
            self.factor * assessment.error_bound,
            *self._open_round(self.rounds),
        )
        self.rounds.append(entry)
        what = "weighted error" if cost is None else "cost"
        value = entry.weighted_error if cost is None else entry.cost
        line = f"round {entry.round}: {what} {value:.6g}, {entry.blocks} blocks, "
        line += f"{entry.boundary_blocks} on the boundary, {entry.seconds:.1f} s"
        logger.info(line if accepted else f"{line} (not kept)", extra={"bwkm_round": entry.round})
        if self.observer:
            self.observer(entry, centers)

    def confirm(self, first: int, cost: float, accepted: bool) -> None:
        """Note the exact cost that the rounds from this position on have come to."""
        rounds = [
            replace(each, accepted=each.accepted and accepted) for each in self.rounds[first:]
        ]
        if rounds:
            self.rounds[first:] = [*rounds[:-1], replace(rounds[-1], cost=self.factor * cost)]

    def closed(self, cost: float) -> tuple[Round, ...]:
        """What was spent after the last round belongs to that round."""
        *earlier, last = self.rounds
        distances, seconds = self._open_round(earlier)
        cost = self.factor * cost if last.cost is None else last.cost
        return *earlier, replace(last, cost=cost, distances=distances, seconds=seconds)
