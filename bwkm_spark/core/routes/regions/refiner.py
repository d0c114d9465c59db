"""What an executor does with one region, and the messages that it gets and gives."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import (
    Floats,
    Ints,
    Mask,
    row_norms,
    run_starts,
    stable_order,
    sum_by,
    tiles,
)
from bwkm_spark.core.blocks import at_rest
from bwkm_spark.core.kmeans import Context
from bwkm_spark.core.matrix import Records
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import folded
from bwkm_spark.core.regions import ExchangeOptions, RefineEffort, Region, grow, refine
from bwkm_spark.core.rows import DensePoints

# Float32 resolves a region whose centres lie within so many typical row distances of its middle.
_FLOAT32_REACH = 1e3
# Those distances must be between these sizes, so that their squares stay in its range.
_FLOAT32_RANGE = (1e-9, 1e9)
# A cluster that costs this many times what was expected holds something that the start missed.
_UNEXPECTED = 1.5
# Equal rows are added up whenever so many have arrived, which bounds a region's memory.
_COMPACT_FROM = 1 << 19


@dataclass(frozen=True)
class QuantizedRows(Records):
    """Rows on their way to a region, keyed by their centre: row = centre + scale x codes."""

    key: Ints
    hash: Ints
    weight: Floats
    share: Floats  # the chance that such a row trains
    scale: Floats
    codes: Floats  # (m, d) int8, float32 or float64

    @classmethod
    def of(
        cls, rows: DensePoints, label: Ints, share: Floats, centers: Floats, dtype: str
    ) -> "QuantizedRows":
        """Encode rows as offsets from their centres.

        A byte's error is a share of the row's distance to its centre, whatever the offsets.
        """
        codes, scale = np.empty(rows.x.shape, dtype), np.ones(len(rows))
        for tile in tiles(len(rows), rows.x.shape[1]):
            offset = np.subtract(rows.x[tile], centers.take(label[tile], axis=0), dtype=np.float64)
            if dtype != "float64":
                scale[tile] = np.maximum(np.abs(offset).max(axis=1), 1e-300) / 127
                offset *= 1 / scale[tile, None]
            codes[tile] = np.rint(offset, out=offset) if dtype == "int8" else offset
        return cls(label, rows.hashes, rows.weight, share, scale, codes)

    def distinct(self) -> "QuantizedRows":
        """Add up equal rows, and sort them by centre and hash."""
        order = np.argsort(self.hash)
        order = order[stable_order(self.key[order])]
        starts = run_starts(self.hash[order])
        first = self[order[starts]]
        first.weight[:] = np.add.reduceat(self.weight[order], starts) if len(starts) else 0
        return first


@dataclass(frozen=True)
class Clusters(Records):
    """Centres by id, with what their training rows say of them."""

    key: Ints  # (m,) ids
    centers: Floats  # (m, d)
    rows: Floats  # distinct ones; these three are scaled up to the whole input
    weight: Floats
    cost: Floats


@dataclass(frozen=True)
class RegionTask:
    """What a region needs to know beside its rows."""

    ids: Ints  # (m,) ascending
    centers: Floats  # (m, d)
    expected: Floats  # (m,) costs
    is_whole: bool  # every row of these clusters is sent
    spare: Ints  # ids that have no centre, for this region to place
    missed_rows: QuantizedRows  # from outside the training set, so each stands for itself alone
    seed: int


@dataclass(frozen=True)
class Refined:
    clusters: Clusters
    cost_before: float
    radius: float  # the furthest row from its centre
    was_at_rest: bool  # each centre already was the mean of its rows
    distances: int
    options: ExchangeOptions  # by id


@dataclass(frozen=True)
class Refiner:
    effort: RefineEffort
    keeps_idle: bool  # a centre with no rows stays; otherwise it is placed anew
    center_type: Any
    spherical: bool
    max_distances: float
    max_seconds: float

    def __call__(self, messages: Iterable[RegionTask | QuantizedRows]) -> Refined:
        task, packed = _gathered(messages)
        deadline, rng = time.monotonic() + self.max_seconds, np.random.default_rng(task.seed)
        context = Context(rng, self.spherical, True, self.max_distances, deadline)
        region, ids = _decoded(packed, task, context), task.ids
        stands_for = 1 / np.r_[packed.share, task.missed_rows.share]
        del packed
        cost = region.measure()
        before, radius = float(cost.sum()), float(np.sqrt(region.squared.max(initial=0)))
        is_exact = not self.effort.tolerance
        options = ExchangeOptions()
        if is_exact and _is_at_rest(region, cost, task, self.keeps_idle):
            clusters = _summary(region, ids, task.centers, stands_for)
            return Refined(clusters, before, radius, True, context.distances, options)
        if len(region.x):
            ids = self._refilled(region, ids, task.spare)
            is_routine = self.effort.may_rest and (cost <= _UNEXPECTED * task.expected).all()
            effort = replace(self.effort, breaths=0) if is_routine else self.effort
            options = refine(region, effort)
            options = _by_id(options, ids, region.mass > 0)
            ids = self._refilled(region, ids, task.spare[:0])
        if is_exact:
            region.recount()
            region.centers = region.means()
        centers = (region.centers + region.origin).astype(self.center_type)
        if self.keeps_idle:  # to the last bit, which the region's own precision would not keep
            idle = np.flatnonzero(region.mass[: len(task.ids)] == 0)
            centers[idle] = task.centers[idle]
        clusters = _summary(region, ids, centers, stands_for)
        clusters = clusters.where((clusters.rows > 0) | self.keeps_idle)
        return Refined(clusters, before, radius, False, context.distances, options)

    def _refilled(self, region: Region, ids: Ints, spare: Ints) -> Ints:
        """Place the spare ids, and the centres that have no rows. Gives the region's ids."""
        kept = (region.mass > 0) | self.keeps_idle
        free = np.r_[ids[~kept], spare]
        if not len(free):
            return ids
        region.keep(kept)
        grow(region, len(free))
        region.centers = region.means()
        placed: Ints = np.r_[ids[kept], free][: len(region)]
        return placed


