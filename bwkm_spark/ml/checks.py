"""Converters for param values. Each raises TypeError or ValueError, saying what it expects."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pyspark.ml.param import TypeConverters

from bwkm_spark.core.arrays import narrowed
from bwkm_spark.core.limits import BLOCK_CENTER_VALUES


def _is_real(value: Any) -> bool:
    return isinstance(value, (int, float, np.number)) and not isinstance(value, bool)


def _integer(least: float, value: Any) -> int:
    if not _is_real(value) or value % 1:
        raise TypeError("a whole number")
    if value < least:
        raise ValueError(f"at least {least}")
    return int(value)


def _number(positive: bool, value: Any) -> float:
    if not _is_real(value):
        raise TypeError("a number")
    if not 0 <= value < math.inf or (positive and value == 0):
        raise ValueError("finite and " + ("above 0" if positive else "at least 0"))
    return float(value)


def _one_of(choices: tuple[str, ...], value: Any) -> str:
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise ValueError("one of " + ", ".join(map(repr, choices)))


# Partials, unlike closures, leave a model picklable.
def integer(least: float = -math.inf) -> Callable[[Any], int]:
    return partial(_integer, least)


def number(positive: bool = False) -> Callable[[Any], float]:
    return partial(_number, positive)


def one_of(*choices: str) -> Callable[[Any], str]:
    return partial(_one_of, choices)


def flag(value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError("True or False")
    return bool(value)


def name(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError("a column name")
    return str(value)


def names(value: Any) -> list[str]:
    try:
        columns = TypeConverters.toListString(value.tolist() if hasattr(value, "tolist") else value)
    except TypeError:
        raise TypeError("a list of column names") from None
    if not columns or len(set(columns)) < len(columns):
        raise ValueError("a list of one or more different column names")
    return columns


def matrix(value: Any) -> Any:
    """Lists of floats; but an array where those would take gigabytes."""
    expected = "a list of centres, all of one length, that hold finite numbers"
    try:
        rows = np.array([r.toArray() if hasattr(r, "toArray") else r for r in value], np.float64)
    except (TypeError, ValueError):
        raise ValueError(expected) from None
    if rows.ndim != 2 or not rows.size or not np.isfinite(rows).all():
        raise ValueError(expected)
    return narrowed(rows) if rows.size > BLOCK_CENTER_VALUES else rows.tolist()
