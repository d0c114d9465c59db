"""Matching the scored rows' columns with a table's, by name."""

from collections.abc import Collection
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bwkm_spark.spark.columns import quoted
from bwkm_spark.spark.platform.sql import identifier, type_sql

_TIMES = (T.DateType, T.TimestampType, T.TimestampNTZType)
# Each holds every value of those before it.
_WIDENING = (("tinyint", "smallint", "int", "bigint"), ("tinyint", "smallint", "int", "double"))

_Pair = tuple[T.StructField, T.StructField]  # a column of the rows, and the table's of that name


@dataclass(frozen=True)
class Match:
    rows: DataFrame  # in the table's order, spelling and types, and then the added columns
    added: list[T.StructField]
    missing: list[str]  # the table's columns that the rows lack
    too_narrow: dict[str, str]  # the table's columns that cannot hold the rows' values, and why

    @classmethod
    def of(cls, rows: DataFrame, table: T.StructType, rounded: Collection[str] = ()) -> "Match":
        """Scans the columns whose types differ. Those in `rounded` may lose digits."""
        is_case_sensitive = len(set(map(str.lower, rows.columns))) < len(rows.columns)
        key = str if is_case_sensitive else str.lower
        own = {key(field.name): field for field in rows.schema}
        missing = [name for name in table.names if key(name) not in own]
        pairs = [(own.pop(key(f.name)), f) for f in table if key(f.name) in own]
        too_narrow = {
            field.name: f"is {field.dataType.simpleString()}, which cannot hold the rows' "
            f"{source.dataType.simpleString()} values unchanged"
            for source, field in _too_narrow(rows, pairs, rounded)
        }
        columns = [
            _stored(source, field) for source, field in pairs if field.name not in too_narrow
        ]
        columns += [quoted(field.name) for field in own.values()]
        return cls(rows.select(columns), list(own.values()), missing, too_narrow)


def columns_sql(fields: list[T.StructField]) -> str | None:
    """Write columns with their types; None if SQL cannot express one, such as a Vector."""
    kinds = {identifier(field.name): type_sql(field.dataType) for field in fields}
    text = ", ".join(f"{name} {kind}" for name, kind in kinds.items())
    # Spark would substitute a ${variable}, even in a quoted name.
    return text if all(kinds.values()) and "${" not in text else None


def _stored(source: T.StructField, field: T.StructField) -> Column:
    column = quoted(source.name)
    if source.dataType.simpleString() != field.dataType.simpleString():
        column = column.cast(field.dataType)
    attributes = {key: value for key, value in source.metadata.items() if key == "ml_attr"}
    return column.alias(field.name, metadata={**field.metadata, **attributes})


def _too_narrow(rows: DataFrame, pairs: list[_Pair], rounded: Collection[str]) -> list[_Pair]:
    """Find the table's columns in which some value of the rows would change."""
    narrower = [
        (source, field)
        for source, field in pairs
        if not _always_fits(source.dataType, field.dataType)
        if not (source.name in rounded and isinstance(field.dataType, T.FractionalType))
    ]
    checks = [F.expr(_changes_when_cast(source, field.dataType)) for source, field in narrower]
    found = rows.agg(*checks).collect()[0] if checks else []
    return [pair for pair, changes in zip(narrower, found, strict=True) if changes]


def _always_fits(source: T.DataType, target: T.DataType) -> bool:
    a, b = source.simpleString(), target.simpleString()
    widens = any(a in chain and b in chain[chain.index(a) :] for chain in _WIDENING)
    return widens or a in (b, "void") or (a, b) == ("float", "double")


def _may_fit(source: T.DataType, target: T.DataType) -> bool:
    if isinstance(source, T.ArrayType) and isinstance(target, T.ArrayType):
        return all(isinstance(kind.elementType, T.NumericType) for kind in (source, target))
    kinds, plain = (source, target), (T.NumericType, T.BooleanType, T.StringType, *_TIMES)
    if any(isinstance(kind, T.StringType) for kind in kinds):
        return all(isinstance(kind, plain) for kind in kinds)
    return any(all(isinstance(kind, own) for kind in kinds) for own in (T.NumericType, _TIMES))


def _changes_when_cast(source: T.StructField, target: T.DataType) -> str:
    """Write an aggregate that tells whether the cast changes any value."""
    if not _may_fit(source.dataType, target):
        return "true"
    name, is_text = identifier(source.name), isinstance(source.dataType, T.StringType)
    cast = f"try_cast({name} AS {type_sql(target)})"
    # One moment has many spellings, so it is the moments that must agree.
    if is_text and isinstance(target, _TIMES):
        return _differ_as("timestamp", name, cast)
    # The table says that 12.50 is an amount. But 038.9, or 250.1 beside 250.10, is a code.
    if is_text and isinstance(target, T.FractionalType):
        codes = f"any({name} RLIKE '^0[0-9]') OR count(DISTINCT {name}) > count(DISTINCT {cast})"
        return f"{_differ_as('decimal(38, 18)', name, cast)} OR {codes}"
    return f"any(NOT (try_cast({cast} AS {type_sql(source.dataType)}) <=> {name}))"


def _differ_as(kind: str, text: str, cast: str) -> str:
    same = f"try_cast({cast} AS {kind}) = try_cast({text} AS {kind})"
    return f"any({text} IS NOT NULL AND ({same}) IS NOT TRUE)"
