"""How many rows train, where, in what form, and how hard each region works."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.fitting import Data
from bwkm_spark.core.limits import BLOCK_CENTER_VALUES
from bwkm_spark.core.passes import TrainingSet
from bwkm_spark.core.regions import RefineEffort
from bwkm_spark.core.settings import Settings

# Each centre trains on so many values, so that narrow rows, which are cheap, are more.
_VALUES_PER_CENTER = 1 << 16
# It gets between these numbers of rows. Centres trained on m rows each cost about 0.5 / m more than
# centres trained on all rows.
_ROWS_PER_CENTER = (256, 4096)
# A training set of up to so many rows takes little time beside the scan that finds it.
_SMALL_SET = 400_000
# That holds up to so many values.
_SMALL_VALUES = 1 << 25
# Past so many rows, narrow rows get no more than wide ones.
_LARGE_SET = 1 << 22
# Where rows train by distance, each cluster has at least so many training rows, or all its rows.
_SMALL_CLUSTER = 64
# A training set this near to all the rows may as well be all of them.
_NEARLY_ALL = 0.8
# A region holds so many float32 values, which take 256 MB of a worker.
_REGION_VALUES = 1 << 26
# It holds at most so many rows, each of which has a dozen figures beside its values.
_REGION_ROWS = 1 << 20
# It holds at most so many centres, as it compares all pairs of them.
_REGION_CENTERS = 2048
# From this k on there are at least two regions, which halves the time.
_SHARED_CENTERS = 64
# The start takes at most so many sampled rows for each centre, since training follows.
_START_ROWS = 128
# With few centres, it takes so many in all.
_START_AT_LEAST = 100_000
# With this many for each centre, it finds what a breath would.
_TELLING_ROWS = 256
# Refining the start takes rows x k x d multiply-adds. Past this many, the executors do it.
DRIVER_WORK = 2e10
# They take so many rows for each centre, which is about what the driver would have.
_ROUGH_ROWS = 64
# Wide rows get one deep breath, which gains more in its time than two of the usual depth.
_DEEP = 0.5
# A start that is only seeded gets two. It needs no polish, since a round follows.
ROUGH_EFFORT = RefineEffort(2, 1e-2, 1, depth=_DEEP)
# From this width on, rows travel as one byte a value.
_BYTE_FEATURES = 64
# Many centres go as float32 if the rows are, unless these lie this many spreads from 0.
_FLOAT32_OFFSET = 1000
# A round gains about a twentieth of what the one before did. On the driver, another is run while
# the last gained relTol; on the executors, where it costs a scan and a shuffle, this many times it.
_LEAST_ROUND_GAIN = 100
# A round also runs for a trade that promises this many times relTol.
_LEAST_TRADE_GAIN = 2
# Exact mode trains as usual until a round gains less than this.
_POLISH_BELOW = 0.01
# It then takes Lloyd's steps alone, which end at a fixed point.
_POLISH = RefineEffort(0, 0.0, 300, exchanges=False)
# Up to this width, the fewer the features the longer centres creep, and the cheaper is a step.
_CREEPING_FEATURES = 256


def training_share(k: int, features: int, rows: float) -> float:
    """Choose the share of the distinct rows that train."""
    least, most = _ROWS_PER_CENTER
    small = min(_SMALL_SET, _SMALL_VALUES // features)
    wanted = max(min(_VALUES_PER_CENTER // features * k, _LARGE_SET), small)
    share = max(min(wanted, most * k), least * k) / rows
    return 1.0 if share > _NEARLY_ALL else share


def usual_effort(k: int, features: int, rel_tol: float) -> RefineEffort:
    patience = max(_CREEPING_FEATURES / features, 1)
    tolerance, steps = (rel_tol or Settings.rel_tol) / 6 / patience, int(min(12 * patience, 64))
    if features < _BYTE_FEATURES:
        return RefineEffort(2, tolerance, steps)
    return RefineEffort(1, tolerance, steps, depth=_DEEP)


def _is_near_zero(x: Floats) -> bool:
    return bool(np.abs(x).max() < _FLOAT32_OFFSET * np.ptp(x, axis=0).max())


@dataclass(frozen=True)
class TrainingPlan:
    settings: Settings
    features: int
    rows: float  # distinct ones, as the sample estimates them
    share: float  # of those, that train
    start_rows: int  # of the sample, that the driver finds the first centres on
    on_driver: bool  # the sample has them all
    center_type: Any
    typical: float | None = None  # a squared distance; once set, far rows train more often

    @classmethod
    def of(cls, data: Data, settings: Settings) -> "TrainingPlan":
        points, k, d = data.sample.points, settings.k, data.space.features
        rows, on_driver = len(points) / data.sample.rate, data.sample.rate == 1
        has_large_centers = k * d > BLOCK_CENTER_VALUES and settings.rel_tol > 0
        is_float32 = has_large_centers and data.is_float32 and _is_near_zero(points.x[:999])
        return cls(
            settings=settings,
            features=d,
            rows=rows,
            share=1.0 if on_driver or not settings.rel_tol else training_share(k, d, rows),
            start_rows=min(len(points), max(_START_ROWS * k, _START_AT_LEAST)),
            on_driver=on_driver,
            center_type=np.float32 if is_float32 else np.float64,
        )

    @property
    def is_exact(self) -> bool:
        return not self.settings.rel_tol

    @property
    def starts_rough(self) -> bool:
        """Whether the driver only seeds the centres, and leaves their refining to the executors."""
        settings = self.settings
        is_seeded = settings.initial_centers is None and settings.max_iter > 0
        return is_seeded and self.start_rows * settings.k * self.features > DRIVER_WORK

    def for_a_start(self) -> "TrainingPlan":
        """Make the plan for refining a seeded start, on fewer rows."""
        return replace(self, share=min(self.share, _ROUGH_ROWS * self.settings.k / self.rows))

    @property
    def transit_type(self) -> str:
        if self.is_exact:
            return "float64"
        return "int8" if self.features >= _BYTE_FEATURES and not self.on_driver else "float32"

    def shares(self, rows: Floats) -> Floats:
        """Choose the share that trains, by cluster. One that would overfill a region gets less."""
        room = np.inf if self.on_driver else _REGION_VALUES / self.features
        rows = np.maximum(rows, 1)
        # A far row that has got a centre is far no more, and must still train.
        least = np.minimum(_SMALL_CLUSTER / rows, 1) if self.typical else 0
        shares: Floats = np.minimum(room / rows, np.maximum(self.share, least))
        return shares

    def training_set(self, rows: Floats) -> TrainingSet:
        return TrainingSet(self.shares(rows), self.typical or np.inf, bool(self.typical))

    def region_count(self, rows: float) -> int:
        """A power of two, so that the cores of a small cluster end together."""
        k = self.settings.k
        if self.on_driver:
            return -(-k // (2 * _REGION_CENTERS))
        rows *= 2 if self.typical else 1  # far rows add at most as many again
        by_memory = rows * self.features * (2 if self.is_exact else 1) / _REGION_VALUES
        least = 2 if k >= _SHARED_CENTERS else 1
        needed = max(by_memory, rows / _REGION_ROWS, k / _REGION_CENTERS, least)
        return int(2 ** math.ceil(math.log2(needed)))

    def effort(self, least_gain: float) -> RefineEffort:
        """Choose how hard the regions work, given the smallest gain of any round so far."""
        if self.is_exact and least_gain < _POLISH_BELOW:
            return _POLISH
        effort = usual_effort(self.settings.k, self.features, self.settings.rel_tol)
        if self.settings.initial_centers is not None:
            return effort.steps_only()
        is_well_started = self.start_rows >= _TELLING_ROWS * self.settings.k and not self.on_driver
        return replace(effort, may_rest=is_well_started)

    def is_settled(self, gain: float, promise: float) -> bool:
        """Whether to stop, given the last round's gain and a trade's, as shares of the cost."""
        settings = self.settings
        if self.is_exact:  # with probes, rows miss their nearest centre and no point is fixed
            return bool(settings.num_probes) and gain <= 0
        enough = settings.rel_tol * (1 if self.on_driver else _LEAST_ROUND_GAIN)
        return gain < enough and promise < _LEAST_TRADE_GAIN * settings.rel_tol
