"""The sample: the distinct rows with the smallest seeded hash, each with its total weight.

It is a function of the set of rows and the seed alone, so neither partitioning nor row order
can change it, and a row of weight 3 is sampled exactly when three copies of it would be.
"""

import math
from dataclasses import dataclass

from bwkm_spark.core.audit import Digest, Draw
from bwkm_spark.core.errors import changed_input
from bwkm_spark.core.points import Points, distinct, row_hashes
from bwkm_spark.core.source import Source


@dataclass(frozen=True)
class Sample:
    points: Points  # valid, and in the input's units
    rate: float  # the chance that a distinct row is in it
    complete: bool  # it holds every valid row, so that no pass is needed
    draw: Draw | None = None  # the rule that picked it, and
    digest: Digest = Digest()  # what that rule must pick in every pass


def draw_sample(source: Source, rows: int, size: int, seed: int) -> Sample:
    """Sample `size` of the source's `rows` rows, in one scan unless many of them are equal."""
    if rows <= size:
        points = source.collect()
        if (found := int(points.count.sum())) != rows:
            raise changed_input(f"it had {rows:,} rows, and then {found:,}")
        return Sample(distinct(points.where(source.space.valid(points)), seed), 1.0, True)
    wanted = 1.1 * size + 6 * math.sqrt(size)
    rate = wanted / rows
    while True:
        draw = Draw(seed, min(int(rate * 2**64), 2**64 - 1) - 2**63)
        points = distinct(source.sample(draw), seed)
        if len(points) > size or rate >= 1:
            break
        rate *= wanted / (len(points) + 3)
    hashes = row_hashes(points.x, seed)
    digest = Digest.of(hashes, points.weight, points.count)
    if len(points) > size:
        rate = (int(hashes[size]) + 2**63) / 2**64
        points = points[:size]
    complete = int(points.count.sum()) == rows
    return Sample(points.where(source.space.valid(points)), min(rate, 1.0), complete, draw, digest)
