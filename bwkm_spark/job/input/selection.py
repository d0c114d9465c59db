"""Which columns are the features, and what the user should know about them."""

import logging
import math
import re
import unicodedata
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, NumericType, StringType, StructType

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.job.input.cells import VECTOR
from bwkm_spark.job.input.identifiers import ID_NAME, SAVED_INDEX, are_ids
from bwkm_spark.job.input.numbers import WORDS, Kind, TextColumns, is_total
from bwkm_spark.job.input.reading import Table
from bwkm_spark.job.input.vectors import as_vector
from bwkm_spark.spark.columns import is_numeric_list, missing_column, quoted
from bwkm_spark.spark.platform.sql import identifier

logger = logging.getLogger("bwkm_spark")


@dataclass(frozen=True)
class Selection:
    df: DataFrame  # all the input's columns, with numbers as numbers
    features: list[str]
    categorical: list[str]
    weight: str | None
    left_out: dict[str, str]  # name: reason
    texts: dict[str, str]  # for a column that became numbers, an extra one that has its text
    nested: list[str]  # struct fields that `df` has as extra columns

    @property
    def used(self) -> list[str]:
        return self.features + self.categorical

    def params(self) -> dict[str, Any]:
        single = len(self.features) == 1 and is_numeric_list(
            self.df.schema[self.features[0]].dataType
        )
        if single and self.categorical:
            raise InputError(
                f"Column {self.features[0]!r} holds vectors, which cannot stand beside "
                "--categorical. Name number columns with --columns, or leave out --categorical."
            )
        plain = {"featuresCols": self.features or None, "categoricalCols": self.categorical or None}
        return {
            **({"featuresCol": self.features[0]} if single else plain),
            "weightCol": self.weight,
        }

    def with_texts(self, rows: DataFrame) -> DataFrame:
        """Rows that came from `df`, without its extra columns, and with texts back in place."""
        own = [name for name in rows.columns if name not in [*self.texts.values(), *self.nested]]
        columns = [quoted(self.texts.get(name, name)).alias(name) for name in own]
        return rows.select(columns) if self.texts or self.nested else rows


def fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def match_column(name: str, columns: list[str], flag: str) -> str:
    """The column of this name, in any letter case."""
    matches = [c for c in columns if c == name] or [c for c in columns if fold(c) == fold(name)]
    if len(matches) > 1:
        raise InputError(f"{name!r} matches the columns {matches}. Spell it exactly in {flag}.")
    if not matches:
        raise missing_column(name, columns, f"Name the right ones with {flag}.")
    return matches[0]


def select(
    table: Table,
    names: list[str] | None,
    weight: str | None,
    decimal: str | None,
    keep_text: bool = False,
    categorical: Sequence[str] = (),
) -> Selection:
    """With `names` of None, the features are the numbers that have no other role."""
    df, nested = _with_fields(table, [*(names or []), *categorical, *filter(None, [weight])])
    weight = weight and match_column(weight, df.columns, "--weight-col")
    weights = [weight] if weight else []
    features = [match_column(name, df.columns, "--columns") for name in names or []]
    categories = [match_column(name, df.columns, "--categorical") for name in categorical]
    for flag, own in {"--columns": features, "--categorical": categories}.items():
        if len(set(own)) < len(own):
            raise InputError(f"{flag} names a column twice: {listed(own)}. Name each once.")
    features = [name for name in features if name not in categories]
    strings = [n for n in features + weights if isinstance(df.schema[n].dataType, StringType)]
    text = table.text or TextColumns.survey(df, strings)
    if unseen := [name for name in strings if name not in text.counts]:
        text = TextColumns.survey(df, [*text.counts, *unseen])
    if not df.columns or (text.counts and not any(text.counts.values())):
        raise InputError("The input has no rows. Check its path and its filters.")
    if names is None:
        features = _default_features(table, text, weights + categories, bool(categories))
        df, nested = _with_fields(table, features + categories + weights)
    vectors = [name for name in features if name in text.counts and text.mostly_vectors(name)]
    used = [name for name in features + weights if name in text.counts and name not in vectors]
    decimal = decimal or table.decimal or text.decimal_mark(used, table.separator)
    for name in used:
        text.require_numbers(name, decimal)
    converted = {n for n in text.counts if n in used or text.converts_safely(n, decimal)}
    converted -= {name for name in categories if name in converted and not text.is_whole(name)}
    values = {name: text.as_number(name, decimal) for name in converted}
    values |= {name: as_vector(name) for name in vectors}
    texts = {name: f"bwkm_{uuid.uuid4().hex}" for name in values if keep_text}
    typed = df.select(
        *(values[name].alias(name) if name in values else quoted(name) for name in df.columns),
        *(
            (quoted(name) if name in vectors else text.as_written(name, decimal)).alias(extra)
            for name, extra in texts.items()
        ),
    )
    for label in (name for name, kinds in text.counts.items() if kinds[Kind.TOTAL]):
        _refuse_totals(typed, label, [name for name in features if name in used][:20])
    left_out = {
        name: _reason(table, text, name) if names is None else "not chosen"
        for name in df.columns
        if name not in features + weights + categories
    }
    left_out |= {column.name: f"{column.type}, which Spark lacks" for column in table.unreadable}
    return Selection(typed, features, categories, weight, left_out, texts, nested)


