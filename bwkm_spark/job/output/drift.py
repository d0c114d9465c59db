"""The drift of the rows that `predict` has scored: as a file, as lines, and against a limit."""

import json
import math

from bwkm_spark.model.drift import OUTLIER_SCORE, Drift

# Spark's readers pass over a name that begins with an underscore.
FILE = "_drift.json"
# The terminal shows so many clusters, and the file has them all.
_MAX_LINES = 30
# It shows so many features.
_MAX_SHIFTS = 3
# Those must have shifted by so many standard deviations.
_NOTABLE_SHIFT = 0.1


def as_json(drift: Drift) -> str:
    figures = drift.figures()
    for feature in figures["features"]:  # JSON has no infinity
        feature["shift"] = feature["shift"] if math.isfinite(feature["shift"]) else None
    return json.dumps(figures, indent=2) + "\n"


def lines(drift: Drift) -> list[str]:
    skipped = f" ({drift.skipped:,} skipped)" if drift.skipped else ""
    head = f"Scored {drift.sizes.sum():,} rows{skipped}"
    if drift.mean_distance is None:
        return [head]
    head += f" at a mean distance of {drift.mean_distance:.4g}"
    if drift.fitted:
        before = drift.fitted.mean_distance
        head += f", against {'' if drift.fitted.is_exact else 'about '}{before:.4g} in the fit"
        head += f" ({round(drift.mean_distance / before - 1, 3) + 0:+.1%})" if before else ""
    else:
        head += "; this model was saved without the fit's figures"
    found = [head, *_clusters(drift)]
    if drift.psi is not None:
        found.append(f"The population stability index of these shares is {drift.psi:.3f}")
    found += [
        f"  {own.feature}: {own.mean:.4g}, against {own.fit_mean:.4g} ({own.shift:+.2f} deviations)"
        for own in drift.shifts[:_MAX_SHIFTS]
        if abs(own.shift) >= _NOTABLE_SHIFT
    ]
    if drift.outliers is not None:
        count, share = drift.outliers, drift.outliers / drift.sizes.sum()
        found.append(f"{count:,} rows ({share:.1%}) have an outlier score over {OUTLIER_SCORE}")
    figures = drift.figures()
    if figures["numImputed"] or figures["numUnseen"]:
        found.append(
            "{numImputed:,} cells were imputed, and {numUnseen:,} unseen".format(**figures)
        )
    return found


def _clusters(drift: Drift) -> list[str]:
    clusters = sorted(drift.clusters(), key=lambda c: -abs(c["share"] - (c["fitShare"] or 0)))
    found = [
        f"  cluster {c['cluster']}: {c['share']:.1%} of the rows"
        + (f", against {c['fitShare']:.1%}" if drift.fitted else "")
        for c in sorted(clusters[:_MAX_LINES], key=lambda c: c["cluster"])
    ]
    rest = len(clusters) - len(found)
    return [*found, f"  {rest:,} more clusters changed less"] if rest else found


def excess(drift: Drift, limit: float) -> str | None:
    """Say how the rows are past the limit, if they are. No rows at all are within any."""
    if drift.psi is None:
        return "Every row was skipped" if drift.skipped else None
    if drift.psi <= limit:
        return None
    return f"The population stability index is {drift.psi:.3g}, and --max-drift is {limit:g}"
