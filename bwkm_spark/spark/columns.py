"""The user's feature and weight columns, as Spark expressions of a known shape."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pyspark.errors import AnalysisException
from pyspark.ml.functions import vector_to_array
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.limits import MAX_FEATURES
from bwkm_spark.core.rows import MISSING_VALUE, Refusals, Space
from bwkm_spark.spark.categories import coded, kind_of
from bwkm_spark.spark.platform.session import input_error

_SMALL_INTEGERS = (T.BooleanType, T.ByteType, T.ShortType, T.IntegerType)


# Each step on a Column takes a millisecond or two, so columns stay names for as long as they can.
ColumnOrName = Column | str
_MANY_COLUMNS = 24


def as_column(column: ColumnOrName) -> Column:
    return F.col(column) if isinstance(column, str) else column


def quoted(name: str) -> Column:
    """The top-level column of exactly this name, dots and all."""
    return F.col(_in_backticks(name))


def _in_backticks(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def behind_filters(value: Column) -> Column:
    """Keep Spark from computing a value on rows that a join or a filter below has removed.

    It pushes a filter on a plain column down past those, with the column's expression in it. It
    pushes no filter on a generator's output, and still pushes all the others.
    """
    return F.explode_outer(F.array(value))


def is_number(kind: T.DataType) -> bool:
    return isinstance(kind, (T.NumericType, T.BooleanType))


def is_vector(kind: T.DataType) -> bool:
    return type(kind).__name__ == "VectorUDT"


def is_numeric_list(kind: T.DataType) -> bool:
    return is_vector(kind) or (isinstance(kind, T.ArrayType) and is_number(kind.elementType))


def missing_column(name: str, columns: Sequence[str], remedy: str) -> InputError:
    close = difflib.get_close_matches(name, columns, n=1)
    shown = listed([*map(repr, columns)], 20)
    hint = f"Did you mean {close[0]!r}?" if close else remedy
    return InputError(f"The input has no column {name!r}. Its columns are {shown}. {hint}")


def resolve(df: DataFrame, name: str, param: str) -> tuple[str, T.StructField]:
    """Find a column or a struct's field. Returns its name as F.col takes it, and its field."""
    fields = df.schema.fields
    matches = [f for f in fields if f.name == name] or [
        f for f in fields if f.name.lower() == name.lower()
    ]
    if len(matches) > 1:
        raise InputError(
            f"The input has {len(matches)} columns named {name!r}. Rename or drop one."
        )
    if matches:
        return _in_backticks(matches[0].name), matches[0]
    if "." in name or "`" in name:  # a struct's field, or a name that is already quoted
        try:
            return name, df.select(F.col(name)).schema.fields[0]
        except AnalysisException:
            pass
    raise missing_column(name, df.columns, f"Set {param} to the right name.")


def has_column(df: DataFrame, name: str) -> bool:
    try:
        resolve(df, name, "")
    except InputError:
        return False
    return True


def number_column(df: DataFrame, name: str, param: str) -> tuple[str, T.DataType]:
    column, field = resolve(df, name, param)
    if not is_number(field.dataType):
        may_be_category = param == "featuresCols" and kind_of(field.dataType)
        remedy = "Name it in categoricalCols, cast it" if may_be_category else "Cast it"
        raise InputError(
            f"Column {name!r} in {param} has type {field.dataType.simpleString()}, and a number "
            f"or boolean is needed. {remedy}, or leave it out."
        )
    return column, field.dataType


def _category_column(df: DataFrame, name: str) -> tuple[str, T.DataType]:
    column, field = resolve(df, name, "categoricalCols")
    if not kind_of(field.dataType):
        raise InputError(
            f"Column {name!r} in categoricalCols has type {field.dataType.simpleString()}, and "
            "text, a whole number or a boolean is needed. Cast it to a string, or leave it out."
        )
    return column, field.dataType


def _or_missing(value: ColumnOrName) -> Column:
    missing = F.lit(MISSING_VALUE)
    return F.coalesce(F.nanvl(as_column(value).cast("double"), missing), missing)


