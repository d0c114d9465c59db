"""What a report tells beyond the fit itself."""

from dataclasses import dataclass, field
from typing import Any

from bwkm_spark.core.result import Description, Fit, Round
from bwkm_spark.model.profile import Profile

# By the value of scoresFrom.
SCORED_ON = {"all rows": "all rows", "sample": "a sample", "digest": "the digest"}


@dataclass(frozen=True)
class Example:
    is_unusual: bool
    distance: float
    cells: list[object]


@dataclass(frozen=True)
class Examples:
    columns: list[str]
    by_cluster: dict[int, list[Example]]


@dataclass(frozen=True)
class Progress:
    """How a fit went."""

    history: tuple[Round, ...]
    stop_reason: str
    passes: int
    warning: str | None  # that size limits did not hold

    @classmethod
    def of(cls, fit: Fit) -> "Progress":
        warning = fit.balance.warning if fit.balance else None
        return cls(fit.history, fit.stop_reason, fit.passes, warning)


@dataclass(frozen=True)
class Wording:
    """How the report names remedies: as params, unless the job names its flags."""

    leave_out: str = "Leave it out of the features."
    standardize: str = "Set standardize=True"
    log: str = "logCols"
    profile: str = "profileColumns"
    show_rows: str = "showRows=True"
    all_centers: str = "clusterCenters()"


@dataclass(frozen=True, kw_only=True)
class Content:
    source: str  # where the rows came from
    settings: list[list[Any]]  # names and values
    figures: dict[str, Any]  # as in summary.json: scores, and a sweep's costs or a refit's shifts
    names: dict[int, str]  # of the clusters that it describes
    profile: Profile | None = None
    warnings: list[str] = field(default_factory=list)
    examples: Examples | None = None
    progress: Progress | None = None
    wording: Wording = Wording()


def title(fit: Description) -> str:
    """Sum a fit up in a few words."""
    skipped = f" ({fit.skipped:,} invalid rows skipped)" if fit.skipped else ""
    filled = f" ({fit.imputed:,} missing cells filled)" if fit.imputed else ""
    return f"{len(fit.centers)} clusters of {fit.sizes.sum():,} rows{skipped}{filled}"
