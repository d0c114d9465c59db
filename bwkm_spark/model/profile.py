"""What some columns hold in each cluster, beside what they hold in all rows."""

import math
from dataclasses import dataclass

from bwkm_spark.core.arrays import Ints

# A profile, and a report without rows, shows no value and no figure of fewer rows than this.
FEWEST_ROWS = 10
# It stands for all rows, in the place of a cluster's id.
ALL = -1
# A word tells a cluster's rows apart if they have it this many times as often as the other rows.
_LEAST_LIFT = 2


@dataclass(frozen=True)
class Quartiles:
    count: int  # rows that have a number
    q1: float
    median: float
    q3: float
    share: float  # of the column's total; NaN where its signs cancel


@dataclass(frozen=True)
class Frequency:
    """How many of a cluster's rows have a category or a word."""

    value: str
    count: int
    share: float  # of the cluster's rows
    overall_share: float  # of all rows


@dataclass(frozen=True)
class Profile:
    """The figures by column, and then by cluster or ALL. Frequencies have the best first."""

    sizes: Ints  # (k,)
    columns: list[str]  # in the order that they were asked for
    numbers: dict[str, dict[int, Quartiles]]
    categories: dict[str, dict[int, list[Frequency]]]
    words: dict[str, dict[int, list[Frequency]]]


def telling(words: list[Frequency], size: int, rows: int) -> list[Frequency]:
    """Rank the words of a cluster of this size among so many rows, and drop the ordinary ones."""

    def lift(word: Frequency) -> float:
        elsewhere = word.overall_share * rows - word.count
        return word.share / ((elsewhere + 1) / (rows - size + 1))

    # The square keeps words such as "the", which are common anywhere, from leading by their count.
    kept = [word for word in words if lift(word) >= _LEAST_LIFT]
    return sorted(kept, key=lambda word: (-word.count * math.log(lift(word)) ** 2, word.value))
