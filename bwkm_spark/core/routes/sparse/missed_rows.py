"""What the sample missed: far rows, hidden groups and rows of great weight."""

from dataclasses import dataclass, field, replace

import numpy as np

from bwkm_spark.core.arrays import Floats, sum_by
from bwkm_spark.core.fitting import Data
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.routes.sparse.centers import Solver
from bwkm_spark.core.routes.sparse.cluster_sums import BUCKETS, SHELLS, ClusterSums, ClusterSumsPass
from bwkm_spark.core.routes.sparse.far_rows import Drawn
from bwkm_spark.core.rows import Points
from bwkm_spark.core.settings import Settings

# A bucket is in doubt if it costs more than the sample foretold, by so many standard errors and
# the worth of so many sampled rows.
_ERRORS, _NOISE_ROWS = 5, 8
# Far rows are fetched if, beyond those errors, they cost this many times relTol more than foretold.
_WORTH_FAR_ROWS = 3
_TINY = 1e-300

FAR_ROWS, BUCKET_MEANS = "far rows", "bucket means"


@dataclass(frozen=True)
class Forecast:
    """A pass, and the most that it should find, to judge by the sample."""

    job: ClusterSumsPass
    buckets: Floats  # (SHELLS x BUCKETS,) costs
    far: float  # the cost of all rows beyond the first shell

    @classmethod
    def of(cls, data: Data, index: Index, solver: Solver) -> "Forecast":
        sample, rate = data.sample.points, data.sample.rate
        if rate == 1:
            unbounded = np.full(SHELLS * BUCKETS, np.inf)
            return cls(ClusterSumsPass(index, solver.origin, typical=1.0), unbounded, np.inf)
        found = index.search(sample.x)
        solver.context.distances += found.distances
        squared = index.squared_to(sample.x, found.label)
        cost = sample.weight * squared
        usual = max(float(cost.mean()), _TINY)
        job = ClusterSumsPass(index, solver.origin, usual / float(sample.weight.mean()))
        total, variance = (sum_by(job.shells(squared), (cost / usual) ** p, SHELLS) for p in (1, 2))
        most = total / BUCKETS + _ERRORS * np.sqrt(variance / BUCKETS) + _NOISE_ROWS
        far = total[1:].sum() + _ERRORS * np.sqrt(variance[1:].sum())
        return cls(job, np.repeat(most * usual / rate, BUCKETS), float(far * usual / rate))


@dataclass
class MissedRowSearch:
    """The points that the driver searches on, and the two ways of adding to them."""

    data: Data
    solver: Solver
    most_buckets: int  # that one pass can look into
    drawn: Drawn
    missed_rows: Points
    spent: set[str] = field(default_factory=set)  # the ways that have stopped paying
    last: tuple[str, float] | None = None  # the look just taken, and the best cost before it

    @classmethod
    def of(cls, data: Data, solver: Solver, most_buckets: int) -> "MissedRowSearch":
        spent = set() if solver.settings.initial_centers is None else {FAR_ROWS, BUCKET_MEANS}
        return cls(data, solver, most_buckets, Drawn.of(data), data.sample.points[:0], spent)

    @property
    def points(self) -> Points:
        return Points.concat([self.drawn.points, self.missed_rows])

    def due(self, forecast: Forecast, totals: ClusterSums) -> str | None:
        """The look that this pass calls for. One that has not paid at once is not taken again."""
        cost = float(totals.cost.sum())
        if self.last and cost >= self.last[1] * (1 - Settings.rel_tol):
            self.spent.add(self.last[0])
        self.last, missed = None, totals.buckets[BUCKETS:].sum() - forecast.far
        if FAR_ROWS not in self.spent and missed > _WORTH_FAR_ROWS * Settings.rel_tol * cost:
            return FAR_ROWS
        is_in_doubt = (totals.buckets > forecast.buckets).any()
        return BUCKET_MEANS if BUCKET_MEANS not in self.spent and is_in_doubt else None

    def take(self, look: str, forecast: Forecast, totals: ClusterSums, best_cost: float) -> bool:
        """Run its pass. Says whether that has added a point."""
        job, before = forecast.job, len(self.drawn.rows) + len(self.missed_rows)
        if look == FAR_ROWS:
            exact = rounded(totals.cost.sum() / totals.weight.sum(), bits=8)
            typical, context = max(job.typical, float(exact)), self.solver.context
            self.drawn = self.drawn.with_far_rows(self.data, job.index, typical, context)
        else:
            excess = totals.buckets - forecast.buckets
            worst = np.argsort(-excess)[: min(self.most_buckets, int((excess > 0).sum()))]
            found = self._bucket_means(replace(job, wanted=np.sort(worst)))
            self.missed_rows = Points.concat([self.missed_rows, found])
        has_added = len(self.drawn.rows) + len(self.missed_rows) > before
        self.last = look, best_cost if has_added else 0.0
        return has_added

    def _bucket_means(self, job: ClusterSumsPass) -> Points:
        """The means of the wanted buckets, by cluster, that pull on their centre beyond noise."""
        sums, sample = job.run(self.data), self.data.sample
        means = Points.of(self.solver.projected(sums.means(self.solver.origin)), sums.weight)
        label = np.arange(len(means)) % len(job.index.centers)
        pull = means.weight * job.index.squared_to(means.x, label)
        sampled_row = job.typical * float(sample.points.weight.mean()) / sample.rate
        return means.where(pull > _NOISE_ROWS * sampled_row)
