"""What a fit is asked to do. Each param is declared here, once, in the group that lists it.

From these fields come the estimator's keywords, getters and setters, its help, and the job's flags.
`make generate` then updates the stubs that editors read, and the table in docs/reference.md.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from bwkm_spark.core import checks
from bwkm_spark.core.limits import MAX_FEATURE_WEIGHT

SIZE_LIMITS = "minClusterSize", "maxClusterSize", "balanceTol"
_STORAGE_LEVELS = (
    *("NONE", "OFF_HEAP", "DISK_ONLY", "DISK_ONLY_2", "DISK_ONLY_3"),
    *("MEMORY_ONLY", "MEMORY_ONLY_2", "MEMORY_ONLY_SER", "MEMORY_ONLY_SER_2"),
    *("MEMORY_AND_DISK", "MEMORY_AND_DISK_2", "MEMORY_AND_DISK_SER", "MEMORY_AND_DISK_SER_2"),
    "MEMORY_AND_DISK_DESER",
)

Check = Callable[[Any], Any]


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """One param."""

    field: str  # of Settings
    type: Any
    default: Any  # None if it is unset
    check: Check | tuple[str, ...]  # a converter, or the choices
    doc: str
    on_model: bool = False  # it applies after the fit too, so the model has a setter for it
    is_flag: bool = False  # fit and sweep take it as a flag, with the same default

    @property
    def name(self) -> str:
        return camel_case(self.field)

    @property
    def convert(self) -> Check:
        return partial(checks.one_of, self.check) if isinstance(self.check, tuple) else self.check


def camel_case(name: str) -> str:
    return re.sub(r"[_-](.)", lambda match: match[1].upper(), name)


def _param(default: Any, check: Check | tuple[str, ...], doc: str, **where: bool) -> Any:
    return field(default=default, metadata={"check": check, "doc": doc, **where})


def _column(default: str | None, doc: str) -> Any:
    return _param(default, checks.name, doc, on_model=True)


_flag = partial(_param, is_flag=True)
_positive = partial(checks.number, positive=True)


@dataclass(frozen=True, kw_only=True)
class _Everyday:
    """Everyday"""

    k: int = _param(2, checks.integer, "The number of clusters.")
    seed: int = _flag(
        0, partial(checks.integer, least=-math.inf), "The same rows and seed give the same model."
    )
    features_col: str = _column("features", "A column of Vectors or of numeric arrays.")
    features_cols: list[str] | None = _param(
        None, checks.names, "Number or boolean columns, in place of featuresCol.", on_model=True
    )
    weight_col: str | None = _column(
        None, "A column of row weights. A weight of 3 acts as three equal rows."
    )
    prediction_col: str = _column("prediction", "The output column of cluster ids.")
    standardize: bool = _param(
        False,
        checks.boolean,
        "Divide each number by its standard deviation. Centres stay in the input's units, and "
        "costs and distances are in scaled ones.",
    )
    log_cols: list[str] | None = _param(
        None, checks.names, "Those of featuresCols to cluster on a log scale, such as money."
    )
    feature_weights: dict[str, float] | None = _param(
        None,
        partial(checks.weights, most=MAX_FEATURE_WEIGHT),
        "By column, what its part of the squared distance is multiplied by, after any scaling.",
    )
    distance_measure: str = _flag(
        "euclidean",
        ("euclidean", "cosine", "haversine"),
        "'euclidean'; 'cosine' to compare directions; or 'haversine' for a latitude and a "
        "longitude in degrees.",
    )
    handle_invalid: str = _param(
        "error",
        ("error", "skip", "impute"),
        "For a row with a missing or infinite value, or a bad weight: 'error' or 'skip'. 'impute' "
        "fills a missing number with its column's mean.",
        on_model=True,
    )
    # ml/ converts these, which may be Spark's Vectors. The engine gets a (k, d) matrix.
    initial_centers: Any = _param(
        None, list, "Centres to refine, in the input's units. They keep their ids, and give k."
    )
    show_progress: bool = _param(
        False, checks.boolean, "Show a progress bar and a line for each round, on stderr."
    )


@dataclass(frozen=True, kw_only=True)
class _Categories:
    """Categories"""

    categorical_cols: list[str] | None = _param(
        None,
        checks.names,
        "Columns of text, whole numbers or booleans. Each value becomes a 0/1 feature.",
        on_model=True,
    )
    max_categories: int = _flag(
        100, checks.integer, "How many of each categorical column's commonest values to keep."
    )
    handle_unseen: str = _param(
        "error",
        ("error", "other"),
        "For a category that the fit never saw, if it kept all that it saw: 'error' or 'other'.",
        on_model=True,
    )


@dataclass(frozen=True, kw_only=True)
class _Outputs:
    """More output columns"""

    distance_col: str | None = _column(
        None,
        "The distance to the row's centre: Euclidean and not squared, 1 - cosine, or kilometres.",
    )
    nearest_col: str | None = _column(None, "The nearest clusters, with their distances.")
    num_nearest: int = _param(5, checks.integer, "How many clusters that lists.", on_model=True)
    outlier_score_col: str | None = _column(
        None, "The row's distance over that of a usual row of its cluster."
    )


@dataclass(frozen=True, kw_only=True)
class _SizeLimits:
    """Size limits"""

    min_cluster_size: float | None = _flag(
        None, checks.number, "The fewest rows in a cluster, or the least weight."
    )
    max_cluster_size: float | None = _flag(
        None, _positive, "The most rows in a cluster, or the most weight."
    )
    balance_tol: float | None = _flag(
        None, checks.number, "Keep each cluster within this share of the mean size; 0 for equal."
    )
    handle_unmet_limits: str = _flag(
        "error", ("error", "nearest"), "'error', or 'nearest' to accept the nearest sizes."
    )


@dataclass(frozen=True, kw_only=True)
class _Stopping:
    """Stopping"""

    max_iter: int = _flag(
        20, partial(checks.integer, least=0), "The most rounds. 0 returns the seeds."
    )
    rel_tol: float = _flag(
        1e-3,
        checks.number,
        "Stop when a round would gain less than this share of the cost. 0 runs to a fixed point.",
    )
    tol: float = _flag(0.0, checks.number, "Stop when no centre moves further than this. 0 is off.")
    error_tol: float | None = _flag(
        None, checks.number, "Stop when the centres move too little to change the cost by this."
    )
    max_error_bound: float | None = _flag(
        None, checks.number, "Stop when the error bound is at most this. Only for fits by blocks."
    )
    max_distances: int | None = _flag(
        None, checks.integer, "Stop once this many distances have been computed."
    )
    max_seconds: float | None = _flag(
        None, _positive, "Stop once this much time has passed. A rerun may then differ."
    )


@dataclass(frozen=True, kw_only=True)
class _Tuning:
    """Tuning"""

    n_init: int = _flag(
        1, checks.integer, "Searches on the driver, of which the best is kept. They add no pass."
    )
    init_mode: str = _flag(
        "k-means||",
        ("k-means||", "k-means++", "random"),
        "'k-means||' and 'k-means++' both seed with weighted K-means++, and 'random' with rows.",
    )
    sample_size: int | None = _flag(
        None, checks.integer, "How many distinct rows to sample. The default suits nearly all data."
    )
    max_blocks: int = _flag(100_000, checks.integer, "The most blocks that the rows are cut into.")
    num_probes: int | None = _flag(
        None,
        checks.integer,
        "Search only this many of about sqrt(k) lists of centres for a row's cluster, in the fit "
        "and after it. It pays from about k = 10,000.",
    )
    intermediate_storage_level: str = _flag(
        "MEMORY_AND_DISK",
        _STORAGE_LEVELS,
        "Left alone, only a costly input is cached. Once set, any input is, or none with 'NONE'.",
    )
    kernel: str = _param(
        "auto",
        ("auto", "jvm", "python"),
        "Where executors do the arithmetic: 'jvm', 'python', or 'auto' for the JVM if it can.",
        on_model=True,
    )


@dataclass(frozen=True, kw_only=True)
class _Ignored:
    """Accepted for pyspark.ml programs"""

    init_steps: int = _param(2, checks.integer, "It has no effect.")
    solver: str = _param("auto", ("auto", "row", "block"), "It has no effect.")
    max_block_size_in_MB: float = _param(0.0, checks.number, "It has no effect.")


@dataclass(frozen=True, kw_only=True)
class _Paper:
    """The paper's algorithm"""

    strategy: str = _flag("fast", ("fast", "paper"), "'fast', or 'paper' for BWKM as published.")
    initial_blocks: int | None = _param(
        None, checks.integer, "Its m: blocks in the initial partition. Unset, 10 sqrt(k d)."
    )
    starting_blocks: int | None = _param(
        None, checks.integer, "Its m': blocks in the starting partition. Unset, m / 2."
    )
    init_sample_size: int | None = _param(
        None, checks.integer, "Its s: rows in each subsample. Unset, sqrt(n)."
    )
    init_repetitions: int = _param(5, checks.integer, "Its r: subsamples for each round of cuts.")


@dataclass(frozen=True, kw_only=True)
class Settings(_Everyday, _Categories, _Outputs, _SizeLimits, _Stopping, _Tuning, _Ignored, _Paper):
    """The values of all params."""

    prune: bool = True  # no param: tests and benchmarks turn the bounds off, to compare

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> "Settings":
        """Take checked values by their params' names. One that is absent or None is the default."""
        given = {each.field: params.get(name) for name, each in PARAMS.items()}
        return cls(**{field: value for field, value in given.items() if value is not None})

    @property
    def forgy(self) -> bool:
        """Whether the seeds are random rows."""
        return self.init_mode == "random"

    @property
    def size_limits(self) -> dict[str, float]:
        """The limits on the clusters' sizes that are set, by the names of their params."""
        values = self.min_cluster_size, self.max_cluster_size, self.balance_tol
        return {n: value for n, value in zip(SIZE_LIMITS, values, strict=True) if value is not None}


GROUPS = {
    str(group.__doc__): [
        Declaration(field=each.name, type=each.type, default=each.default, **each.metadata)
        for each in fields(group)
    ]
    for group in Settings.__bases__
}
PARAMS = {each.name: each for group in GROUPS.values() for each in group}
