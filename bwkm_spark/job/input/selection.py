"""Which columns are the features, and what the user should know about them."""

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
from bwkm_spark.job.input.defaults import default_features, fields_in
from bwkm_spark.job.input.reading import InputTable
from bwkm_spark.job.input.text.vectors import as_vector
from bwkm_spark.spark.columns import is_numeric_list, missing_column, quoted
from bwkm_spark.spark.platform.sql import identifier


@dataclass(frozen=True)
class Selection:
    df: DataFrame  # all the input's columns, with numbers as numbers
    features: list[str]
    categorical: list[str]
    keys: list[str]  # of the groups
    weight: str | None
    left_out: dict[str, str]  # name: reason
    texts: dict[str, str]  # for a column that became numbers, an extra one that has its text
    nested: list[str]  # struct fields that `df` has as extra columns
    is_from_text: bool  # so that its cells may be as someone typed them

    def describe_left_out(self) -> str:
        return listed([f"{name} ({why})" for name, why in self.left_out.items()], 60)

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
    table: InputTable,
    names: list[str] | None,
    weight: str | None,
    keep_text: bool = False,
    categorical: Sequence[str] = (),
    profiled: Sequence[str] = (),
    group_by: Sequence[str] = (),
) -> Selection:
    """Choose the columns, and convert those of text to numbers or vectors.

    With `names` of None, the features are the numbers that have no other role.
    """
    others = [*categorical, *group_by, *profiled, *filter(None, [weight])]
    df, nested = _with_fields(table, [*(names or []), *others])
    weight = weight and match_column(weight, df.columns, "--weight-col")
    weights = [weight] if weight else []
    features = [match_column(name, df.columns, "--columns") for name in names or []]
    categories = [match_column(name, df.columns, "--categorical") for name in categorical]
    keys = [match_column(name, df.columns, "--group-by") for name in group_by]
    for flag, own in {
        "--columns": features,
        "--categorical": categories,
        "--group-by": keys,
    }.items():
        if len(set(own)) < len(own):
            raise InputError(f"{flag} names a column twice: {listed(own)}. Name each once.")
    features = [name for name in features if name not in categories]
    reasons: dict[str, str] = {}
    if names is None:
        features, reasons = default_features(table, weights + categories + keys, bool(categories))
        df, nested = _with_fields(table, features + others)
    text = table.text
    strings = [n for n in features + weights if isinstance(df.schema[n].dataType, StringType)]
    if unseen := [name for name in strings if name not in text.counts]:
        text = text.counted(df, [*text.counts, *unseen])
    vectors = [name for name in strings if text.mostly_vectors(name)]
    numbers = [name for name in strings if name not in vectors]
    described = (match_column(name, df.columns, "--profile") for name in profiled)
    numbers += [
        n for n in described if n in text.counts and text.is_quantity(n) and n not in categories
    ]
    for name in numbers:
        text.require_numbers(name)
    codes = [name for name in categories + keys if name in text.counts and text.is_whole(name)]
    values = {name: text.as_number(name) for name in numbers + codes}
    values |= {name: as_vector(name) for name in vectors}
    texts = {name: f"bwkm_{uuid.uuid4().hex}" for name in values if keep_text}
    copies = {
        extra: quoted(name) if name in vectors else text.as_written(name)
        for name, extra in texts.items()
    }
    typed = df.withColumns(values | copies) if values else df
    left_out = {
        name: reasons.get(name, "not chosen")
        for name in df.columns
        if name not in features + weights + categories + keys
    }
    left_out |= {column.name: f"{column.type}, which Spark lacks" for column in table.unreadable}
    return Selection(
        typed, features, categories, keys, weight, left_out, texts, nested, bool(table.text.counts)
    )


def _with_fields(table: InputTable, names: list[str]) -> tuple[DataFrame, list[str]]:
    """The rows, with a column for each of these names that means a struct's field; and those."""
    df, own = table.df, set(map(fold, table.df.columns))
    wanted = {fold(name) for name in names} - own
    for column in table.unreadable:
        if any(f"{name}.".startswith(f"{fold(column.name)}.") for name in wanted):
            raise column.refusal()
    fields = {name: path for name, (path, _) in fields_in(df.schema) if fold(name) in wanted}
    extra = (F.col(identifier(*path)).alias(name) for name, path in fields.items())
    return df.select("*", *extra) if fields else df, list(fields)


def announce(selection: Selection, with_others: bool) -> None:
    """Log the columns that are used, and on request those that are left out."""
    lines = {
        f"using {len(selection.features)} column(s)": listed(selection.features),
        "using as categories": listed(selection.categorical),
        "grouping by": listed(selection.keys),
        "weights": with_others and selection.weight,
        "leaving out": with_others and selection.describe_left_out(),
    }
    for title, columns in lines.items():
        if columns:
            logger.info("%s: %s", title, columns)
