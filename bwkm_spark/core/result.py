"""What a fit gives back. Costs are in the units that the user sees."""

import math
from dataclasses import dataclass
from typing import Any

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.kmeans import Index, Probes, index_of
from bwkm_spark.core.rows import AnyPoints, Space


@dataclass(frozen=True)
class Round:
    """One round of a fit. Its fields, in camel case, are the keys of summary.history."""

    round: int
    cost: float | None  # exact, where the round measured it
    accepted: bool  # whether its centres became the best so far
    blocks: int
    boundary_blocks: int
    weighted_error: float
    error_bound: float
    distances: int
    seconds: float


@dataclass(frozen=True)
class Overview:
    """A description of the points that the fit's passes gave for free."""

    mean: Any  # (d,), or in a SparseSpace one sparse row
    std: Any  # the standard deviation, likewise
    preview: AnyPoints  # a few sampled rows


@dataclass(frozen=True)
class Balance:
    """The size limits that a fit was given, in rows, or in weight if the rows have one."""

    low: float
    high: float  # infinite if there is none
    warning: str | None = None  # why some are outside the limits, which the user has accepted

    def __str__(self) -> str:
        low, high = shown_size(self.low), shown_size(self.high)
        if self.high == math.inf:
            return f"at least {low}"
        if low == high:
            return f"exactly {low}"
        return f"{low} to {high}" if self.low else f"at most {high}"


def shown_size(size: float) -> str:
    return f"{size:,.12g}"


@dataclass(frozen=True, kw_only=True)
class Description:
    """Some rows, as some centres cluster them."""

    space: Space
    centers: Any  # (k, d) in `space`, and in the form of its rows
    cost: float
    sizes: Ints  # (k,) rows
    weights: Floats  # (k,) their total weight
    skipped: int  # rows
    imputed: int = 0  # cells
    overview: Overview
    sample: AnyPoints  # in `space`, and in random order
    balance: Balance | None = None
    is_estimate: bool = False  # the figures are those of a digest, and the sample is made from it


@dataclass(frozen=True, kw_only=True)
class Fit(Description):
    route: str  # "blocks", "regions", "sparse" or "paper"
    probes: Probes | None
    penalties: Floats | None = None  # (k,) added to the squared distances to assign a row
    spreads: Floats | None  # (k,) root mean square distances; None until they are measured
    stop_reason: str
    is_fixed_point: bool
    error_bound: float
    blocks: int
    rounds: int
    passes: int
    distances: int
    history: tuple[Round, ...]

    @property
    def index(self) -> Index:
        return index_of(self.centers, self.probes, self.space.measure.is_spherical, self.penalties)
