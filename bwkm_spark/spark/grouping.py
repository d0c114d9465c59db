"""A DataFrame's groups: counting them, and fitting the small ones, many to a task."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core import limits
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import check_whole
from bwkm_spark.model.groups.fitting import GroupFit
from bwkm_spark.model.groups.groups import RECORD
from bwkm_spark.model.groups.keys import Key, KeyColumns
from bwkm_spark.model.input import Input
from bwkm_spark.spark.categories import as_canonical, as_text, kind_of
from bwkm_spark.spark.columns import number_column
from bwkm_spark.spark.feature_columns import FeatureColumns, category_column
from bwkm_spark.spark.group_task import RESULT, FitGroups
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.frames import spark_schema
from bwkm_spark.spark.platform.session import described_job
from bwkm_spark.spark.platform.shipping import prepare_executors
from bwkm_spark.spark.platform.sizing import FEW_TASKS, cores_now

# A task gets at most about so many groups, which take it some seconds.
_TASK_GROUPS = 4000


@dataclass(frozen=True)
class GroupSize:
    rows: int
    values: int  # that its rows hold
    spellings: list[Key]  # of its key, in ascending order

    @property
    def fits_a_task(self) -> bool:
        return self.rows <= limits.GROUP_ROWS and self.values <= limits.GROUP_VALUES


@dataclass(frozen=True)
class GroupedRows:
    """A DataFrame, with the expressions for its keys and its features."""

    df: DataFrame
    spec: Input
    keys: list[tuple[Column, T.DataType]]
    columns: KeyColumns
    features: FeatureColumns

    @classmethod
    def of(cls, df: DataFrame, spec: Input, names: Sequence[str]) -> "GroupedRows":
        found = [category_column(df, name, "groupCols") for name in names]
        kinds = tuple(kind_of(kind) or "" for _, kind in found)
        types = tuple("string" if kind_of(t) == "text" else t.simpleString() for _, t in found)
        features = FeatureColumns.of(df, spec.features, spec.categorical)
        for name in (
            name for name, (own, _) in zip(names, found, strict=True) if own in features.columns
        ):
            raise InputError(f"Column {name!r} is in groupCols and is a feature. Keep it in one.")
        keys = [(F.col(column), kind) for column, kind in found]
        return cls(df, spec, keys, KeyColumns(tuple(names), kinds, types), features)

    def inputs(self) -> list[Column]:
        """Express a row's numbers as one array or Vector's struct, and then its categories."""
        numbers, texts = self.features.numbers(), self.features.categories()
        if numbers.is_vector:
            x = F.unwrap_udt(numbers.columns[0])
        else:
            x = numbers.array if numbers.names else F.array().cast("array<double>")
        return [x, *(as_text(*typed) for typed in texts)]

    def key_texts(self) -> list[Column]:
        return [as_text(*typed) for typed in self.keys]

    def _key_values(self) -> list[Column]:
        """Express the keys as text; but whole numbers are grouped and sorted sooner as they are."""
        return [
            c if isinstance(kind, T.IntegralType) else as_text(c, kind) for c, kind in self.keys
        ]

    def count(self, width: int) -> dict[Key, GroupSize]:
        """Count each group's rows, in one scan that reads little but the keys."""
        may_be_sparse = self.features.is_vector and width >= limits.SPARSE_FEATURES
        values = 2 * F.size(self.inputs()[0]["values"]) if may_be_sparse else F.lit(width)
        raw = self._key_values()
        names = [f"g{i}" for i in range(len(raw))]
        rows = self.df.select(*raw, values).toDF(*names, "values")
        counted = rows.groupBy(names).agg(
            F.count("*").alias("rows"), F.sum("values").alias("values")
        )
        texts = F.array(*(F.col(name).cast("string") for name in names)).alias("key")
        with described_job(self.df.sparkSession, "count the groups"):
            found = collect_arrow(
                counted.limit(limits.MAX_GROUPS + 1).select(texts, "rows", "values")
            )
        limits.check_groups(sum(map(len, found)), self.columns.names)
        sizes: dict[Key, GroupSize] = {}
        for batch in found:
            for spelt, count, held in zip(*batch.to_pydict().values(), strict=True):
                old = sizes.get(key := self.columns.canonical(spelt), GroupSize(0, 0, []))
                spellings = sorted(
                    [*old.spellings, tuple(spelt)], key=lambda own: [t or "" for t in own]
                )
                sizes[key] = GroupSize(old.rows + count, old.values + max(held or 0, 0), spellings)
        for j, name in enumerate(self.columns.names):
            if self.columns.kinds[j] == "integer":
                check_whole(name, self.columns.types[j], (key[j] for key in sizes), "groupCols")
        return sizes

    def are_in(self, spellings: Sequence[Key]) -> Column:
        """Test whether a row has one of these keys, in a way that a file's statistics can."""
        if len(spellings) > 1:  # by halves, since Spark's planner recurses
            half = len(spellings) // 2
            return self.are_in(spellings[:half]) | self.are_in(spellings[half:])
        test = F.lit(True)
        for (column, kind), text in zip(self.keys, spellings[0], strict=True):
            if isinstance(kind, T.IntegralType):
                test &= column.eqNullSafe(F.lit(text).cast(kind))
            else:
                test &= as_text(column, kind).eqNullSafe(F.lit(text))
        return test

    def fit_small(self, fit: GroupFit, width: int, sizes: Sequence[GroupSize]) -> pa.Table:
        """Fit each group that fits a task. A shuffle brings its rows together."""
        small, spark = [own for own in sizes if own.fits_a_task], self.df.sparkSession
        if not small:
            return RECORD.empty_table()
        large = [key for own in sizes if not own.fits_a_task for key in own.spellings]
        rows = self.df.where(~self.are_in(large)) if large else self.df
        pairs = zip(self._key_values(), self.columns.kinds, strict=True)
        keys = [
            F.nullif(as_canonical(text), F.lit("")) if kind == "text" else text
            for text, kind in pairs
        ]
        weights = (
            [number_column(self.df, self.spec.weight, "weightCol")[0]] if self.spec.weight else []
        )
        columns = [*keys, *self.inputs(), *(F.col(own).cast("double") for own in weights)]
        names = [f"c{i}" for i in range(len(columns))]
        needed = max(
            sum(own.values for own in small) / limits.GROUP_VALUES, len(small) / _TASK_GROUPS
        )
        cores = cores_now(spark) or FEW_TASKS
        tasks = min(cores * math.ceil(max(needed / cores, 1)), len(small))
        rows = rows.select(*columns).toDF(*names).repartition(tasks, *names[: len(keys)])
        kinds = tuple(kind_of(kind) or "" for _, kind in self.features.categories())
        task = FitGroups(fit, self.columns, width, kinds)
        prepare_executors(spark)
        with described_job(spark, f"fit {len(small):,} groups"):
            sorted_rows = rows.sortWithinPartitions(*names[: len(keys)])
            batches = collect_arrow(sorted_rows.mapInArrow(task, spark_schema(RESULT)))
        records = pa.concat_tables(
            [RESULT.empty_table(), *(pa.table(b).cast(RESULT) for b in batches)]
        )
        if problems := records["problem"].drop_null().to_pylist():
            raise InputError(min(problems))
        return records.select(RECORD.names)
