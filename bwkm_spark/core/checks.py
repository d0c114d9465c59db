"""Converters for param values. Each raises TypeError or ValueError, saying what it expects."""

import math
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bwkm_spark.core.errors import InputError


def converted(param: str, convert: Callable[[Any], Any], value: Any) -> Any:
    """Convert a param's value, and name both in any error."""
    try:
        return convert(value)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else InputError
        raise kind(f"{param} must be {error}, but it is {reprlib.repr(value)}.") from None


def _is_real(value: Any) -> bool:
    return isinstance(value, (int, float, np.number)) and not isinstance(value, bool)


def integer(value: Any, least: float = 1) -> int:
    if not _is_real(value) or value % 1:
        raise TypeError("a whole number")
    if value < least:
        raise ValueError(f"at least {least}")
    return int(value)


def number(value: Any, positive: bool = False) -> float:
    if not _is_real(value):
        raise TypeError("a number")
    if not 0 <= value < math.inf or (positive and value == 0):
        raise ValueError("finite and " + ("above 0" if positive else "at least 0"))
    return float(value)


def one_of(choices: tuple[str, ...], value: Any) -> str:
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise ValueError("one of " + ", ".join(map(repr, choices)))


def boolean(value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError("True or False")
    return bool(value)


def name(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError("a column name")
    return str(value)


def names(value: Any) -> list[str]:
    columns = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(columns, (list, tuple)) or not all(isinstance(c, str) for c in columns):
        raise TypeError("a list of column names")
    if not columns or len(set(columns)) < len(columns):
        raise ValueError("a list of one or more different column names")
    return [str(column) for column in columns]


def weights(value: Any, most: float) -> dict[str, float]:
    if not isinstance(value, Mapping) or not all(
        isinstance(name, str) and _is_real(weight) for name, weight in value.items()
    ):
        raise TypeError("a dict from column names to numbers")
    if not all(1 / most <= weight <= most for weight in value.values()):
        raise ValueError(f"weights from {1 / most:g} to {most:g} (for 0, leave the column out)")
    return {str(name): float(weight) for name, weight in value.items()}
