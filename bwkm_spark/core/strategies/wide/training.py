"""One round on the executors: rows go to the region of their nearest centre, which is refined.

A row's centre is exact, and a region sorts its rows by centre and hash. So its result does not
depend on which task sent which row, or when.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, groups_of, row_norms, run_starts, tiles
from bwkm_spark.core.blocks import at_rest
from bwkm_spark.core.keyed import Keyed, rounded
from bwkm_spark.core.kmeans import Context, Index
from bwkm_spark.core.rows import Points
from bwkm_spark.core.strategies.wide.moves import grow
from bwkm_spark.core.strategies.wide.refining import Effort, refine
from bwkm_spark.core.strategies.wide.region import Region

# Float32 resolves a region whose centres lie within so many typical row distances of its middle,
# if those distances are between these sizes.
_FLOAT32_REACH, _FLOAT32_RANGE = 1e3, (1e-9, 1e9)
# A cluster that costs this many times what was expected holds something that the start missed.
_UNEXPECTED = 1.5
_COMPACT_FROM = 1 << 19


@dataclass(frozen=True)
class Pack(Keyed):
    """Rows, keyed by their centre: row = centre + scale x codes."""

    hash: Ints
    weight: Floats
    scale: Floats
    codes: Floats  # (m, d) int8, float32 or float64

    @classmethod
    def of(cls, rows: Points, label: Ints, centers: Floats, dtype: str) -> "Pack":
        """A byte's error is a share of the row's distance to its centre, whatever the offsets."""
        codes, scale = np.empty(rows.x.shape, dtype), np.ones(len(rows))
        for tile in tiles(len(rows), rows.x.shape[1]):
            offset = np.subtract(rows.x[tile], centers.take(label[tile], axis=0), dtype=np.float64)
            if dtype != "float64":
                scale[tile] = np.maximum(np.abs(offset).max(axis=1), 1e-300) / 127
                offset *= 1 / scale[tile, None]
            codes[tile] = np.rint(offset, out=offset) if dtype == "int8" else offset
        return cls(label, rows.hashes, rows.weight, scale, codes)

    def distinct(self) -> "Pack":
        """Equal rows as one, in order of centre and hash."""
        order = np.lexsort((self.hash, self.key))
        starts = run_starts(self.hash[order])
        first = self[order[starts]]
        first.weight[:] = np.add.reduceat(self.weight[order], starts) if len(starts) else 0
        return first


@dataclass(frozen=True)
class Clusters(Keyed):
    """Centres by id, with what their training rows say of them."""

    centers: Floats  # (m, d)
    rows: Floats  # distinct ones in the training set
    weight: Floats  # this and the cost are scaled up to the whole input
    cost: Floats


@dataclass(frozen=True)
class Brief:
    """What a region is told."""

    clusters: Clusters
    share: Floats  # (m,) of each cluster's rows that are sent
    spare: Ints  # ids that have no centre, for this region to place
    strays: Pack  # rows from outside the training set, which stand for themselves alone
    seed: int


@dataclass(frozen=True)
class Refined:
    clusters: Clusters
    cost_before: float
    radius: float  # the furthest row from its centre
    was_at_rest: bool  # each centre already was the mean of its rows
    distances: int


@dataclass(frozen=True)
class Refiner:
    effort: Effort
    routine: bool  # breathe only if some cluster is not as expected
    keeps_idle: bool  # a centre with no rows stays; otherwise it is placed anew
    center_type: Any
    spherical: bool
    max_distances: float
    max_seconds: float

    def __call__(self, messages: Iterable[Brief | Pack]) -> Refined:
        brief, pack = _gathered(messages)
        old, deadline = brief.clusters, time.monotonic() + self.max_seconds
        rng = np.random.default_rng(brief.seed)
        context = Context(rng, self.spherical, True, self.max_distances, deadline)
        label = np.searchsorted(old.key, pack.key)
        pack.weight[:] = rounded(pack.weight) / brief.share[label]
        pack = Pack.concat([pack, brief.strays]) if len(brief.strays) else pack
        region = _decoded(pack, old, context)
        del pack
        cost, ids = region.measure(), old.key
        before, radius = float(cost.sum()), float(np.sqrt(region.squared.max(initial=0)))
        if not self.effort.tolerance and _is_at_rest(region, cost, self.keeps_idle, brief):
            return Refined(
                _summary(region, ids, old.centers), before, radius, True, context.distances
            )
        if len(region.x):
            ids = self._refill(region, ids, brief.spare)
            quiet = self.routine and (cost <= _UNEXPECTED * old.cost).all()
            refine(
                region,
                Effort(0, self.effort.tolerance, self.effort.steps) if quiet else self.effort,
            )
        if not self.effort.tolerance:
            region.recount()
            region.centers = region.means()
        centers: Floats = (region.centers + region.origin).astype(self.center_type)
        clusters = _summary(region, ids, centers)
        clusters = clusters if self.keeps_idle else clusters[np.flatnonzero(clusters.rows)]
        return Refined(clusters, before, radius, False, context.distances)

    def _refill(self, region: Region, ids: Ints, spare: Ints) -> Ints:
        """Place the spare ids, and the centres that have no rows. Gives the region's ids."""
        kept = (region.mass > 0) | self.keeps_idle
        free = np.r_[ids[~kept], spare]
        if not len(free):
            return ids
        region.keep(kept)
        grow(region, len(free))
        placed: Ints = np.r_[ids[kept], free][: len(region)]
        return placed


