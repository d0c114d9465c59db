"""What a report tells beyond the fit itself."""

from dataclasses import dataclass, field
from typing import Any

from bwkm_spark.core.result import Fit


@dataclass(frozen=True)
class Example:
    is_unusual: bool
    distance: float
    cells: list[object]


@dataclass(frozen=True)
class Examples:
    columns: list[str]
    by_cluster: dict[int, list[Example]]


@dataclass(frozen=True, kw_only=True)
class Content:
    source: str  # where the rows came from
    settings: list[list[Any]]  # names and values
    figures: dict[str, Any]  # as in summary.json: scores, and a sweep's costs or a refit's shifts
    warnings: list[str] = field(default_factory=list)
    examples: Examples | None = None


def title(fit: Fit) -> str:
    """Sum a fit up in a few words."""
    imputed = fit.space.encoding.imputed if fit.space.encoding else 0
    skipped = f" ({fit.skipped:,} invalid rows skipped)" if fit.skipped else ""
    filled = f" ({imputed:,} missing cells filled)" if imputed else ""
    return f"{len(fit.centers)} clusters of {fit.sizes.sum():,} rows{skipped}{filled}"
