"""What a kernel does, and the values that it takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from pyspark.sql import Column, DataFrame

from bwkm_spark.core.limits import SAMPLE_BYTES
from bwkm_spark.core.pass_result import Layout
from bwkm_spark.core.passes import Draw, Pass, PassCounters
from bwkm_spark.core.rows import AnyPoints, PackedRows, Space
from bwkm_spark.model.predict import Predict
from bwkm_spark.spark import wire
from bwkm_spark.spark.feature_columns import FeatureColumns
from bwkm_spark.spark.platform.collecting import collect_arrow
from bwkm_spark.spark.platform.sizing import in_tasks


@dataclass(frozen=True)
class ScanInput:
    """What one scan reads."""

    frame: DataFrame
    features: FeatureColumns
    weight: Sequence[Column]  # one column w of doubles, or none
    space: Space
    tasks: int | None  # the most that it should have

    @property
    def packed(self) -> Layout[PackedRows]:
        return PackedRows.layout(self.space.width, self.features.transit_type == "float")

    def select(self, *columns: Column) -> DataFrame:
        return in_tasks(self.frame.select(*columns), self.tasks)

    def as_arrays(self) -> DataFrame:
        """Select x, and w if there are weights."""
        return self.select(self.features.array.alias("x"), *self.weight)


@dataclass(frozen=True)
class Messages:
    """A pass's results, as each task sends them and as a shuffle by key merges them."""

    of_tasks: DataFrame
    merged: Callable[[bool], DataFrame]  # with true, a row may hold many keys

    def as_sample(self, layout: Layout[PackedRows], size: float) -> AnyPoints:
        """Collect drawn rows, which take about `size` bytes."""
        # Each task has added up its equal rows, so a shuffle pays only if far more were drawn.
        frame = self.of_tasks if size <= 2 * SAMPLE_BYTES else self.merged(False)
        pieces = wire.read_all(collect_arrow(frame, size), layout, PassCounters())
        return PackedRows.concat(pieces).points()


class Kernel(Protocol):
    """The code that reads, reduces and scores rows on the executors."""

    name: ClassVar[str]

    def column_stats(self, rows: ScanInput, texts: list[Column], most: int) -> DataFrame:
        """Describe the rows' numbers, and keep the `most` commonest values of each text."""

    def sample(self, rows: ScanInput, draw: Draw, size: float) -> AnyPoints:
        """Fetch the rows that the draw picks, which should take about `size` bytes.

        Equal rows are added up before they reach the driver, however many there are.
        """

    def hand_over(self, rows: ScanInput, draw: Draw | None, within: Draw | None) -> DataFrame:
        """Select all rows, or those `within` a draw, for a Python worker's wire.to_points."""

    def reduce(self, rows: ScanInput, job: Pass[Any], draw: Draw | None) -> Messages:
        """Reduce each partition's rows, audited if there is a draw."""

    def score(
        self, df: DataFrame, features: FeatureColumns, predict: Predict, name: str
    ) -> DataFrame:
        """Add a column with what `predict` gives for each row."""
