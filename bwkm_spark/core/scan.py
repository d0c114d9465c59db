"""One pass: what the driver sends out, and what an executor does with its rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.audit import Audit, Draw
from bwkm_spark.core.blocks import Blocks, merge, summarize
from bwkm_spark.core.distance import nearest, squared_to
from bwkm_spark.core.limits import block_capacity
from bwkm_spark.core.points import Points, row_hashes
from bwkm_spark.core.pruning import Candidates
from bwkm_spark.core.space import Space
from bwkm_spark.core.tree import Tree

# A key is shell (8 bits) | leaf (24 bits) | label (16 bits). A row that is fetched on its own has a
# negative key, with its hash in place of leaf and shell.
_LEAF_SHIFT, _SHELL_SHIFT = 16, 40
_LABEL_MASK, _LEAF_MASK, _SHELL_MASK = 0xFFFF, 0xFFFFFF, 0xFF

_CHUNK_VALUES = 1 << 22
_CHUNK_ROWS = 1 << 18


def label_of(key: Ints) -> Ints:
    return key & _LABEL_MASK


def shell_of(key: Ints) -> Ints:
    return np.where(key < 0, 0, (key >> _SHELL_SHIFT) & _SHELL_MASK)


@dataclass(frozen=True)
class Plan:
    """How to group rows into parts: by leaf and, given centres, by nearest centre too."""

    space: Space
    tree: Tree = field(default_factory=Tree.root)
    centers: Floats | None = None  # (k, d)
    candidates: Candidates | None = None
    reach: float = np.inf  # rows further from their centre go to shells that double in radius
    margin: float = 0.0  # rows whose second centre is less than this further are fetched
    rivals: tuple[Floats, ...] = ()  # more sets of centres, to be measured on the way
    by_leaf: bool = True  # False when the tree serves the candidate lists alone
    draw: Draw | None = None  # if given, the source audits the rows against it

    def leaves_of(self, parts: Blocks) -> Ints:
        leaf = (parts.key >> _LEAF_SHIFT) & _LEAF_MASK
        fetched = np.flatnonzero(parts.key < 0)
        leaf[fetched] = self.tree.route(parts.low[fetched])
        return leaf

    def keys(self, x: Floats) -> tuple[Ints, int]:
        """Each row's key, and the number of distances computed."""
        leaf = self.tree.route(x)
        key = leaf << _LEAF_SHIFT if self.by_leaf else np.zeros_like(leaf)
        if self.centers is None:
            return key, 0
        if self.candidates is None:
            return self._assign(key, x, self.centers), len(x) * len(self.centers)
        count = self.candidates.counts(x, leaf)
        rest = np.flatnonzero(count == 0)
        unlisted = self._assign(key[rest], x.take(rest, axis=0), self.centers)
        key |= self.candidates.label(x, leaf, count, self.centers)
        key[rest] = unlisted
        return key, int(count[count > 1].sum()) + len(rest) * len(self.centers)

    def _assign(self, key: Ints, x: Floats, centers: Floats) -> Ints:
        """Complete the keys in place."""
        found = nearest(x, centers, precise=self.margin > 0)
        key |= found.label
        far = np.flatnonzero(found.upper > self.reach * (1 - 1e-9))
        distance = np.sqrt(squared_to(x[far], centers, found.label[far]))
        with np.errstate(over="ignore"):
            shell = np.ceil(np.log2(np.maximum(distance / self.reach, 1)))
        key[far] |= np.minimum(shell, _SHELL_MASK).astype(np.int64) << _SHELL_SHIFT
        if self.margin > 0:
            close = np.flatnonzero(found.lower - found.upper < self.margin)
            identity = (row_hashes(x[close], 0) | np.int64(-(2**63))) & ~_LABEL_MASK
            key[close] = identity | found.label[close]
        return key


@dataclass
class Ledger:
    """What a pass adds up beside the parts."""

    rows: int = 0
    skipped: int = 0
    audit: Audit = Audit()
    distances: int = 0
    problem: str | None = None
    rival_sizes: list[int] = field(default_factory=list)  # the rivals' clusters, end to end
    rival_costs: list[float] = field(default_factory=list)

    def add(self, other: "Ledger") -> None:
        self.rows += other.rows
        self.skipped += other.skipped
        self.audit += other.audit
        self.distances += other.distances
        self.problem = min(filter(None, [self.problem, other.problem]), default=None)
        if other.rival_costs:
            self.rival_sizes = np.add(self.rival_sizes or 0, other.rival_sizes).tolist()
            self.rival_costs = np.add(self.rival_costs or 0, other.rival_costs).tolist()


@dataclass(frozen=True)
class Scan:
    parts: Blocks
    ledger: Ledger


def scan_rows(plan: Plan, batches: Iterable[Points], ledger: Ledger) -> Iterator[Blocks]:
    """Reduce a stream of rows of any length in bounded memory. A key may be yielded twice."""
    return combine(_reduce_chunks(plan, batches, ledger), plan.space.features)


def scan_points(plan: Plan, points: Points) -> Scan:
    """A whole pass in this process."""
    ledger = Ledger()
    empty = Blocks.allocate(0, plan.space.features)
    return Scan(merge([empty, *scan_rows(plan, [points], ledger)]), ledger)


def combine(pieces: Iterable[Blocks], features: int) -> Iterator[Blocks]:
    """Merge a stream of blocks by key, letting go of them when they fill the budget."""
    limit = block_capacity(features) // 2
    held: list[Blocks] = []
    for piece in pieces:
        held.append(piece)
        if sum(map(len, held)) > limit or len(held) >= 64:
            held = [merge(held)]
            if len(held[0]) > limit * 3 // 4:
                yield held.pop()
    if held:
        yield merge(held)


def _reduce_chunks(plan: Plan, batches: Iterable[Points], ledger: Ledger) -> Iterator[Blocks]:
    for chunk in _chunks(batches, min(_CHUNK_ROWS, _CHUNK_VALUES // plan.space.features)):
        points = plan.space.admit(chunk)
        key, distances = plan.keys(points.x)
        rows = int(chunk.count.sum())
        entry = Ledger(rows, rows - int(points.count.sum()), distances=distances)
        for centers in plan.rivals:
            label = nearest(points.x, centers).label
            sizes = np.bincount(label, points.count, len(centers))
            entry.rival_sizes += sizes.astype(np.int64).tolist()
            entry.rival_costs.append(float(points.weight @ squared_to(points.x, centers, label)))
            entry.distances += len(points) * len(centers)
        ledger.add(entry)
        yield summarize(points, key)


def _chunks(batches: Iterable[Points], size: int) -> Iterator[Points]:
    """Regroup the rows into chunks long enough for many of them to share a key."""
    held: list[Points] = []
    rows = 0
    for batch in batches:
        for start in range(0, len(batch), size):
            held.append(batch[start : start + size])
            rows += len(held[-1])
            if rows >= size:
                chunk, held, rows = Points.concat(held), [], 0
                yield chunk
    if held:
        yield Points.concat(held)
