"""Which columns are the features, and what the user should know about them."""

import math
import unicodedata
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.log import logger
from bwkm_spark.job.input.defaults import default_features, fields_in, reason_left_out
from bwkm_spark.job.input.numbers import Kind, TextColumns, is_total
from bwkm_spark.job.input.reading import Table
from bwkm_spark.job.input.vectors import as_vector
from bwkm_spark.spark.columns import is_numeric_list, missing_column, quoted
from bwkm_spark.spark.platform.sql import identifier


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
        """Drop the extra columns from rows that came from `df`, and put the texts back in place."""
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
    """Choose the columns, and convert those of text to numbers or vectors.

    With `names` of None, the features are the numbers that have no other role.
    """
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
        features = default_features(table, text, weights + categories, bool(categories))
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
        name: reason_left_out(table, text, name) if names is None else "not chosen"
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
    fields = {name: path for name, (path, _) in fields_in(df.schema) if fold(name) in wanted}
    extra = (F.col(identifier(*path)).alias(name) for name, path in fields.items())
    return df.select("*", *extra) if fields else df, list(fields)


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
