"""The feature columns as Spark expressions, from the user's values to packed rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pyspark.ml.functions import vector_to_array
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import MISSING_VALUE
from bwkm_spark.core.limits import MAX_FEATURES
from bwkm_spark.core.rows import Space
from bwkm_spark.core.rows.refusals import BLANK
from bwkm_spark.spark.categories import coded, kind_of
from bwkm_spark.spark.columns import is_numeric_list, is_vector, number_column, resolve
from bwkm_spark.spark.platform.session import described_job, input_error

_SMALL_INTEGERS = (T.BooleanType, T.ByteType, T.ShortType, T.IntegerType)


# Each step on a Column takes a millisecond or two, so columns stay names for as long as they can.
ColumnOrName = Column | str
# From so many columns of one type on, one cast of their array is quicker to plan than one of each.
_MANY_COLUMNS = 24


def as_column(column: ColumnOrName) -> Column:
    return F.col(column) if isinstance(column, str) else column


def category_column(df: DataFrame, name: str, param: str) -> tuple[str, T.DataType]:
    column, field = resolve(df, name, param)
    if not kind_of(field.dataType):
        raise InputError(
            f"Column {name!r} in {param} has type {field.dataType.simpleString()}, and "
            "text, a whole number or a boolean is needed. Cast it to a string, or leave it out."
        )
    return column, field.dataType


def _or_missing(value: ColumnOrName) -> Column:
    missing = F.lit(MISSING_VALUE)
    return F.coalesce(F.nanvl(as_column(value).cast("double"), missing), missing)


@dataclass(frozen=True)
class FeatureColumns:
    """Several number columns and then categorical ones, or one column of vectors or arrays."""

    names: tuple[str, ...]
    columns: tuple[ColumnOrName, ...]
    kinds: tuple[T.DataType, ...]
    categorical: int = 0  # so many of the last columns, until they are packed
    is_sparse: bool = False  # Vectors travel as they are stored
    wrong_length: str = ""  # the error for a Vector that is too long to make dense, once packed

    @classmethod
    def of(
        cls, df: DataFrame, features: str | Sequence[str], categorical: Sequence[str] = ()
    ) -> "FeatureColumns":
        if not isinstance(features, str):
            found = [number_column(df, name, "featuresCols") for name in features]
            found += [category_column(df, name, "categoricalCols") for name in categorical]
            columns, kinds = zip(*found, strict=True)
            names = (*features, *categorical)
            return cls(names, columns, kinds, categorical=len(categorical))
        column, field = resolve(df, features, "featuresCol, or featuresCols for plain columns,")
        if not is_numeric_list(field.dataType):
            raise InputError(
                f"Column {features!r} in featuresCol has type {field.dataType.simpleString()}, and "
                "a Vector or an array of numbers is needed. Name number columns in featuresCols."
            )
        return cls((features,), (column,), (field.dataType,))

    @property
    def is_plain(self) -> bool:
        return not any(map(is_numeric_list, self.kinds[:1]))

    @property
    def is_vector(self) -> bool:
        return any(map(is_vector, self.kinds[:1]))

    def numbers(self) -> "FeatureColumns":
        if not self.categorical:
            return self
        n = len(self.names) - self.categorical
        return FeatureColumns(self.names[:n], self.columns[:n], self.kinds[:n])

    def categories(self) -> list[tuple[Column, T.DataType]]:
        pairs = list(zip(self.columns, self.kinds, strict=True))[len(self.numbers().names) :]
        return [(as_column(column), kind) for column, kind in pairs]

    def packed(self, space: Space, imputes: bool) -> "FeatureColumns":
        """Express the space's packed rows: with missing numbers marked, and categories as codes."""
        numbers = self.numbers()
        if space.vector_column:
            numbers = replace(numbers, wrong_length=space.wrong_length(BLANK))
        if imputes:
            numbers = numbers._with_missing_marked(space.width)
        if not self.categorical:
            return replace(numbers, is_sparse=numbers.is_vector and not space.dense_features)
        names = self.names[len(numbers.names) :]
        codes = [
            coded(*column, known, name if space.refuses_unseen else None)
            for column, known, name in zip(
                self.categories(), space.steps.categories, names, strict=True
            )
        ]
        kinds = (*numbers.kinds, *[T.IntegerType()] * len(codes))
        return FeatureColumns(self.names, (*numbers.columns, *codes), kinds)

    def _with_missing_marked(self, width: int) -> "FeatureColumns":
        """Mark each missing number, and all of a null or empty vector, as MISSING_VALUE."""
        if self.is_plain:
            columns = tuple(map(_or_missing, self.columns))
            return replace(self, columns=columns, kinds=(T.DoubleType(),) * len(columns))
        whole = F.array_repeat(F.lit(MISSING_VALUE), width)
        column = F.when(self.size() > 0, F.transform(self.array, _or_missing)).otherwise(whole)
        return replace(self, columns=(column,), kinds=(T.ArrayType(T.DoubleType()),))

    @property
    def transit_type(self) -> str:
        """The type of the values of `array`: the narrowest that loses nothing."""
        kinds = [getattr(kind, "elementType", kind) for kind in self.kinds]
        if all(isinstance(kind, _SMALL_INTEGERS) for kind in kinds):
            return "int"
        return "float" if all(isinstance(kind, T.FloatType) for kind in kinds) else "double"

    @property
    def value_bytes(self) -> int:
        return 8 if self.transit_type == "double" else 4

    def cast(self, type_name: str) -> list[ColumnOrName]:
        """Cast those of the plain columns that have another type."""
        pairs = zip(self.columns, self.kinds, strict=True)
        return [
            c if k.simpleString() == type_name else as_column(c).cast(type_name) for c, k in pairs
        ]

    @cached_property
    def array(self) -> Column:
        """The features as one array, or as a Vector's own struct."""
        column, kind, transit = as_column(self.columns[0]), self.kinds[0], self.transit_type
        if self.is_sparse:
            return F.unwrap_udt(column)
        if len(self.kinds) > _MANY_COLUMNS and len(set(self.kinds)) == 1:
            return F.array(*self.columns).cast(f"array<{transit}>")
        if self.is_plain:
            return F.array(*self.cast(transit))
        if isinstance(kind, T.ArrayType):
            return column.cast(f"array<{transit}>")
        vector = F.unwrap_udt(column)
        before, _, after = map(F.lit, self.wrong_length.partition(BLANK))
        too_long = input_error(before, vector["size"].cast("string"), after)
        return (
            F.when(vector["type"] == 1, vector["values"])
            .when(vector["size"] > MAX_FEATURES, too_long)
            .when(vector["type"] == 0, vector_to_array(column))
        )

    def size(self) -> Column:
        """Compute each row's length, without making a sparse vector dense."""
        column = self.columns[0]
        if not is_vector(self.kinds[0]):
            return F.size(column)
        return _size(F.unwrap_udt(column))

    def first_length(self, df: DataFrame) -> int:
        """Find the length of the first vector that is not empty, if there is one."""
        lengths = df.where(self.is_present()).select(self.size().alias("length"))
        with described_job(df.sparkSession, "find the vector length"):
            first = lengths.where("length > 0").head() or lengths.head()
        return int(first[0]) if first else 1

    def is_present(self) -> Column:
        return as_column(self.columns[0]).isNotNull()

    def non_zeros(self) -> Column:
        return F.size(F.array_remove(F.unwrap_udt(self.columns[0])["values"], 0.0))

    def hash(self, seed: int, x: Column) -> Column:
        """Hash what `array` gave, as core.rows.points.row_hashes does."""
        if not self.is_sparse:
            return row_hash(seed, [x.cast("array<double>")])
        values, indices = x["values"], x["indices"]

        def cell(j: Column, value: Column) -> Column:
            return F.when(value != 0, row_hash(seed, [j.cast("double"), value])).otherwise(0)

        cells = F.when(x["type"] == 0, F.zip_with(indices, values, cell))
        cells = cells.otherwise(F.transform(values, lambda value, j: cell(j, value)))
        whole = F.aggregate(cells, row_hash(seed, []), lambda a, b: a.bitwiseXOR(b))
        return F.coalesce(whole, F.lit(0))  # a null row is not an empty one, and has a hash too


def _size(vector: Column) -> Column:
    return F.when(vector["type"] == 1, F.size(vector["values"])).otherwise(vector["size"])


def row_hash(seed: int, values: Sequence[ColumnOrName]) -> Column:
    """Hash doubles, or an array of them, as core.rows.points.row_hashes does."""
    return F.xxhash64(F.lit(signed_seed(seed)).cast("long"), *values)


def signed_seed(seed: int) -> int:
    """Wrap a seed of any size into a Java long."""
    return (seed + 2**63) % 2**64 - 2**63


def is_sound(vector: Column, length: int) -> Column:
    """Test that a Vector's struct has this length, and no NaN or infinity. Null means no."""
    values, infinity = vector["values"], F.lit(float("inf"))
    # Spark orders NaN above infinity.
    is_finite = (F.array_max(values) < infinity) & (F.array_min(values) > -infinity)
    return ((F.size(values) == 0) | is_finite) & (_size(vector) == length)
