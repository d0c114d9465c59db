"""The messages for rows that cannot be used."""

from collections.abc import Sequence
from dataclasses import dataclass

from bwkm_spark.core.errors import listed
from bwkm_spark.core.limits import MAX_FEATURES, MAX_VALUE, MAX_WEIGHT

_SKIP = 'or set handleInvalid="skip" to leave such rows out'
_IMPUTE = 'Set handleInvalid="impute" to fill such cells with the mean of their column'
_MISSING = "a missing value (null or NaN)"


@dataclass(frozen=True)
class Refusals:
    """Formats with a %s for each text that is noted. Both kernels fill them in alike."""

    empty: str
    wrong_length: str  # the length
    too_long: str  # the length of a sparse Vector
    too_large: str  # the feature's name, its value
    missing_value: str  # the feature's name, the row
    infinite_value: str  # the feature's name, its value, the row
    zero_vector: str
    too_heavy: str  # the weight
    missing_weight: str  # the row
    bad_weight: str  # the weight, the row

    @classmethod
    def of(cls, columns: Sequence[str], width: int, weight_column: str | None) -> "Refusals":
        """Make the formats for rows of `width` values in these columns."""
        names = [literal(repr(name)) for name in columns]
        length = f"Column {names[0] if names else ''} holds a vector of length"
        expected = f"where length {width} is expected"
        weight = f"Weight column {literal(repr(weight_column))} holds"
        weights = f"Weights must be finite and not negative. Correct them, {_SKIP}."
        return cls(
            empty=f"{length} 0 {expected}. Filter out empty ones, {_SKIP}.",
            wrong_length=f"{length} %s {expected}. "
            "Give every row the same features, in fit and after it.",
            too_long=f"{length} %s, and the limit is {MAX_FEATURES}. "
            "Give every row the same features.",
            too_large=f"%s holds %s. Beyond {MAX_VALUE:g}, sums of squares can overflow. "
            "Divide the features by a constant.",
            missing_value=f"%s holds {_MISSING}, as in the row [%s]. {_IMPUTE}, {_SKIP}.",
            infinite_value="%s holds %s, as in the row [%s]. "
            f"Replace or filter out these values, {_SKIP}.",
            zero_vector=f"A row of {listed(names)} is the zero vector, which has no cosine "
            f"distance. Filter out zero vectors, {_SKIP}.",
            too_heavy=f"{weight} %s, and the limit is {MAX_WEIGHT:g}. "
            "Divide the weights by a constant.",
            missing_weight=f"{weight} {_MISSING}, for the row [%s]. {weights}",
            bad_weight=f"{weight} %s, for the row [%s]. {weights}",
        )


def literal(text: str) -> str:
    """Escape the user's text for a format."""
    return text.replace("%", "%%")
