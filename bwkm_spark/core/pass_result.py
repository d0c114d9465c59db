"""Results of a pass: arrays with one row for each key."""

from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.matrix import Records

K = TypeVar("K", bound="PassResult")

# Sums keep so many of their 53 bits. The order of additions shows only in the others.
SUM_BITS = 44
INT = "<i8"
FLOAT = "<f8"


@dataclass(frozen=True)
class PassResult(Records):
    """Arrays with one row for each key. A subclass adds arrays of shape (m,) or (m, d)."""

    key: Ints  # (m,)

    def without_noise(self: K) -> K:
        """Round each sum that steers the fit, so that the order of additions does not."""
        return self


@dataclass(frozen=True)
class Layout(Generic[K]):
    """How a pass's result travels: as one packed record for each key."""

    kind: type[K]
    record: np.dtype[Any]
    java: dict[str, Any] | None = None  # the recipe of its RecordMap, if the JVM kernel has one

    @classmethod
    def of(cls, kind: type[K], **types: str | tuple[str, tuple[int]]) -> "Layout[K]":
        """Declare the fields after the key, in order: each a type, or a type and its shape."""
        return cls(kind, np.dtype([("key", INT), *types.items()]))

    def in_java(self, name: str, **arguments: Any) -> "Layout[K]":
        """Name the Java class that holds and writes these records, with its arguments."""
        return replace(self, java={"class": name, **arguments})

    def empty(self) -> K:
        return self.unpack(b"")

    def pack(self, result: K) -> Any:
        """Lay the result out as an array of records."""
        records = np.empty(len(result), self.record)
        for name in self.record.names or ():
            records[name] = getattr(result, name)
        return records

    def unpack(self, data: Any) -> K:
        """Read a result from a buffer of records."""
        records = np.frombuffer(data, self.record)
        return self.kind(**{name: records[name].copy() for name in self.record.names or ()})


def rounded(sums: Floats, bits: int = SUM_BITS) -> Floats:
    """Round away the last bits, which depend on the order of the additions.

    On gridded data a row can lie exactly between two centres, and those bits would then
    let the partitioning decide its cluster.
    """
    mantissa, exponent = np.frexp(sums)
    result: Floats = np.ldexp(np.rint(mantissa * 2.0**bits), exponent - bits)
    return result
