"""The task that fits many small groups. It works on Arrow data alone, without Spark."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import run_starts
from bwkm_spark.core.errors import InputError
from bwkm_spark.model.groups.fitting import GroupFit
from bwkm_spark.model.groups.groups import RECORD
from bwkm_spark.model.groups.keys import Key, KeyColumns
from bwkm_spark.model.local_rows import tables
from bwkm_spark.model.local_rows.source import LocalTable
from bwkm_spark.spark.platform.workers import drop_zip_importers

# A task's record has the text of an error in place of the figures, if its group has a bad row.
RESULT = RECORD.append(pa.field("problem", pa.string()))
# A task sends its records on when it has so many, or so many bytes of centres.
_BATCH_GROUPS = 1000
_BATCH_BYTES = 16 << 20


@dataclass(frozen=True)
class FitGroups:
    """Fits the groups of a partition, whose rows come in order of key."""

    fit: GroupFit
    columns: KeyColumns
    width: int  # of the numbers
    kinds: tuple[str, ...]  # of the categorical columns, which come as text

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        records: list[dict[str, Any]] = []
        batches, size = iter(batches), 0
        for key, rows in self._groups(batches):
            try:
                records.append({"key": key, **self.fit(self._table(rows))})
            except InputError as error:
                records.append({"key": key, "problem": str(self.columns.error_in(key, error))})
                deque(batches, maxlen=0)  # Spark reuses only a worker that has read all its input
                break
            size += len(records[-1].get("matrices", b""))
            if len(records) == _BATCH_GROUPS or size > _BATCH_BYTES:
                yield pa.RecordBatch.from_pylist(records, RESULT)
                records, size = [], 0
        yield pa.RecordBatch.from_pylist(records, RESULT)
        drop_zip_importers()

    def _groups(self, batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[Key, list[pa.Array]]]:
        """Yield each group's key and its other columns."""
        count, current = len(self.columns.names), None
        pieces: list[list[pa.Array]] = []
        for batch in filter(len, batches):
            keys, columns = (
                [*map(tables.distinct_values, batch.columns[:count])],
                batch.columns[count:],
            )
            starts = np.unique(np.concatenate([run_starts(places) for _, places in keys])).tolist()
            for start, end in zip(starts, [*starts[1:], len(batch)], strict=True):
                key = tuple(tables.as_text(values[places[start]]) for values, places in keys)
                if current is not None and key != current:
                    yield current, _joined(pieces)
                current = key
                pieces.append([column[start:end] for column in columns])
        if current is not None:
            yield current, _joined(pieces)

    def _table(self, columns: list[pa.Array]) -> LocalTable:
        spec = self.fit.spec
        x, *texts = columns[:-1] if spec.weight else columns
        table = LocalTable.of_arrays(
            x, texts, columns[-1] if spec.weight else None, spec, self.width
        )
        pairs = zip(table.texts, self.kinds, strict=True)
        return replace(table, texts=[replace(own, kind=kind) for own, kind in pairs])


def _joined(pieces: list[list[pa.Array]]) -> list[pa.Array]:
    """Join the pieces of a group's columns, and let go of them."""
    columns = pieces[0] if len(pieces) == 1 else [*map(pa.concat_arrays, zip(*pieces, strict=True))]
    pieces.clear()
    return columns
