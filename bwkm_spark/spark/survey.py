"""The pass that learns each number's mean and deviation, and each text's commonest values."""

import pickle
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql.types import DataType

from bwkm_spark.core.arrays import Floats, ratio
from bwkm_spark.core.blocks import Blocks, merge
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import PassCounters, folded
from bwkm_spark.core.rows import (
    MISSING_VALUE,
    RESPELT,
    AnyPoints,
    Categories,
    Encoding,
    Points,
    Space,
    canonical,
)
from bwkm_spark.spark import tasks, wire
from bwkm_spark.spark.categories import kind_of
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.workers import drop_zip_importers

# A row has the weight of one canonical value of one text column, and its first spelling in order;
# or, in column -1, pickled `_Numbers`.
_SCHEMA = "place int, value string, weight double, spelling string, payload binary"
_ARROW = pa.schema(
    {
        "place": pa.int32(),
        "value": pa.string(),
        "weight": pa.float64(),
        "spelling": pa.string(),
        "payload": pa.binary(),
    }
)
_NUMBERS, _HELD_VALUES = -1, 1 << 18


@dataclass
class _Numbers:
    counters: PassCounters
    moments: list[Blocks]
    weight: float = 0.0
    imputed: int = 0

    def add(self, other: "_Numbers") -> None:
        self.counters.add(other.counters)
        pieces = self.moments + other.moments
        self.moments = [merge(pieces)] if pieces else []
        self.weight, self.imputed = self.weight + other.weight, self.imputed + other.imputed

    def message(self) -> pa.RecordBatch:
        row = {"place": _NUMBERS, "payload": pickle.dumps(self)}
        return pa.RecordBatch.from_pylist([row], _ARROW)


def _described(x: Floats, weight: Floats) -> _Numbers:
    """Describe the values that each column has, as a block in one dimension without a box."""
    x = np.array(x.T, np.float64, order="C")
    is_missing = x == MISSING_VALUE
    w = np.where(is_missing, 0, weight)
    total, low = w.sum(axis=1), x.min(axis=1, where=w > 0, initial=np.inf)
    x -= np.where(total > 0, low, 0)[:, None]
    offset = ratio(np.einsum("ij,ij->i", w, x), total)
    x -= offset[:, None]
    key, columns = np.arange(len(x)), (low, low, offset, (w * x * x).sum(axis=1))
    found = Blocks(key, 0 * key, total, *(values[:, None] for values in columns))
    return _Numbers(PassCounters(), [found.where(total > 0)], weight.sum(), int(is_missing.sum()))


def _added(pieces: list[pa.Table]) -> pa.Table:
    groups = pa.concat_tables([_ARROW.empty_table(), *pieces]).group_by(["place", "value"])
    sums = groups.aggregate([("weight", "sum"), ("spelling", "min")])
    columns = sums.select(["place", "value", "weight_sum", "spelling_min"]).columns
    return pa.table([*columns, pa.nulls(len(sums), pa.binary())], schema=_ARROW)


def _commonest(sums: pa.Table, most: int) -> pa.Table:
    """Keep each column's commonest values. The value settles a tie, not a sum's last bits."""
    weight = pa.array(rounded(sums["weight"].to_numpy()))
    order = [("place", "ascending"), ("weight", "descending"), ("value", "ascending")]
    sums = sums.set_column(2, "weight", weight).sort_by(order)
    place = sums["place"].to_numpy()
    return sums.filter(pa.array(np.arange(len(place)) - np.searchsorted(place, place) < most))


