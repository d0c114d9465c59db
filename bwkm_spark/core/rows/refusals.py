"""The messages for rows that cannot be used."""

from collections.abc import Sequence

from bwkm_spark.core.errors import listed
from bwkm_spark.core.limits import MAX_VALUE, MAX_WEIGHT

_SKIP = 'or set handleInvalid="skip" to leave such rows out'
_IMPUTE = 'Set handleInvalid="impute" to fill such cells with the mean of their column'
MISSING = "a missing value (null or NaN)"
# It stands for a value in a message that Spark or Java completes. No quoted name holds it.
BLANK = "\x01"


def wrong_length(column: str, length: int | str, width: int) -> str:
    remedy = "Give every row the same features, in fit and after it"
    if length == 0:
        remedy = f"Filter out empty ones, {_SKIP}"
    return (
        f"Column {column!r} holds a vector of length {length} where length {width} is expected. "
        f"{remedy}."
    )


def missing_value(name: str, example: str = "") -> str:
    return f"{name} holds {MISSING}{example}. {_IMPUTE}, {_SKIP}."


def infinite_value(name: str, value: str, example: str = "") -> str:
    return f"{name} holds {value}{example}. Replace or filter out these values, {_SKIP}."


def too_large(name: str, value: str) -> str:
    return (
        f"{name} holds {value}. Beyond {MAX_VALUE:g}, sums of squares can overflow. "
        "Divide the features by a constant."
    )


def no_place(name: str, value: str) -> str:
    return (
        f"{name} holds {value}. A latitude is from -90 to 90 degrees, and a longitude from -180 "
        "to 360. Name the latitude first, and correct or filter out any other such rows."
    )


def zero_vector(columns: Sequence[str]) -> str:
    return (
        f"A row of {listed([*map(repr, columns)])} is the zero vector, which has no cosine "
        f"distance. Filter out zero vectors, {_SKIP}."
    )


def bad_weight(column: str | None, weight: str, row: str) -> str:
    return (
        f"Weight column {column!r} holds {weight}, for the row {row}. Weights must be finite and "
        f"not negative. Correct them, {_SKIP}."
    )


def too_heavy(column: str | None, weight: float) -> str:
    return (
        f"Weight column {column!r} holds {weight:g}, and the limit is {MAX_WEIGHT:g}. "
        "Divide the weights by a constant."
    )
