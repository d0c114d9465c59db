"""What a fit gives back. Costs are in the units that the user sees."""

from dataclasses import dataclass

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.kmeans import Probes
from bwkm_spark.core.rows import Points, Space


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
class Profile:
    """A description of the input, in its own units, that the fit's passes gave for free."""

    mean: Floats  # (d,), or in a SparseSpace one sparse row
    std: Floats  # (d,) the standard deviation
    preview: Points  # a few sampled rows


@dataclass(frozen=True)
class Fit:
    route: str  # "blocks", "regions", "sparse" or "paper"
    space: Space
    centers: Floats  # (k, d) in `space`, and in the form of its rows
    probes: Probes | None
    cost: float
    sizes: Ints  # (k,) rows
    stop_reason: str
    is_fixed_point: bool
    error_bound: float
    blocks: int
    rounds: int
    passes: int
    distances: int
    skipped: int
    history: tuple[Round, ...]
    profile: Profile
    sample: Points  # in `space`, and in random order
