"""Vectors that were saved as text."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from bwkm_spark.job.input.text.numbers import given, is_missing_cell
from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.session import input_error

_IN_A_VECTOR = r"(?i)^[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?)\z"


def as_vector(name: str) -> Column:
    """Parse cells such as [0.1, 0.2] or [0.1 0.2] as arrays. Any other cell fails the job."""
    cell = F.regexp_replace(quoted(name), r"^\s+|\s+$|np\.\w+\(([^)]*)\)", "$1")

    def refusal(part: Column) -> Column:
        return input_error(
            F.lit(f"Column {name!r} holds vectors as text, but "),
            F.concat(F.lit("'"), F.regexp_replace(part, r"\s+", " ").substr(1, 60), F.lit("'")),
            F.lit(
                " is no list of numbers, or no number in one. Correct it. If NumPy has "
                "shortened the vectors to '...', save them again as lists, or as Parquet."
            ),
        )

    def number(part: Column) -> Column:
        return F.when(part.rlike(_IN_A_VECTOR), part.cast("double")).when(
            ~is_missing_cell(part), refusal(part)
        )

    def numbers(text: Column) -> Column:
        inside = F.regexp_replace(text, r"^.\s*|,?\s*.$", "")
        parts = F.when(inside.contains(","), F.split(inside, r"\s*,\s*"))
        parts = parts.otherwise(F.array_remove(F.split(inside, r"\s+"), ""))
        return F.when(text.rlike(r"(?s)^[\[({].*[\])}]$"), F.transform(parts, number)).when(
            ~is_missing_cell(text), refusal(text)
        )

    return given(cell, numbers)
