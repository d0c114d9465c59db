"""Which columns are the features when none are named: the measurements, or the one of vectors."""

import re
from collections.abc import Iterator

from pyspark.sql.types import DataType, NumericType, StringType, StructType

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.job.input.keys import key_columns
from bwkm_spark.job.input.reading import InputTable
from bwkm_spark.job.input.text.cells import VECTOR
from bwkm_spark.spark.columns import is_numeric_list, quoted


def default_features(
    table: InputTable, taken: list[str], has_categories: bool
) -> tuple[list[str], dict[str, str]]:
    """Choose the features. Returns them, and the reason for which each other column is none."""
    for column in table.unreadable:
        if column.holds_numbers:
            raise column.refusal()
    df, text = table.df, table.text
    kinds = {f.name: _content(table, f.name, f.dataType) for f in df.schema if f.name not in taken}
    inner = [name for name, (_, kind) in fields_in(df.schema) if is_numeric_list(kind)]
    vectors = [name for name, kind in kinds.items() if kind == "vectors"] or inner
    numeric = [name for name, kind in kinds.items() if kind == "numbers"]
    kinds |= key_columns(df, text, numeric, beside_vectors=bool(vectors))
    numeric = [name for name in numeric if kinds[name] == "numbers"]
    if vectors and (numeric or has_categories or vectors[1:]):
        others = f", beside {listed(numeric) or 'categories'}" if numeric or has_categories else ""
        raise InputError(
            f"The input has {'several vector columns' if vectors[1:] else 'a vector column'}: "
            f"{listed([*map(repr, vectors)])}{others}. Name what to cluster, as in --columns "
            f"{vectors[0]}"
        )
    if not vectors:
        _refuse_vectors_in_text(table, taken)
    if not (numeric or vectors or has_categories):
        if not df.take(1):
            raise InputError("The input has no rows. Check its path and its filters.")
        found = listed([f"{name!r} ({kind})" for name, kind in kinds.items()])
        raise InputError(
            f"The input has no numeric column to cluster, only {found}. Name the features with "
            "--columns or --categorical, or check --separator."
        )
    return vectors or numeric, kinds


def _content(table: InputTable, name: str, kind: DataType) -> str:
    """Say what a column holds. The report shows this, so it has none of the column's values."""
    if name in table.roles:
        return table.roles[name]
    if name in table.text.counts:
        return table.text.content(name)
    if isinstance(kind, NumericType):
        return "numbers"
    return "vectors" if is_numeric_list(kind) else kind.simpleString()[:40]


def _refuse_vectors_in_text(table: InputTable, taken: list[str]) -> None:
    """Refuse strings that look like vectors. In a typed format, they are read only on request."""
    strings = [f.name for f in table.df.schema if isinstance(f.dataType, StringType)]
    strings = [name for name in strings if name not in (*table.text.counts, *taken)]
    for row in table.df.select(*map(quoted, strings)).take(20) if strings else []:
        for name, cell in row.asDict().items():
            if re.match(VECTOR, cell or "") and "," in cell.replace(" ", ","):
                raise InputError(
                    f"Column {name!r} holds vectors as text, such as {cell[:40]!r}. Pass "
                    f"--columns {name}, or name other features."
                )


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