def _by_id(options: ExchangeOptions, ids: Ints, has_rows: Mask) -> ExchangeOptions:
    """Leave out the clusters without rows, whose ids are about to be placed anew."""
    merges, splits = options.merges, options.splits
    merges = merges.where(has_rows[merges.key] & has_rows[merges.heir])
    splits = splits.where(has_rows[splits.key])
    return ExchangeOptions(
        merges.renamed(ids), replace(splits, key=ids[splits.key]), options.marginal_gain
    )


def _gathered(messages: Iterable[RegionTask | QuantizedRows]) -> tuple[RegionTask, QuantizedRows]:
    tasks: list[RegionTask] = []

    def pieces() -> Iterator[QuantizedRows]:
        for message in messages:
            if isinstance(message, RegionTask):
                tasks.append(message)
                message = message.missed_rows[:0]
            yield message

    # Many tasks may send the same rows.
    rows = folded(pieces(), lambda held: QuantizedRows.concat(held).distinct(), len, _COMPACT_FROM)
    return tasks[0], rows


def precision(centers: Floats, squared: Floats) -> Any:
    """Choose float32 if it resolves these centres around 0 and these squared distances."""
    apart = squared[squared > 0]
    typical = float(np.sqrt(np.median(apart))) if len(apart) else 0.0
    extent = float(np.sqrt(max(row_norms(centers).max(), squared.max(initial=0))))
    low, high = _FLOAT32_RANGE
    resolved = extent < _FLOAT32_REACH * typical and low < typical < high
    return np.float32 if resolved else np.float64


def _decoded(packed: QuantizedRows, task: RegionTask, context: Context) -> Region:
    packed.weight[:] = rounded(packed.weight) / packed.share
    if len(task.missed_rows):
        packed = QuantizedRows.concat([packed, task.missed_rows])
    origin = np.median(task.centers, axis=0).astype(np.float64)
    centers, label = task.centers - origin, np.searchsorted(task.ids, packed.key)
    telling = np.r_[: len(packed) : len(packed) // 4096 + 1, np.argsort(packed.scale)[-1:]]
    squared = row_norms(packed.codes[telling] * packed.scale[telling, None])
    dtype = np.float64 if packed.codes.dtype == np.float64 else precision(centers, squared)
    x, scale, near = packed.codes.astype(dtype), packed.scale.astype(dtype), centers.astype(dtype)
    for tile in tiles(len(x), x.shape[1]):
        x[tile] *= scale[tile, None]
        x[tile] += near.take(label[tile], axis=0)
    return Region(x, packed.weight, label, origin, centers, context)


def _is_at_rest(region: Region, cost: Floats, task: RegionTask, keeps_idle: bool) -> bool:
    is_whole = task.is_whole and not len(task.spare) and (keeps_idle or region.mass.all())
    after, spherical = region.means() + region.origin, region.context.spherical
    return bool(is_whole and at_rest(task.centers, after, cost, region.mass, spherical))


def _summary(region: Region, ids: Ints, centers: Floats, stands_for: Floats) -> Clusters:
    rows = sum_by(region.label, stands_for, len(region))
    return Clusters(ids, centers, rows, region.mass, region.costs())