def _gathered(messages: Iterable[Brief | Pack]) -> tuple[Brief, Pack]:
    briefs, packs, held, limit = [], [], 0, _COMPACT_FROM
    for message in messages:
        if isinstance(message, Brief):
            briefs.append(message)
            message = message.strays[np.zeros(0, np.int64)]
        packs.append(message)
        if (held := held + len(message)) > limit:  # many tasks may send the same rows
            packs = [Pack.concat(packs).distinct()]
            held, limit = len(packs[0]), max(limit, 2 * len(packs[0]))
    return briefs[0], Pack.concat(packs).distinct()


def precision(centers: Floats, squared: Floats) -> Any:
    """For centres around 0, and the squared distances of some rows to theirs."""
    apart = squared[squared > 0]
    typical = float(np.sqrt(np.median(apart))) if len(apart) else 0.0
    extent = float(np.sqrt(max(row_norms(centers).max(), squared.max(initial=0))))
    low, high = _FLOAT32_RANGE
    resolved = extent < _FLOAT32_REACH * typical and low < typical < high
    return np.float32 if resolved else np.float64


def _decoded(pack: Pack, clusters: Clusters, context: Context) -> Region:
    origin = clusters.centers.mean(axis=0, dtype=np.float64)
    centers, label = clusters.centers - origin, np.searchsorted(clusters.key, pack.key)
    telling = np.r_[: len(pack) : len(pack) // 4096 + 1, np.argsort(pack.scale)[-1:]]
    squared = row_norms(pack.codes[telling] * pack.scale[telling, None])
    dtype = np.float64 if pack.codes.dtype == np.float64 else precision(centers, squared)
    x, scale, near = pack.codes.astype(dtype), pack.scale.astype(dtype), centers.astype(dtype)
    for tile in tiles(len(x), x.shape[1]):
        x[tile] *= scale[tile, None]
        x[tile] += near.take(label[tile], axis=0)
    return Region(x, pack.weight, label, origin, centers, context)


def _is_at_rest(region: Region, cost: Floats, keeps_idle: bool, brief: Brief) -> bool:
    is_whole = (brief.share == 1).all() and not len(brief.spare)
    after, spherical = region.means() + region.origin, region.context.spherical
    still = at_rest(brief.clusters.centers, after, cost, region.mass, spherical)
    return bool(is_whole and still and (keeps_idle or region.mass.all()))


def _summary(region: Region, ids: Ints, centers: Floats) -> Clusters:
    rows = np.bincount(region.label, minlength=len(region)).astype(np.float64)
    return Clusters(ids, centers, rows, region.mass, region.costs())


@dataclass(frozen=True)
class Train:
    """The round as a source runs it. `clusters` has no centres, which travel once, in the index."""

    title: ClassVar[str] = "training"
    index: Index
    clusters: Clusters
    region: Ints  # (k,)
    share: Floats  # (k,) of each cluster's rows that train, chosen by hash
    spare: tuple[Ints, ...]  # by region
    strays: Points
    dtype: str
    seed: int
    finish: Refiner

    @property
    def groups(self) -> int:
        return len(self.spare)

    def briefs(self) -> Iterator[tuple[int, Brief]]:
        label = self.index.search(self.strays.x).label
        strays = Pack.of(self.strays, label, self.index.centers, self.dtype)
        for region, ids in groups_of(self.region):
            known = self.clusters[ids]
            clusters = Clusters(ids, self.index.centers[ids], known.rows, known.weight, known.cost)
            own = strays[np.flatnonzero(self.region[label] == region)]
            yield (
                region,
                Brief(clusters, self.share[ids], self.spare[region], own, self.seed + region),
            )

    def scatter(self, rows: Points) -> tuple[list[tuple[int, Pack]], int]:
        rows = rows.where((rows.weight > 0) & (hash_share(rows.hashes) <= self.share.max()))
        found = self.index.search(rows.x)
        sent = hash_share(rows.hashes) <= self.share[found.label]
        pack = Pack.of(rows.where(sent), found.label[sent], self.index.centers, self.dtype)
        return [
            (r, pack[at].distinct()) for r, at in groups_of(self.region[pack.key])
        ], found.distances


def hash_share(hashes: Ints) -> Floats:
    """The share of all hashes that are smaller."""
    share: Floats = hashes / 2.0**64 + 0.5
    return share
