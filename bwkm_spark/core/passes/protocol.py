"""What a pass is, and what a source of rows must do."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

from bwkm_spark.core.features import ColumnStats
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.pass_result import K, Layout
from bwkm_spark.core.passes.audit import Audit, Draw
from bwkm_spark.core.rows import AnyPoints, Space

R = TypeVar("R", covariant=True)


class Pass(Protocol[K]):
    """A small value that travels to the executors."""

    title: ClassVar[str]

    def layout(self, space: Space) -> Layout[K]:
        """Declare the fields of its result, for rows in this space."""

    def reduce(self, rows: AnyPoints) -> tuple[K, int]:
        """Reduce any number of valid, mapped rows, and count the distances that this took."""

    @property
    def merge(self) -> Callable[[list[K]], K]:
        """The static function that merges results into one row for each key, in order of key."""


class ShufflePass(Protocol[R]):
    """A pass that sends messages about its rows to groups, and then finishes each group."""

    title: ClassVar[str]

    @property
    def groups(self) -> int: ...

    @property
    def index(self) -> Index:
        """The centres that it assigns rows to. Its results are about as large."""

    @property
    def finish(self) -> Callable[[Iterable[Any]], R]:
        """The function that reduces one group's messages, given in any order. Keep it small."""

    def setup_messages(self) -> Iterable[tuple[int, Any]]:
        """A message for every group, which is sent once."""

    def scatter(self, rows: AnyPoints) -> tuple[Iterable[tuple[int, Any]], int]:
        """Turn valid, mapped rows into messages by group, and count the distances."""


@dataclass
class PassCounters:
    """What every pass adds up beside its result."""

    rows: int = 0
    skipped: int = 0
    distances: int = 0
    audit: Audit = Audit()
    problem: str | None = None

    @classmethod
    def total(cls, parts: Iterable["PassCounters"]) -> "PassCounters":
        whole = cls()
        for part in parts:
            whole.add(part)
        return whole

    def add(self, other: "PassCounters") -> None:
        self.rows += other.rows
        self.skipped += other.skipped
        self.distances += other.distances
        self.audit += other.audit
        self.problem = min(filter(None, [self.problem, other.problem]), default=None)


class Source(Protocol):
    space: Space
    column_stats: ColumnStats | None  # if a scan has gathered them
    passes: int  # scans of the input so far
    center_bytes: float  # the most that can travel with a pass

    @property
    def tasks(self) -> int:
        """About how many tasks a scan has."""

    def count(self) -> int:
        """The number of rows, valid or not."""

    def collect(self) -> AnyPoints:
        """Fetch every row, as it is."""

    def sample(self, draw: Draw) -> AnyPoints:
        """Fetch the rows that the draw picks. Equal ones may be added up already."""

    def run(self, job: Pass[K], space: Space, draw: Draw | None = None) -> tuple[K, PassCounters]:
        """Run one pass over the rows as `space` admits them, audited if there is a draw."""

    def shuffle(
        self, job: ShufflePass[R], space: Space, draw: Draw | None, within: Draw | None
    ) -> tuple[list[R], PassCounters]:
        """Run a shuffle pass, over the rows that `within` picks if given. Results are by group."""
