"""The two queries of a profile. Spark's aggregations spill, so no memory grows with the rows."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pyspark.sql import Column, DataFrame, Row, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features.categories import NULL
from bwkm_spark.model.profile import ALL, FEWEST_ROWS, Frequency, Profile, Quartiles, telling
from bwkm_spark.spark.categories import as_text, kind_of
from bwkm_spark.spark.columns import quoted, resolve
from bwkm_spark.spark.platform.session import described_job

NUMBER, CATEGORY, TEXT = "number", "category", "text"
# Strings of more words than this, on average, are a text however often they repeat.
_SENTENCE_WORDS = 4
# So are strings of this many, if they seldom repeat.
_PHRASE_WORDS = 2
# Shorter words are nearly all such as "of" and "a".
_WORD = r"([\p{L}\p{M}\p{N}]{3,})"
# Of a cluster's words, so many reach the driver, which ranks them.
_CANDIDATES = 100
# A profile keeps so many words or categories for each cluster.
_KEPT = 10
_QUARTILES = 0.25, 0.5, 0.75
# A total has shares if it is at least this share of the sum of the values' sizes.
_UNCANCELLED = 0.5
# The place of the cell that each row has, to be counted by.
_ROW = -1


@dataclass(frozen=True)
class Profiled:
    """A column to profile."""

    name: str
    path: str  # as F.col takes it
    type: T.DataType
    kind: str  # NUMBER, CATEGORY or TEXT; empty for strings that have not been read yet
    scale: int | None = None  # the power of ten nearest to a number's deviation, if it has one

    @classmethod
    def of(cls, df: DataFrame, name: str, param: str, categorical: Collection[str]) -> "Profiled":
        path, field = resolve(df, name, param)
        own = field.dataType
        if isinstance(own, T.ArrayType) and kind_of(own.elementType) == "text":
            return cls(name, path, own, TEXT)
        if not kind_of(own):
            raise InputError(
                f"Column {name!r} in {param} has type {own.simpleString()}. A number, a boolean, "
                "a string or an array of strings is needed. Cast it, or leave it out."
            )
        is_category = kind_of(own) == "boolean" or name.lower() in map(str.lower, categorical)
        kind = CATEGORY if is_category else "" if kind_of(own) == "text" else NUMBER
        return cls(name, path, own, kind)

    @property
    def number(self) -> Column:
        """The finite values. Spark orders NaN above infinity."""
        value = F.col(self.path).cast("double")
        return F.when(F.abs(value) < math.inf, value)

    def survey(self) -> Column:
        """Aggregate what decides how the column is counted."""
        if self.kind == NUMBER:
            return F.struct(F.stddev_pop(self.number).alias("deviation"))
        text = F.nullif(F.trim(F.col(self.path)), F.lit(""))
        return F.struct(
            F.avg(F.regexp_count(text, F.lit(r"\S+"))).alias("words"),
            F.count(text).alias("rows"),
            F.approx_count_distinct(text).alias("different"),
        )

    def surveyed(self, found: Row) -> "Profiled":
        if self.kind == NUMBER:
            deviation = found.deviation if (found.deviation or 0) < math.inf else 1e300
            return replace(self, scale=round(math.log10(deviation)) if deviation else None)
        repeats = found.rows >= FEWEST_ROWS * found.different
        words = found.words or 0
        is_text = words > _SENTENCE_WORDS or (words >= _PHRASE_WORDS and not repeats)
        return replace(self, kind=TEXT if is_text else CATEGORY)

    def cells(self, place: int) -> Column:
        """List what a row adds to the counts: its number, its category, or each of its words."""
        column = F.col(self.path)
        if self.kind == NUMBER:
            return F.array(_cell(place, number=self.number, rounded=self._rounded()))
        if self.kind == CATEGORY:
            text = F.nullif(F.trim(as_text(column, self.type)), F.lit(""))
            return F.array(_cell(place, text=text))
        if not isinstance(self.type, T.ArrayType):
            column = F.regexp_extract_all(F.lower(column), F.lit(_WORD))
        words = F.coalesce(F.array_distinct(F.array_compact(column)), F.array())
        return F.transform(words, lambda word: _cell(place, text=word))

    def _rounded(self) -> Column:
        """Round to three digits, or to about a hundredth of the deviation if that is finer.

        Counts of such values give the same quartiles on any partitioning, as a sketch would not.
        """
        if self.scale is None:
            return self.number
        size = F.least(F.floor(F.log10(F.abs(self.number))), F.lit(self.scale))
        step = F.pow(F.lit(10.0), F.greatest(size - 2, F.lit(-300)))
        return F.rint(self.number / step) * step


def _cell(place: int, **given: Column) -> Column:
    kinds = {"text": "string", "rounded": "double", "number": "double"}
    fields = (given.get(name, F.lit(None)).cast(kind).alias(name) for name, kind in kinds.items())
    return F.struct(F.lit(place).alias("place"), *fields)


def profile_of(
    df: DataFrame, scored: DataFrame, cluster: str, k: int, columns: Sequence[Profiled]
) -> Profile:
    """Survey the columns in one pass over `df`, and count their values in one over `scored`."""
    with described_job(df.sparkSession, "profile"):
        if unread := [own for own in columns if own.kind in (NUMBER, "")]:
            figures = df.agg(*(own.survey() for own in unread)).collect()[0]
            read = {own.name: own.surveyed(row) for own, row in zip(unread, figures, strict=True)}
            columns = [read.get(own.name, own) for own in columns]
        found = _leading(_counted(scored, cluster, columns), columns).collect()
    by_place: dict[int, dict[int, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in sorted(found, key=lambda row: (row.cluster, row.rank)):
        by_place[row.place][row.cluster].append(row)
    sizes = {i: rows[0].rows for i, rows in by_place[_ROW].items()}
    every = np.array([sizes.get(i, 0) for i in range(k)])
    profile = Profile(every, [own.name for own in columns], {}, {}, {})
    for place, own in enumerate(columns):
        if own.kind == NUMBER:
            profile.numbers[own.name] = _quartiles(by_place[place])
        else:
            table = profile.words if own.kind == TEXT else profile.categories
            table[own.name] = _frequencies(by_place[place], sizes, own.kind)
    return profile


def _counted(scored: DataFrame, cluster: str, columns: Sequence[Profiled]) -> DataFrame:
    """Count the rows that have each value, in each cluster and in ALL."""
    cells = F.concat(F.array(_cell(_ROW)), *(own.cells(i) for i, own in enumerate(columns)))
    rows = scored.select(quoted(cluster).alias("cluster"), F.inline(cells))
    keys = "cluster", "place", "text", "rounded"
    sums = F.sum("number").alias("total"), F.sum(F.abs("number")).alias("size")
    counted = rows.groupBy(*keys).agg(F.count("*").alias("rows"), *sums)
    twice = counted.where("cluster IS NOT NULL").withColumn(
        "cluster", F.explode(F.array("cluster", F.lit(ALL)))
    )
    return twice.groupBy(*keys).agg(
        *(F.sum(name).alias(name) for name in ("rows", "total", "size"))
    )


def _leading(counted: DataFrame, columns: Sequence[Profiled]) -> DataFrame:
    """Keep the numbers at the quartiles, and the first values that enough rows share."""

    def is_of(kind: str) -> Column:
        return F.col("place").isin([i for i, own in enumerate(columns) if own.kind == kind])

    rows, rounded = F.col("rows"), F.col("rounded")
    is_shown = (rows >= FEWEST_ROWS) | (F.col("place") == _ROW)
    counted = counted.where(F.when(is_of(NUMBER), rounded.isNotNull()).otherwise(is_shown))
    overall = F.max(rows).over(Window.partitionBy("place", "text", "rounded"))
    counted = counted.withColumn("overall", overall)
    # A word counts by how many of the cluster's rows have it, and by how few others do.
    merit = F.when(is_of(TEXT), rows / F.col("overall") * rows).otherwise(rows)
    whole = Window.partitionBy("cluster", "place")
    in_order = whole.orderBy(rounded, -merit, "text")
    ranked = counted.select(
        *("cluster", "place", "text", "rounded", "rows", "overall"),
        F.row_number().over(in_order).alias("rank"),
        F.sum(rows).over(in_order).alias("so_far"),
        *(F.sum(name).over(whole).alias(f"all_{name}") for name in ("rows", "total", "size")),
    )
    reached, before = (
        count / F.col("all_rows") for count in (F.col("so_far"), F.col("so_far") - rows)
    )
    is_quartile = F.greatest(*((before < share) & (reached >= share) for share in _QUARTILES))
    most = F.when(is_of(TEXT), _CANDIDATES).otherwise(_KEPT)
    return ranked.where(F.when(is_of(NUMBER), is_quartile).otherwise(F.col("rank") <= most))


def _quartiles(by_cluster: dict[int, list[Row]]) -> dict[int, Quartiles]:
    found = {}
    for i, rows in by_cluster.items():
        count, everyone = rows[0].all_rows, by_cluster[ALL][0]
        if count >= FEWEST_ROWS:
            values = (next(r.rounded for r in rows if r.so_far / count >= q) for q in _QUARTILES)
            q1, median, q3 = (float(f"{value:.15g}") for value in values)
            has_shares = abs(everyone.all_total) > _UNCANCELLED * everyone.all_size
            share = rows[0].all_total / everyone.all_total if has_shares else math.nan
            # The last digits of a sum depend on the order of its additions.
            found[i] = Quartiles(count, q1, median, q3, round(share, 9))
    return found


def _frequencies(
    by_cluster: dict[int, list[Row]], sizes: dict[int, int], kind: str
) -> dict[int, list[Frequency]]:
    found = {}
    for i, rows in by_cluster.items():
        values = [
            Frequency(row.text or NULL, row.rows, row.rows / sizes[i], row.overall / sizes[ALL])
            for row in rows
            if row.text or kind == CATEGORY
        ]
        found[i] = telling(values, sizes[i], sizes[ALL])[:_KEPT] if kind == TEXT else values
    return found
