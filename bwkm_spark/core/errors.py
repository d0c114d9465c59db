"""Errors for input that cannot be used."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """Data or settings that cannot be used. The message gives cause, value and remedy."""


class ChangedInput(InputError):
    """Two reads of the input gave different rows."""


class NoValidRows(InputError):
    """Every row has been skipped."""

    def __init__(self, rows: int) -> None:
        super().__init__(rows)

    def __str__(self) -> str:
        return (
            f"All {self.args[0]:,} rows are invalid, so none is left to fit. "
            'Fit with handleInvalid="error" to see the column and an example.'
        )


class TooMuchDrift(Exception):
    """The rows that the job has scored differ from the fitted ones by more than was allowed."""


def changed_input(evidence: str) -> ChangedInput:
    return ChangedInput(
        f"The input changed while it was being read: {evidence}. Fit on a fixed snapshot: "
        "write the DataFrame out and read it back, or let it be cached."
    )


def check_count(name: str, value: Any) -> None:
    """Refuse an argument that is not a whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, but it is {value!r}.")


def listed(items: Sequence[str], most: int = 12) -> str:
    """Join items for a message. A long list keeps its ends."""
    if len(items) <= most:
        return ", ".join(items)
    return f"{', '.join(items[: most - 2])}, ... {len(items) - most + 1:,} more ..., {items[-1]}"
