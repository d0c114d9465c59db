"""The pass that learns each number's mean and deviation, and each text's commonest values."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql.types import DataType

from bwkm_spark.core.arrays import Floats, ratio
from bwkm_spark.core.blocks import Blocks, merge
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import MISSING_VALUE, Categories, ColumnStats, check_whole
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import PassCounters, folded
from bwkm_spark.core.rows import AnyPoints, Points, Space
from bwkm_spark.spark import tasks, wire
from bwkm_spark.spark.categories import as_canonical, kind_of
from bwkm_spark.spark.platform.workers import drop_zip_importers

# A row has the weight of one value of one text column, and its first spelling in order.
# Or its payload has counters, or moments: for each of the d numbers a block in one dimension, and
# under the key d the rows' weight, with a count of the missing values.
SCHEMA = "place int, value string, weight double, spelling string, payload binary"
_ARROW = pa.schema(
    {
        "place": pa.int32(),
        "value": pa.string(),
        "weight": pa.float64(),
        "spelling": pa.string(),
        "payload": pa.binary(),
    }
)
# The places of the rows that have a payload.
_COUNTERS = -1
_MOMENTS = -2
LAYOUT = Blocks.layout(1)
# A task lets go of its values past this many, so that a column of ids takes bounded memory.
HELD_VALUES = 1 << 18


def by_canonical_value(counted: DataFrame) -> DataFrame:
    """Bring the spellings of one category together, between the two stages."""
    return counted.withColumn("value", as_canonical(counted["value"])).repartition("place", "value")


@dataclass
class _Numbers:
    counters: PassCounters = field(default_factory=PassCounters)
    moments: Blocks = field(default_factory=LAYOUT.empty)

    def add(self, moments: Blocks) -> None:
        self.moments = merge([self.moments, moments])

    def receive(self, messages: pa.Table) -> None:
        pieces = []
        for message in messages.select(["place", "payload"]).to_pylist():
            if message["place"] == _COUNTERS:
                self.counters.add(wire.unpack_counters(message["payload"]))
            else:
                pieces.append(message["payload"])
        self.add(LAYOUT.unpack(b"".join(pieces)))

    def messages(self) -> pa.RecordBatch:
        counters = {"place": _COUNTERS, "payload": wire.pack_counters(self.counters)}
        moments = {"place": _MOMENTS, "payload": LAYOUT.pack(self.moments).tobytes()}
        return pa.RecordBatch.from_pylist([counters, moments], _ARROW)


def _described(x: Floats, weight: Floats) -> Blocks:
    """Compute the moments of the values that each column has."""
    x = np.array(x.T, np.float64, order="C")
    is_missing = x == MISSING_VALUE
    w = np.where(is_missing, 0, weight)
    total, low = w.sum(axis=1), x.min(axis=1, where=w > 0, initial=np.inf)
    x -= np.where(total > 0, low, 0)[:, None]
    offset = ratio(np.einsum("ij,ij->i", w, x), total)
    x -= offset[:, None]
    key, columns = np.arange(len(x)), (low, low, offset, (w * x * x).sum(axis=1))
    found = Blocks(key, 0 * key, total, *(values[:, None] for values in columns))
    figures = np.r_[len(x)], np.r_[is_missing.sum()], np.r_[weight.sum()]
    return Blocks.concat([found.where(total > 0), Blocks(*figures, *np.zeros((4, 1, 1)))])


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
class Count:
    """Describes a partition's numbers, and weighs its texts."""

    space: Space  # of the numbers alone
    texts: int

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        numbers, batches = _Numbers(), iter(batches)
        held: list[pa.Table] = []
        with tasks.noting_problems(batches, numbers.counters):
            for batch in batches:
                rows = self._numbers(batch)
                valid = self.space.valid(rows)
                kept = rows.where(valid)
                numbers.counters.rows += len(rows)
                numbers.add(_described(self.space.steps.apply(kept.x), kept.weight))
                held += self._texts(batch, np.where(valid, rows.weight, 0))
                if sum(map(len, held)) > HELD_VALUES:
                    held = [_added(held)]
                    if len(held[0]) > HELD_VALUES // 2:
                        yield from held.pop().to_batches()
        yield from _added(held).to_batches()
        yield numbers.messages()

    def _numbers(self, batch: pa.RecordBatch) -> AnyPoints:
        if self.space.features:
            return wire.to_points(batch, self.space)
        return Points.of(np.zeros((len(batch), 0)), wire.weights(batch))

    def _texts(self, batch: pa.RecordBatch, weight: Floats) -> Iterator[pa.Table]:
        for place in range(self.texts):
            coded = pc.dictionary_encode(batch.column(f"t{place}"), null_encoding="encode")
            sums = np.bincount(coded.indices.to_numpy(), weight, len(coded.dictionary))
            spellings = coded.dictionary
            found = [np.full(len(sums), place), spellings, sums, spellings, pa.nulls(len(sums))]
            yield pa.table(found, _ARROW.names).cast(_ARROW)


def _merged(batches: Iterable[pa.RecordBatch], most: int) -> tuple[_Numbers, pa.Table]:
    numbers = _Numbers()

    def texts(batch: pa.RecordBatch) -> pa.Table:
        table = pa.Table.from_batches([batch]).cast(_ARROW)
        numbers.receive(table.filter(table["payload"].is_valid()))
        return table.filter(table["payload"].is_null())

    return numbers, _commonest(folded(map(texts, batches), _added, len, HELD_VALUES), most)


@dataclass(frozen=True)
class Merge:
    """Merges a share of the values, and keeps each column's commonest."""

    most: int

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        numbers, commonest = _merged(batches, self.most)
        drop_zip_importers()
        yield from commonest.to_batches()
        if len(numbers.moments) or numbers.counters.problem:
            yield numbers.messages()


def learn(
    batches: list[pa.RecordBatch], space: Space, kinds: dict[str, DataType], most: int
) -> ColumnStats:
    """Read the statistics off the messages of the second stage.

    `kinds` has the names and types of its categorical columns.
    """
    numbers, commonest = _merged(batches, most + 1)
    if numbers.counters.problem:
        raise InputError(wire.worded(numbers.counters.problem, space))
    means, std, known = *np.zeros((2, space.features)), np.zeros(space.features, bool)
    is_number = numbers.moments.key < space.features
    found = numbers.moments.where(is_number).without_noise()
    whole = numbers.moments.where(~is_number)
    means[found.key], known[found.key] = found.mean[:, 0], True
    std[found.key] = rounded(np.sqrt(found.sse / whole.weight.sum()))
    by_place = (commonest.filter(pc.equal(commonest["place"], i)) for i in range(len(kinds)))
    categories = map(partial(_categories, most=most), kinds, kinds.values(), by_place)
    return ColumnStats(
        rows=numbers.counters.rows,
        means=means,
        std=std,
        has_values=known | (not whole.weight.sum()),
        missing=int(whole.count.sum()),
        categories=tuple(categories),
    )


def _categories(name: str, kind: DataType, found: pa.Table, most: int) -> Categories:
    """Keep the commonest values. One that only rows without weight have gets no feature."""
    spellings, counted = found["spelling"].to_pylist(), int((found["weight"].to_numpy() > 0).sum())
    if kind_of(kind) == "integer":
        check_whole(name, kind.simpleString(), spellings[: min(counted, most)])
    return Categories.commonest(kind_of(kind) or "", spellings, counted, most)