@dataclass(frozen=True)
class Features:
    """Several number columns and then categorical ones, or one column of vectors or arrays."""

    names: tuple[str, ...]
    columns: tuple[ColumnOrName, ...]
    kinds: tuple[T.DataType, ...]
    length: int | None  # if the schema tells
    sparse: bool = False  # Vectors travel as they are stored
    categorical: int = 0  # so many of the last columns, until `for_space` encodes them

    @classmethod
    def of(
        cls, df: DataFrame, features: str | Sequence[str], categorical: Sequence[str] = ()
    ) -> "Features":
        if not isinstance(features, str):
            found = [number_column(df, name, "featuresCols") for name in features]
            found += [_category_column(df, name) for name in categorical]
            columns, kinds = zip(*found, strict=True)
            names = (*features, *categorical)
            return cls(names, columns, kinds, len(names), categorical=len(categorical))
        column, field = resolve(df, features, "featuresCol, or featuresCols for plain columns,")
        if not is_numeric_list(field.dataType):
            raise InputError(
                f"Column {features!r} in featuresCol has type {field.dataType.simpleString()}, and "
                "a Vector or an array of numbers is needed. Name number columns in featuresCols."
            )
        return cls((features,), (column,), (field.dataType,), None)

    @property
    def plain(self) -> bool:
        return not any(map(is_numeric_list, self.kinds[:1]))

    @property
    def is_vector(self) -> bool:
        return any(map(is_vector, self.kinds[:1]))

    def numbers(self) -> "Features":
        if not self.categorical:
            return self
        n = len(self.names) - self.categorical
        return Features(self.names[:n], self.columns[:n], self.kinds[:n], n)

    def categories(self) -> list[tuple[Column, T.DataType]]:
        pairs = list(zip(self.columns, self.kinds, strict=True))[len(self.numbers().names) :]
        return [(as_column(column), kind) for column, kind in pairs]

    def with_missing_marked(self, length: int) -> "Features":
        """Mark each missing number, and all of a null or empty vector, as MISSING_VALUE."""
        if not self.plain:
            whole = F.array_repeat(F.lit(MISSING_VALUE), length)
            filled = F.transform(self.array, _or_missing)
            column = F.when(self.size() > 0, filled).otherwise(whole)
            return replace(self, columns=(column,), kinds=(T.ArrayType(T.DoubleType()),))
        own = self.numbers().columns
        return replace(
            self,
            columns=(*map(_or_missing, own), *self.columns[len(own) :]),
            kinds=(*[T.DoubleType()] * len(own), *self.kinds[len(own) :]),
        )

    def for_space(self, space: Space) -> "Features":
        """Choose how the rows travel: categories as their codes, and sparse Vectors as they are."""
        if not (encoding := space.encoding):
            return replace(self, sparse=not space.dense_features and is_vector(self.kinds[0]))
        if not self.categorical:
            return self
        numbers = self.numbers()
        names = self.names[len(numbers.names) :]
        codes = [
            coded(*column, known, name if space.refuses_unseen else None)
            for column, known, name in zip(
                self.categories(), encoding.categories, names, strict=True
            )
        ]
        kinds = (*numbers.kinds, *[T.IntegerType()] * len(codes))
        return Features(self.names, (*numbers.columns, *codes), kinds, self.length)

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
        if self.sparse:
            return F.unwrap_udt(column)
        if len(self.kinds) > _MANY_COLUMNS and len(set(self.kinds)) == 1:
            return F.array(*self.columns).cast(f"array<{transit}>")
        if self.plain:
            return F.array(*self.cast(transit))
        if isinstance(kind, T.ArrayType):
            return column.cast(f"array<{transit}>")
        vector = F.unwrap_udt(column)
        message = Refusals.of(self.names, 0, None).too_long
        too_long = input_error(F.format_string(message, vector["size"]))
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

    def is_present(self) -> Column:
        return as_column(self.columns[0]).isNotNull()

    def non_zeros(self) -> Column:
        return F.size(F.array_remove(F.unwrap_udt(self.columns[0])["values"], 0.0))

    def hash(self, seed: int, x: Column) -> Column:
        """Hash what `array` gave, as core.rows.points.row_hashes does."""
        if not self.sparse:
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


def attribute_names(df: DataFrame, name: str, length: int) -> list[str] | None:
    """The names that a stage such as VectorAssembler gave a vector's features, if any."""
    groups = (resolve(df, name, "")[1].metadata or {}).get("ml_attr", {}).get("attrs", {})
    named = {a["idx"]: a["name"] for group in groups.values() for a in group if "name" in a}
    return [named.get(i, f"{name}[{i}]") for i in range(length)] if named else None


def check_order(df: DataFrame, name: str, fitted: Sequence[str]) -> None:
    """Refuse a Vector whose ML attributes are the fitted names in another order."""
    given = attribute_names(df, name, len(fitted)) if fitted and has_column(df, name) else None
    ours, theirs = ([each.lower() for each in names] for names in (fitted, given or fitted))
    if given and ours != theirs and sorted(ours) == sorted(theirs):
        raise InputError(
            f"Column {name!r} holds the features {listed(given)}, but the model was fitted on "
            f"{listed(fitted)}, in that order. Assemble it with "
            "VectorAssembler(inputCols=model.featureNames)."
        )


def check_dataset(dataset: object) -> None:
    """Refuse what is not a Spark DataFrame. In PySpark 3.5, Connect's has a class of its own."""
    if hasattr(type(dataset), "sparkSession"):
        return
    kind = type(dataset)
    is_on_spark = hasattr(kind, "to_spark")
    raise TypeError(
        f"A Spark DataFrame is needed, but the input is a {kind.__module__.partition('.')[0]} "
        f"{kind.__name__}. Convert it with "
        f"{'data.to_spark()' if is_on_spark else 'spark.createDataFrame(data)'}. A fitted "
        "model's predict takes local rows as they are."
    )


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


def is_weight(weight: Column) -> Column:
    # Spark orders NaN above infinity.
    return (weight >= 0) & (weight < float("inf"))
