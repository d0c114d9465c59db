"""Warnings about a fit."""

import numpy as np

from bwkm_spark.core.result import Fit
from bwkm_spark.job.input.identifiers import ID_NAME


def cautions(fit: Fit) -> list[str]:
    """Signs that the columns were a poor choice, from what the fit has already read."""
    names, profile, found = fit.space.feature_names, fit.profile, []
    rows, seen = int(fit.sizes.sum()), profile.preview.x
    for i, name in enumerate(names):
        values = seen[:, i]
        unique = (
            len(values) > 10 and len(np.unique(values)) == len(values) and not (values % 1).any()
        )
        # n consecutive integers have a standard deviation of n / sqrt(12).
        if ID_NAME.search(name) or (unique and 0.95 < profile.deviation[i] * 12**0.5 / rows < 1.2):
            found.append(
                f"Column {name!r} looks like an id, which says nothing of how alike rows are. "
                "Leave it out with --columns."
            )
    variance = profile.deviation**2
    if len(names) > 1 and fit.space.scale is None and variance.max() > 0.9 * variance.sum():
        found.append(
            f"Column {names[int(variance.argmax())]!r} has {variance.max() / variance.sum():.1%} "
            "of all variance, so its scale decides the result. Pass --standardize to weigh the "
            "columns equally."
        )
    return found
