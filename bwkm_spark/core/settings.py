"""What a fit is asked to do. Every default of the algorithm is written here, once."""

import re
from dataclasses import dataclass
from typing import Any

SIZE_LIMITS = "minClusterSize", "maxClusterSize", "balanceTol"


@dataclass(frozen=True)
class Settings:
    k: int = 2
    seed: int = 0
    strategy: str = "fast"
    forgy: bool = False
    initial_centers: Any = None  # (k, d) dense or sparse, in the input's units
    n_init: int = 1
    standardize: bool = False
    sample_size: int | None = None
    max_blocks: int = 100_000
    num_probes: int | None = None
    prune: bool = True

    min_cluster_size: float | None = None
    max_cluster_size: float | None = None
    balance_tol: float | None = None
    handle_unmet_limits: str = "error"

    max_iter: int = 20
    rel_tol: float = 1e-3
    tol: float = 0.0
    error_tol: float | None = None
    max_error_bound: float | None = None
    max_distances: int | None = None
    max_seconds: float | None = None

    # The paper's m, m', s and r.
    initial_blocks: int | None = None
    starting_blocks: int | None = None
    init_sample_size: int | None = None
    init_repetitions: int = 5

    @property
    def size_limits(self) -> dict[str, float]:
        """The limits on the clusters' sizes that are set, by the names of their params."""
        values = self.min_cluster_size, self.max_cluster_size, self.balance_tol
        return {n: value for n, value in zip(SIZE_LIMITS, values, strict=True) if value is not None}


def camel_case(name: str) -> str:
    return re.sub(r"[_-](.)", lambda match: match[1].upper(), name)
