"""Finding the user's columns by name, and telling what they hold."""

import difflib
from collections.abc import Sequence

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.spark.categories import kind_of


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


def attribute_names(df: DataFrame, name: str, length: int) -> tuple[str, ...] | None:
    """The names that a stage such as VectorAssembler gave a vector's features, if any."""
    groups = (resolve(df, name, "")[1].metadata or {}).get("ml_attr", {}).get("attrs", {})
    named = {a["idx"]: a["name"] for group in groups.values() for a in group if "name" in a}
    return tuple(named.get(i, f"{name}[{i}]") for i in range(length)) if named else None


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
        f"{'data.to_spark()' if is_on_spark else 'spark.createDataFrame(data)'}. fitLocal, "
        "and a fitted model's predict, take local rows as they are."
    )


def is_weight(weight: Column) -> Column:
    # Spark orders NaN above infinity.
    return (weight >= 0) & (weight < float("inf"))
