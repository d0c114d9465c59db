"""Good centres for the driver's sparse rows."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, groups_of, sum_by
from bwkm_spark.core.kmeans import (
    Breather,
    Breathing,
    KMeansPlusPlus,
    center_table,
    draw,
    forgy_rows,
)
from bwkm_spark.core.routes.sparse.clustering import SearchRows, SparseClustering

# Each seed is the best of so many drawn rows.
_SEED_TRIALS = 3
# With more seeds than this, several are drawn at once, since each product reads all rows.
_SEED_ROUNDS = 8
# At most so many are, or they would often fall in one group.
_SEEDS_AT_ONCE = 8
# Both starts take so many steps, before the cheaper is chosen.
_TRIAL_STEPS = 9
# They run on so many rows for each centre, which is enough to compare them.
_TRIAL_ROWS = 128
# With few centres, they run on so many in all.
_TRIAL_AT_LEAST = 16_000
# Most steps visit only this share of the rows, since only those near a tie can move.
_DOUBTFUL = 0.3
# Every so many steps visit all rows.
_FULL_EVERY = 3
# A breath adds this share of centres, and then drops the least useful.
_BREATH = 0.5
# New centres get so many steps to settle, before any are judged.
_STEPS_IN = 3
# The centres that are left get so many, before the breath is judged.
_STEPS_OUT = 3
# A breath fails if it gains less than this many times the tolerance.
_LEAST_BREATH_GAIN = 2
# The search ends at the first failure, unless a step takes fewer multiply-adds than this.
_SMALL_WORK = 2e7
# It then goes on for up to so many failures.
_MOST_FAILURES = 5
# It ends after so many breaths in any case.
_MOST_BREATHS = 40
# The best clustering then takes up to so many steps.
_LAST_STEPS = 30
# Exact mode reaches a fixed point long before this, unless rounding makes it cycle.
_EXACT_STEPS = 1000


def seeds(rows: SearchRows, k: int, forgy: bool) -> Ints:
    """Choose k rows as seeds, and label each row with its nearest."""
    context = rows.context
    if forgy:
        context.distances += k * len(rows.x)
        chosen = forgy_rows(rows.weight, k, context.rng)
        return center_table(rows.x[chosen], context.spherical).nearest(rows.x)
    squared = _squared_from(rows, draw(rows.weight, 1, context.rng))[0]
    return _seeded(rows, np.zeros(len(squared), np.int64), squared, k - 1, _SEED_TRIALS)


def _squared_from(rows: SearchRows, chosen: Ints) -> Floats:
    return center_table(rows.x[chosen], rows.context.spherical).squared(rows.x).T.copy()


def _seeded(
    rows: SearchRows, label: Ints, squared: Floats, count: int, trials: int = 1, far: bool = False
) -> Ints:
    """Add `count` clusters by K-means++. Past _SEED_ROUNDS, it draws several at a time."""
    at_once = min(-(-count // _SEED_ROUNDS), _SEEDS_AT_ONCE)
    squared_from = partial(_squared_from, rows)
    seeding = KMeansPlusPlus(squared_from, rows.weight, rows.context, trials, at_once, far)
    squared = np.maximum(squared, 0)[None]
    for new, (_, nearer) in enumerate(islice(seeding.seeds(squared), count), label.max() + 1):
        label, squared = np.where(nearer[0] < squared[0], new, label), nearer
    return label


def started(rows: SearchRows, k: int, forgy: bool) -> SparseClustering:
    """Try two starts, K-means++ and a random partition, and go on from the cheaper.

    Single rows suit groups that lie apart. Texts share few words with any one text.
    """
    n, context = min(len(rows.x), max(_TRIAL_ROWS * k, _TRIAL_AT_LEAST)), rows.context
    used = rows.x[:n].used()
    some = SearchRows(rows.x[:n].within(used), rows.weight[:n], context)
    starts = context.rng.permutation(n) % k, seeds(some, k, forgy)
    tries = (_descended(SparseClustering.of(some, label), _TRIAL_STEPS) for label in starts)
    best = min(tries, key=lambda state: state.cost)
    label = np.r_[best.label, best.table.nearest(rows.x[n:].within(used))]
    context.distances += (len(label) - n) * len(best)
    return _descended(SparseClustering.of(rows, label), _STEPS_OUT)


def improved(start: SparseClustering, k: int, tolerance: float) -> SparseClustering:
    """Breathe until that gains less than `tolerance` of the cost, and then step to the end."""
    affordable = int(_SMALL_WORK // (k * len(start.rows.x.values) + 1))
    breathing = Breathing(
        depth=max(math.ceil(_BREATH * k), 2),
        min_gain=_LEAST_BREATH_GAIN * tolerance,
        patience=min(max(affordable, 1), _MOST_FAILURES),
        most=_MOST_BREATHS,
    )
    best = breathing.run(_SparseBreather(start, k), k, start.rows.context)
    return _descended(best.state, _LAST_STEPS, tolerance / 20)


@dataclass(frozen=True)
class _SparseBreather(Breather):
    state: SparseClustering
    k: int  # which the state may fall short of

    @property
    def cost(self) -> float:
        return self.state.cost

    def grown(self, count: int) -> "_SparseBreather":
        """Halve the costliest cluster at random, to part its topics. Seeds find small groups."""
        rows, label = self.state.rows, self.state.label
        squared = self.state.table.squared_to(rows.x, label)
        costliest = sum_by(label, rows.weight * squared).argmax()
        is_leaving = (rows.context.rng.random(len(label)) < 0.5) & (label == costliest)
        label = np.where(is_leaving, len(self.state), label)
        label = _seeded(rows, label, squared, self.k + count - len(self.state) - 1, far=True)
        return replace(self, state=_descended(SparseClustering.of(rows, label), _STEPS_IN))

    def shrunk(self, k: int) -> "_SparseBreather":
        state = self.state
        while len(state) > k:
            state = _dropped(state, len(state) - k)
        return replace(self, state=_descended(state, _STEPS_OUT))


def _dropped(state: SparseClustering, count: int) -> SparseClustering:
    """Remove some of the `count` clusters that are cheapest to lose, row by row or as a whole.

    Two halves of a topic each favour other words, so only a merger shows them alike.
    """
    options, (partner, merging) = state.options(), state.mergers()
    loss = sum_by(state.label, state.rows.weight * options.margin)
    members, label = dict(groups_of(state.label)), state.label.copy()
    gone, spared = np.zeros((2, len(state)), bool)
    for j in np.argsort(np.minimum(loss, merging), kind="stable")[:count].tolist():
        heirs = partner[[j]] if merging[j] < loss[j] else options.second[members[j]]
        heir = np.bincount(heirs).argmax()
        if not (spared[j] or gone[heir]):
            gone[j] = spared[heir] = True
            label[label == j] = heir
            label[members[j]] = np.where(gone[heirs], heir, heirs)
    return SparseClustering.of(state.rows, label)


def _descended(state: SparseClustering, steps: int, tolerance: float = 0.0) -> SparseClustering:
    """The best of so many steps. A full one that gains under `tolerance` is the last."""
    best, some = state, None
    for step in range(steps if len(state) > 1 else 0):
        is_full = step % _FULL_EVERY == 0
        options = state.options(None if is_full else some)
        if is_full:
            cutoff = max(float(np.quantile(options.margin, _DOUBTFUL)), 0)
            some = np.flatnonzero(options.margin <= cutoff)
        before, state = best.cost, state.moved(options)
        best = state if state.cost < best.cost else best
        if (is_full and best.cost >= before * (1 - tolerance)) or state.rows.context.spent():
            break
    return best


def at_rest(state: SparseClustering) -> SparseClustering:
    """Take Lloyd's steps in float64, until no row moves."""
    for _ in range(_EXACT_STEPS if len(state) > 1 else 0):
        state = SparseClustering.of(state.rows, state.label, precise=True)
        before, state = state, state.moved(state.options(hartigan=False))
        if state is before or state.rows.context.spent():
            break
    return state
