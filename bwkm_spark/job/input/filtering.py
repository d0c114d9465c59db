"""--where: the input's rows that meet a condition in Spark SQL."""

import re
import uuid
from collections.abc import Sequence
from dataclasses import replace

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.job.input.reading import InputTable
from bwkm_spark.job.input.selection import fold
from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.errors import root_cause
from bwkm_spark.spark.platform.plans import analyze

_ISO_DATE = r"\d{4}-\d\d-\d\d"
_COMPARED_TO_DATE = (
    rf"`?\s*(?:[<>=!]+|(?:not\s+)?(?:between|in\s*\())\s*(?:date\s*)?['\"]{_ISO_DATE}"
)


def parse_condition(rows: DataFrame, text: str, flag: str) -> Column:
    """The condition, once Spark has found that it applies to these rows."""
    try:
        condition = F.expr(text)
        analyze(rows.where(condition))
    except (AnalysisException, ParseException) as error:
        raise InputError(
            f"{flag} {text!r} cannot be used: {root_cause(error).partition('; line')[0]}. Give a "
            f"condition in Spark SQL, such as \"day = '2026-01-02'\", on the columns "
            f"{listed(rows.columns)}."
        ) from None
    return condition


def mentions(condition: str, column: str) -> bool:
    """Whether the column's name stands in the condition, if only inside a string."""
    text = fold(condition.replace("``", "`"))
    return bool(re.search(rf"(?<!\w){re.escape(fold(column))}(?!\w)", text))


def filtered(table: InputTable, where: str, categorical: Sequence[str]) -> InputTable:
    """Keep the rows that meet the condition.

    In a text file, a column of numbers is compared as numbers, unless it holds categories.
    """
    df, text = table.df, table.text
    if not text.counts:
        return replace(table, df=df.where(parse_condition(df, where, "--where")))
    named = [name for name in text.counts if mentions(where, name)]
    for name in named:
        _refuse_other_dates(df, name, where)
    numbers = [n for n in named if text.is_quantity(n) and fold(n) not in map(fold, categorical)]
    for name in numbers:
        text.require_decimal_mark(name)
    cells = f"bwkm_{uuid.uuid4().hex}"
    typed = df.select(
        *(text.as_number(n).alias(n) if n in numbers else quoted(n) for n in df.columns),
        F.struct("*").alias(cells),
    )
    kept = typed.where(parse_condition(typed.drop(cells), where, "--where")).select(f"{cells}.*")
    # A bad cell in a row that is left out is no error. The decimal mark is the whole file's.
    return replace(table, df=kept, text=text.counted(kept, list(text.counts)))


def _refuse_other_dates(df: DataFrame, name: str, where: str) -> None:
    """Refuse to compare a date with text that spells dates in another way.

    Spark would compare 2026/01/02 with '2026-01-02' letter by letter.
    """
    if not re.search(rf"(?i)(?<!\w){re.escape(name)}{_COMPARED_TO_DATE}", where):
        return
    cell = quoted(name)
    if other := df.where(cell.rlike(r"\d") & ~cell.rlike(f"^{_ISO_DATE}")).select(cell).head():
        raise InputError(
            f"--where compares column {name!r} with a date, but it holds {other[0][:80]!r}, which "
            f"is not of the form 2026-01-02. Name its form, as in to_date({name}, 'dd/MM/yyyy')."
        )
