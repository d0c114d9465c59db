"""How the rows that `predict` has scored compare with the fitted ones."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.arrays import Ints
from bwkm_spark.model.geometry import DriftBaseline
from bwkm_spark.spark.columns import quoted

# Spark's readers pass over a name that begins with an underscore.
FILE = "_drift.json"
# A row counts as an outlier at this many times its cluster's usual distance.
OUTLIER_SCORE = 3
# The terminal shows so many clusters, and the file has them all.
_MAX_LINES = 30


@dataclass(frozen=True)
class Drift:
    sizes: Ints
    skipped: int
    mean_distance: float | None  # None if no row was scored
    drift_baseline: DriftBaseline | None  # None for a model that was saved without it
    outliers: int | None  # None for a model that was saved without its spreads

    @classmethod
    def of(
        cls,
        rows: DataFrame,
        cluster: str,
        distance: str,
        k: int,
        drift_baseline: DriftBaseline | None,
        outlier_score: Callable[[Column, Column], Column] | None,
    ) -> "Drift":
        # A table may store them as other types.
        label, far = quoted(cluster).cast("int"), quoted(distance).cast("double")
        is_outlier = outlier_score(label, far) > OUTLIER_SCORE if outlier_score else F.lit(False)
        totals = F.count("*"), F.sum(far), F.count(F.when(is_outlier, 1))
        found = rows.groupBy(label).agg(*totals).collect()
        sizes, total, outliers = np.zeros(k, np.int64), 0.0, sum(row[3] for row in found)
        for i, size, length, _ in (row for row in found if row[0] is not None):
            sizes[i], total = size, total + length
        scored = int(sizes.sum())
        skipped = sum(row[1] for row in found) - scored
        mean = total / scored if scored else None
        return cls(sizes, skipped, mean, drift_baseline, outliers if outlier_score else None)

    def _clusters(self) -> list[dict[str, Any]]:
        fitted = self.drift_baseline.sizes if self.drift_baseline else []
        now, before = int(self.sizes.sum()) or 1, sum(fitted) or 1
        return [
            {
                "cluster": i,
                "size": size,
                "share": size / now,
                "fitShare": fitted[i] / before if fitted else None,
            }
            for i, size in enumerate(self.sizes.tolist())
        ]

    def as_json(self) -> str:
        figures = {
            "numRows": int(self.sizes.sum()),
            "numSkipped": self.skipped,
            "numOutliers": self.outliers,
            "meanDistance": self.mean_distance,
            "fitMeanDistance": self.drift_baseline and self.drift_baseline.mean_distance,
            "isFitMeanDistanceExact": self.drift_baseline and self.drift_baseline.is_exact,
            "clusters": self._clusters(),
        }
        return json.dumps(figures, indent=2) + "\n"

    def lines(self) -> list[str]:
        skipped = f" ({self.skipped:,} skipped)" if self.skipped else ""
        head = f"Scored {self.sizes.sum():,} rows{skipped}"
        if self.mean_distance is None:
            return [head]
        head += f" at a mean distance of {self.mean_distance:.4g}"
        if self.drift_baseline:
            before = self.drift_baseline.mean_distance
            about = "" if self.drift_baseline.is_exact else "about "
            head += f", against {about}{before:.4g} in the fit"
            head += f" ({round(self.mean_distance / before - 1, 3) + 0:+.1%})" if before else ""
        else:
            head += "; this model was saved without the fit's figures"
        clusters = sorted(self._clusters(), key=lambda c: -abs(c["share"] - (c["fitShare"] or 0)))
        lines = [
            f"  cluster {c['cluster']}: {c['share']:.1%} of the rows"
            + (f", against {c['fitShare']:.1%}" if self.drift_baseline else "")
            for c in sorted(clusters[:_MAX_LINES], key=lambda c: c["cluster"])
        ]
        if rest := len(clusters) - len(lines):
            lines.append(f"  {rest:,} more clusters changed less")
        if self.outliers is not None:
            count, share = self.outliers, self.outliers / self.sizes.sum()
            lines.append(f"{count:,} rows ({share:.1%}) have an outlier score over {OUTLIER_SCORE}")
        return [head, *lines]
