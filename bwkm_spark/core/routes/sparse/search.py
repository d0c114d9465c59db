"""Good centres for the driver's sparse rows."""

import math

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, groups_of, sum_by, tiles
from bwkm_spark.core.kmeans import draw, table_of
from bwkm_spark.core.routes.sparse.partition import Partition, Rows

_SEED_TRIALS, _SEED_ROUNDS, _SEEDS_AT_ONCE = 3, 8, 8
# Among noisy groups, one that has no centre is drawn surely only by this power of squared distance.
_FAR_POWER = 4
# Both starts take so many steps, on so many rows for each centre, before the cheaper is chosen.
_TRIAL_STEPS, _TRIAL_ROWS, _TRIAL_AT_LEAST = 9, 128, 16_000
# Most steps look only at this share of the rows, those nearest to a tie; every so many, at all.
_DOUBTFUL, _FULL_EVERY = 0.3, 3
# A breath adds this share of centres, steps, drops the least useful, and steps.
_BREATH, _STEPS_IN, _STEPS_OUT = 0.5, 3, 3
# A breath fails if it gains less than this many times the tolerance. The search ends at the first
# failure or, if a step takes fewer multiply-adds than this, at up to so many.
_WORTH_A_BREATH, _SMALL_WORK, _MOST_FAILURES, _MOST_BREATHS = 2, 2e7, 5, 40
_LAST_STEPS, _EXACT_STEPS = 30, 1000


def seeds(rows: Rows, k: int, forgy: bool) -> Ints:
    """Choose k rows as seeds, and label each row with its nearest."""
    first = draw(rows.weight, 1, rows.context.rng)
    squared = table_of(rows.x[first], rows.context.spherical).squared(rows.x)[:, 0]
    return _seeded(
        rows, np.zeros(len(squared), np.int64), squared, k - 1, 0 if forgy else _SEED_TRIALS
    )


def _seeded(
    rows: Rows, label: Ints, squared: Floats, count: int, trials: int = 1, far: bool = False
) -> Ints:
    """Add `count` clusters by greedy K-means++. Past _SEED_ROUNDS, it draws several at a time.

    With no trials, rows are drawn by weight alone. With `far`, each seed has one more trial, among
    the rows that are furthest from their centres.
    """
    label, context, weight = label.copy(), rows.context, rows.weight
    k, at_once = int(label.max()) + 1, min(-(-count // _SEED_ROUNDS), _SEEDS_AT_ONCE)
    goal, forgy, trials = k + count, not trials, max(trials, 1)
    squared = np.maximum(squared, 0)
    while k < goal and (odds := weight * (squared > 0 if forgy else squared)).any():
        drawn = draw(odds, at_once * trials, context.rng)
        if far:
            steep = weight * (squared / squared.max()) ** _FAR_POWER
            drawn = np.column_stack([drawn.reshape(at_once, -1), draw(steep, at_once, context.rng)])
            drawn = drawn.ravel()
        options = table_of(rows.x[drawn], context.spherical).squared(rows.x).T.copy()
        context.distances += options.size
        for some in np.split(np.arange(len(drawn)), at_once)[: goal - k]:
            best = some[(np.minimum(options[some], squared) @ weight).argmin()]
            if squared[drawn[best]] > 0:
                label[options[best] < squared], k = k, k + 1
                np.minimum(squared, options[best], out=squared)
    return label


def started(rows: Rows, k: int, forgy: bool) -> Partition:
    """Try two starts, K-means++ and a random partition, and go on from the cheaper.

    Single rows suit groups that lie apart. Texts share few words with any one text.
    """
    n, context = min(len(rows.x), max(_TRIAL_ROWS * k, _TRIAL_AT_LEAST)), rows.context
    used = rows.x[:n].used()
    some = Rows(rows.x[:n].within(used), rows.weight[:n], context)
    starts = context.rng.permutation(n) % k, seeds(some, k, forgy)
    tries = (_descended(Partition.of(some, label), _TRIAL_STEPS) for label in starts)
    best = min(tries, key=lambda state: state.cost)
    x, label = rows.x.within(used), np.zeros(len(rows.x), np.int64)
    label[:n] = best.label
    for tile in tiles(len(x) - n, k // 8, at_least=64):
        rest = slice(n + tile.start, n + tile.stop)
        label[rest] = best.table.squared(x[rest]).argmin(axis=1)
    context.distances += (len(x) - n) * len(best)
    return _descended(Partition.of(rows, label), _STEPS_OUT)


def improved(best: Partition, k: int, tolerance: float) -> Partition:
    """Breathe until that gains less than `tolerance` of the cost, and then step to the end."""
    rows, count, failures = best.rows, max(math.ceil(_BREATH * k), 2), 0
    patience = min(max(_SMALL_WORK // (k * len(rows.x.values) + 1), 1), _MOST_FAILURES)
    for _ in range(_MOST_BREATHS):
        if failures >= patience or rows.context.spent() or not best.cost or k == 1:
            break
        trial = _descended(_grown(best, k + count - len(best)), _STEPS_IN)
        while len(trial) > k:
            trial = _dropped(trial, len(trial) - k)
        trial = _descended(trial, _STEPS_OUT)
        failures += trial.cost > best.cost * (1 - _WORTH_A_BREATH * tolerance)
        best = trial if trial.cost < best.cost else best
    return _descended(best, _LAST_STEPS, tolerance / 20)


def _grown(state: Partition, count: int) -> Partition:
    """Add `count` clusters.

    Halving the costliest cluster at random parts its topics. New seeds find smaller groups.
    """
    rows, label, squared = state.rows, state.label.copy(), state.squared()
    costliest = np.argsort(-sum_by(label, rows.weight * squared), kind="stable")[:1]
    half = np.arange(len(state))
    half[costliest] = len(state) + np.arange(len(costliest))
    label = np.where(rows.context.rng.random(len(label)) < 0.5, half[label], label)
    return Partition.of(rows, _seeded(rows, label, squared, count - len(costliest), far=True))


def _dropped(state: Partition, count: int) -> Partition:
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
    return Partition.of(state.rows, label)


def _descended(state: Partition, steps: int, tolerance: float = 0.0) -> Partition:
    """The best of so many steps. A full one that gains under `tolerance` is the last."""
    best, some = state, None
    for step in range(steps if len(state) > 1 else 0):
        is_full = step % _FULL_EVERY == 0
        options = state.options(None if is_full else some)
        if is_full:
            some = np.flatnonzero(
                options.margin <= max(float(np.quantile(options.margin, _DOUBTFUL)), 0)
            )
        before, state = best.cost, state.moved(options)
        best = state if state.cost < best.cost else best
        if (is_full and best.cost >= before * (1 - tolerance)) or state.rows.context.spent():
            break
    return best


def at_rest(state: Partition) -> Partition:
    """Take Lloyd's steps in float64, until no row moves."""
    for _ in range(_EXACT_STEPS if len(state) > 1 else 0):
        state = Partition.of(state.rows, state.label, precise=True)
        before, state = state, state.moved(state.options(hartigan=False))
        if state is before or state.rows.context.spent():
            break
    return state