@dataclass(frozen=True)
class _Count:
    space: Space  # of the numbers alone
    texts: int

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        numbers, batches = _Numbers(PassCounters(), []), iter(batches)
        held: list[pa.Table] = []
        with tasks.noting_problems(batches, numbers.counters):
            for batch in batches:
                rows = self._numbers(batch)
                valid = self.space.valid(rows)
                kept = rows.where(valid)
                numbers.counters.rows += len(rows)
                numbers.add(_described(kept.x, kept.weight))
                held += self._texts(batch, np.where(valid, rows.weight, 0))
                if sum(map(len, held)) > _HELD_VALUES:
                    held = [_added(held)]
                    if len(held[0]) > _HELD_VALUES // 2:
                        yield from held.pop().to_batches()
        yield from _added(held).to_batches()
        yield numbers.message()

    def _numbers(self, batch: pa.RecordBatch) -> AnyPoints:
        if self.space.features:
            return wire.to_points(batch, self.space)
        return Points.of(np.zeros((len(batch), 0)), wire.weights(batch))

    def _texts(self, batch: pa.RecordBatch, weight: Floats) -> Iterator[pa.Table]:
        for place in range(self.texts):
            coded = pc.dictionary_encode(batch.column(f"t{place}"), null_encoding="encode")
            sums = np.bincount(coded.indices.to_numpy(), weight, len(coded.dictionary))
            spellings = coded.dictionary
            values = pa.array([text and canonical(text) for text in spellings.to_pylist()])
            found = [np.full(len(sums), place), values, sums, spellings, pa.nulls(len(sums))]
            yield pa.table(found, _ARROW.names).cast(_ARROW).filter(pa.array(sums > 0))


def _merged(batches: Iterable[pa.RecordBatch], most: int) -> tuple[_Numbers, pa.Table]:
    numbers = _Numbers(PassCounters(), [])

    def texts(batch: pa.RecordBatch) -> pa.Table:
        table = pa.Table.from_batches([batch]).cast(_ARROW)
        for payload in table["payload"].drop_null().to_pylist():
            numbers.add(pickle.loads(payload))
        return table.filter(table["payload"].is_null())

    return numbers, _commonest(folded(map(texts, batches), _added, len, _HELD_VALUES), most)


@dataclass(frozen=True)
class _Merge:
    most: int

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        numbers, commonest = _merged(batches, self.most)
        drop_zip_importers()
        yield from commonest.to_batches()
        if numbers.moments or numbers.counters.problem:
            yield numbers.message()


def survey(
    rows: DataFrame, space: Space, kinds: dict[str, DataType], most: int
) -> tuple[Encoding, int]:
    """Learn the means, the deviations and the commonest categories, and count the rows.

    The rows may have w; and have x, if the space has features; and t0, t1 and so on, which are the
    texts of columns of these names and types.
    """
    counted = rows.mapInArrow(_Count(space, len(kinds)), _SCHEMA).repartition("place", "value")
    numbers, commonest = _merged(collect_arrow(counted.mapInArrow(_Merge(most), _SCHEMA)), most)
    if numbers.counters.problem:
        raise InputError(numbers.counters.problem)
    means, std, known = *np.zeros((2, space.features)), np.zeros(space.features, bool)
    for found in numbers.moments:
        found = found.without_noise()
        means[found.key], known[found.key] = found.mean[:, 0], True
        std[found.key] = rounded(np.sqrt(found.sse / numbers.weight))
    if numbers.weight and not known.all():
        raise InputError(
            f"{space.name(int(known.argmin()))} has no value in any row with weight, so it has no "
            "mean to fill its missing values with. Leave it out."
        )
    by_place = (commonest.filter(pc.equal(commonest["place"], i)) for i in range(len(kinds)))
    values = (own["spelling"].to_pylist() for own in by_place)
    categories = map(_categories, kinds, kinds.values(), values)
    return Encoding(means, tuple(categories), std, numbers.imputed), numbers.counters.rows


def _categories(name: str, kind: DataType, values: list[str | None]) -> Categories:
    for value in filter(None, values if kind_of(kind) == "integer" else []):
        if not re.match(RESPELT, value):
            raise InputError(
                f"Column {name!r} in categoricalCols has type {kind.simpleString()} and holds "
                f"{value}, which is not a whole number. Cast it to a string, or leave it out."
            )
    return Categories.of(kind_of(kind) or "", values)
