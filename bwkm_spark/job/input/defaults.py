"""Which columns are the features when none are named: numbers or vectors, but no mere ids."""

import re
from collections.abc import Iterator

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, IntegralType, NumericType, StringType, StructType

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.log import logger
from bwkm_spark.job.input.cells import VECTOR
from bwkm_spark.job.input.numbers import WORDS, TextColumns
from bwkm_spark.job.input.reading import Table
from bwkm_spark.report.cautions import ID_NAME, SAVED_INDEX
from bwkm_spark.spark.columns import is_numeric_list, quoted

# Measurements this close together would hold this many equal pairs by chance.
_EXPECTED_REPEATS = 10
# No count or amount spreads this widely, but hashes and generated keys do.
_KEY_SPAN = 2**32


def default_features(
    table: Table, text: TextColumns, taken: list[str], has_categories: bool
) -> list[str]:
    """The number columns; or the one column of vectors, if the only numbers are ids."""
    for column in table.unreadable:
        if column.holds_numbers:
            raise column.refusal()
    df = table.df
    kinds = {field.name: field.dataType for field in df.schema if field.name not in taken}
    numeric = [
        name
        for name, kind in kinds.items()
        if isinstance(kind, NumericType) or (name in text.counts and text.mostly_numbers(name))
        if not _is_saved_index(table, name)
    ]
    inner = {name: kind for name, (_, kind) in fields_in(df.schema)}
    vectors = [
        name
        for name, kind in kinds.items()
        if is_numeric_list(kind) or (name in text.counts and text.mostly_vectors(name))
    ]
    vectors = vectors or [name for name, kind in inner.items() if is_numeric_list(kind)]
    if vectors and (has_categories or (numeric and not _are_ids(df, text, numeric))):
        logger.warning(
            "Column %r holds vectors, which are left out in favour of %s. To cluster the vectors, "
            "pass --columns %s",
            vectors[0],
            listed(numeric) or "the categories",
            vectors[0],
        )
        return numeric
    if len(vectors) > 1:
        raise InputError(
            f"The input has several vector columns: {listed([*map(repr, vectors)])}. Name the one "
            "to cluster with --columns."
        )
    if not (vectors or has_categories) and all(map(ID_NAME.search, numeric)):
        _refuse_vectors_in_text(df)
    if not (numeric or vectors or has_categories):
        found = listed([f"{name!r} ({reason_left_out(table, text, name)})" for name in kinds])
        raise InputError(
            f"The input has no numeric column, only {found}. Name the features with --columns "
            "or --categorical, or check --separator."
        )
    return vectors or numeric


def _is_saved_index(table: Table, name: str) -> bool:
    return name in table.nameless or bool(SAVED_INDEX.match(name))


def _refuse_vectors_in_text(df: DataFrame) -> None:
    """Refuse strings that look like vectors. Beside true arrays, they are read only on request."""
    strings = [quoted(f.name) for f in df.schema if isinstance(f.dataType, StringType)]
    for row in df.select(strings).take(20) if strings else []:
        for name, cell in row.asDict().items():
            if re.match(VECTOR, cell or "") and "," in cell.replace(" ", ","):
                raise InputError(
                    f"Column {name!r} holds vectors as text, such as {cell[:40]!r}, and there are "
                    f"no numbers but ids. Pass --columns {name}, or name other features."
                )


def reason_left_out(table: Table, text: TextColumns, name: str) -> str:
    if _is_saved_index(table, name):
        return "a saved index"
    if name not in text.counts:
        return str(table.df.schema[name].dataType.simpleString())[:40]
    if text.mostly_vectors(name):
        return "vectors"
    if text.mostly_numbers(name):
        return "an id"
    if not text.words(name):
        return "empty"
    if not text.numbers(name):
        return "text"
    example = text.example(name, *WORDS)
    return f"{text.numbers(name):,} numbers, but mostly text such as {example!r}"


def fields_in(
    struct: StructType, above: tuple[str, ...] = ()
) -> Iterator[tuple[str, tuple[tuple[str, ...], DataType]]]:
    """The fields inside structs, at any depth: each one's name, with its path and its type."""
    for field in struct:
        path = (*above, field.name)
        if above:
            yield ".".join(path), (path, field.dataType)
        if isinstance(field.dataType, StructType):
            yield from fields_in(field.dataType, path)


def _are_ids(df: DataFrame, text: TextColumns, names: list[str]) -> bool:
    """Whether all these columns are ids: by name, or as whole numbers that never repeat."""
    whole = [name for name in names if name in text.counts and text.is_whole(name)]
    df = df.withColumns({name: text.as_number(name, ".") for name in whole})
    unnamed = [name for name in names if not ID_NAME.search(name)]
    if not all(isinstance(df.schema[name].dataType, IntegralType) for name in unnamed):
        return False
    return all(_never_repeats(df, name) for name in unnamed)


def _never_repeats(df: DataFrame, name: str) -> bool:
    column = quoted(name)
    figures = F.count("*"), F.count_distinct(column), F.min(column), F.max(column)
    rows, different, low, high = df.agg(*figures).collect()[0]
    if not rows or different < rows:
        return False
    span = high - low + 1
    return bool(span == rows or rows**2 > 2 * _EXPECTED_REPEATS * span or span > _KEY_SPAN)