def _with_fields(table: Table, names: list[str]) -> tuple[DataFrame, list[str]]:
    """The rows, with a column for each of these names that means a struct's field; and those."""
    df, own = table.df, set(map(fold, table.df.columns))
    wanted = {fold(name) for name in names} - own
    for column in table.unreadable:
        if any(f"{name}.".startswith(f"{fold(column.name)}.") for name in wanted):
            raise column.refusal()
    fields = {name: path for name, (path, _) in _fields_in(df.schema) if fold(name) in wanted}
    extra = (F.col(identifier(*path)).alias(name) for name, path in fields.items())
    return df.select("*", *extra) if fields else df, list(fields)


def _fields_in(
    struct: StructType, above: tuple[str, ...] = ()
) -> Iterator[tuple[str, tuple[tuple[str, ...], DataType]]]:
    """The fields inside structs, at any depth: each one's name, with its path and its type."""
    for field in struct:
        path = (*above, field.name)
        if above:
            yield ".".join(path), (path, field.dataType)
        if isinstance(field.dataType, StructType):
            yield from _fields_in(field.dataType, path)


def _refuse_totals(df: DataFrame, label: str, features: list[str]) -> None:
    """A spreadsheet's row of sums would become a cluster of its own."""
    if not features:
        return
    sums = df.groupBy(F.coalesce(is_total(quoted(label)), F.lit(False)))
    by_kind = {
        row[0]: row[1:]
        for row in sums.agg(*(F.sum(quoted(n).cast("double")) for n in features)).collect()
    }
    pairs = zip(features, by_kind.get(True, ()), by_kind.get(False, ()), strict=False)
    for name, total, others in pairs:
        if total and others and math.isclose(total, others, rel_tol=1e-4):
            raise InputError(
                f"The row marked as a total in column {label!r} holds {total:g} in column "
                f"{name!r}, the sum of the other rows. Remove that row."
            )


def _default_features(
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
    inner = {name: kind for name, (_, kind) in _fields_in(df.schema)}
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
        found = listed([f"{name!r} ({_reason(table, text, name)})" for name in kinds])
        raise InputError(
            f"The input has no numeric column, only {found}. Name the features with --columns "
            "or --categorical, or check --separator."
        )
    return vectors or numeric


def _is_saved_index(table: Table, name: str) -> bool:
    return name in table.nameless or bool(SAVED_INDEX.match(name))


def _are_ids(df: DataFrame, text: TextColumns, names: list[str]) -> bool:
    whole = [name for name in names if name in text.counts and text.is_whole(name)]
    return are_ids(df.withColumns({name: text.as_number(name, ".") for name in whole}), names)


def _refuse_vectors_in_text(df: DataFrame) -> None:
    """In a format that has arrays, a column of strings is read as vectors only on request."""
    strings = [quoted(f.name) for f in df.schema if isinstance(f.dataType, StringType)]
    for row in df.select(strings).take(20) if strings else []:
        for name, cell in row.asDict().items():
            if re.match(VECTOR, cell or "") and "," in cell.replace(" ", ","):
                raise InputError(
                    f"Column {name!r} holds vectors as text, such as {cell[:40]!r}, and there are "
                    f"no numbers but ids. Pass --columns {name}, or name other features."
                )


def _reason(table: Table, text: TextColumns, name: str) -> str:
    if _is_saved_index(table, name):
        return "a saved index"
    if name not in text.counts:
        return str(table.df.schema[name].dataType.simpleString())[:40]
    if text.mostly_vectors(name):
        return "vectors"
    if not text.words(name):
        return "empty"
    if not text.numbers(name):
        return "text"
    example = text.example(name, *WORDS)
    return f"{text.numbers(name):,} numbers, but mostly text such as {example!r}"


def announce_features(selection: Selection) -> None:
    if selection.features:
        logger.info("using %d column(s): %s", len(selection.features), listed(selection.features))
    if selection.categorical:
        logger.info("using as categories: %s", listed(selection.categorical))


def left_out_of(selection: Selection, most: int = 12) -> str:
    return listed([f"{name} ({why})" for name, why in selection.left_out.items()], most)


def announce(selection: Selection) -> None:
    announce_features(selection)
    if selection.weight:
        logger.info("weights: %s", selection.weight)
    if selection.left_out:
        logger.info("leaving out: %s", left_out_of(selection))
