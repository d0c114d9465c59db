"""Names and values as Spark SQL text."""

import re
from collections.abc import Iterable

from pyspark.sql import types as T


def identifier(*parts: str) -> str:
    """A name of one or more parts, each quoted."""
    return ".".join(f"`{part.replace('`', '``')}`" for part in parts)


def identifiers(names: Iterable[str]) -> str:
    """A list of columns, each quoted."""
    return ", ".join(map(identifier, names))


def literal(value: str) -> str:
    """A string, which Spark's substitution of ${variables} also leaves alone."""
    return "'" + re.sub(r"[\\'$\0-\x1f]", lambda mark: f"\\u{ord(mark[0]):04x}", value) + "'"


def type_sql(kind: T.DataType) -> str | None:
    """Write a type in SQL, or return None for one that SQL cannot name, such as a Vector."""
    if isinstance(kind, T.StructType):
        name, parts = "struct", [(f"{identifier(f.name)}: ", f.dataType) for f in kind]
    elif isinstance(kind, T.MapType):
        name, parts = "map", [("", kind.keyType), ("", kind.valueType)]
    elif isinstance(kind, T.ArrayType):
        name, parts = "array", [("", kind.elementType)]
    else:
        return None if isinstance(kind, T.UserDefinedType) else kind.simpleString()
    inner = [(label, type_sql(part)) for label, part in parts]
    is_named = all(text for _, text in inner)
    return f"{name}<{', '.join(f'{label}{text}' for label, text in inner)}>" if is_named else None
