"""How many rows train, in how many regions, and how hard each region works."""

import math

from bwkm_spark.core.strategies.wide.refining import Effort

# Centres trained on m rows each cost about 0.5 / m more than centres trained on all rows. Narrow
# rows are cheap, so they get more: this many values for each centre, within these rows.
_VALUES_PER_CENTER, _ROWS_PER_CENTER = 1 << 17, (256, 4096)
_SMALL_SET, _LARGE_SET = 400_000, 1 << 22
# A training set this near to all the rows may as well be all of them.
_NEARLY_ALL = 0.8
# A region holds so many float32 values, rows and centres. It may hold twice the values where it
# would otherwise have few centres, and so few of each block's rivals.
REGION_VALUES, _REGION_ROWS, _REGION_CENTERS, _FEW_CENTERS = 1 << 25, 1 << 19, 2048, 64
# From this width on, rows travel as one byte a value.
_BYTE_FEATURES = 64


def training_share(k: int, features: int, rows: float) -> float:
    """Of the distinct rows."""
    least, most = _ROWS_PER_CENTER
    wanted = max(min(_VALUES_PER_CENTER // features * k, _LARGE_SET), _SMALL_SET)
    share = max(min(wanted, most * k), least * k) / rows
    return 1.0 if share > _NEARLY_ALL else share


def region_count(k: int, features: int, rows: float, exact: bool) -> int:
    """A power of two, so that the cores of a small cluster end together."""
    by_memory = rows * features * (1 + exact) / REGION_VALUES
    by_memory /= 2 if k < _FEW_CENTERS * by_memory else 1
    needed = max(by_memory, rows / _REGION_ROWS, k / _REGION_CENTERS, 1 + (k >= _FEW_CENTERS))
    return int(2 ** math.ceil(math.log2(needed)))


def transit_type(features: int, exact: bool) -> str:
    return "float64" if exact else "int8" if features >= _BYTE_FEATURES else "float32"


def effort(k: int, rel_tol: float) -> Effort:
    """The more centres, the dearer a round's exact step, and the more work it is worth."""
    breaths = min(2 + max(round(math.log2(k / 1024)), 0), 4)
    return Effort(breaths, rel_tol / 8, 24)
