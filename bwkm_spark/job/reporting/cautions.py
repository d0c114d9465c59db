"""Warnings about a fit."""

import numpy as np

from bwkm_spark.job.input.defaults import ID_NAME
from bwkm_spark.report.view import View


def cautions(view: View) -> list[str]:
    """List signs that the columns were a poor choice, from what the fit has already read."""
    names, profile, found = view.names, view.profile, []
    rows, seen = int(view.sizes.sum()), profile.preview.x
    for i in sorted(set(range(len(names))) - view.categories.keys()):
        name, values = names[i], seen[:, i]
        unique = (
            len(values) > 10 and len(np.unique(values)) == len(values) and not (values % 1).any()
        )
        # n consecutive integers have a standard deviation of n / sqrt(12).
        counts_up = unique and 0.95 < profile.std[i] * 12**0.5 / rows < 1.2
        if counts_up or (ID_NAME.search(name) and not view.is_sparse):
            found.append(
                f"Column {name!r} looks like an id, which says nothing of how alike rows are. "
                "Leave it out with --columns."
            )
    variance = profile.std**2
    is_one_number = (
        variance.max() > 0.9 * variance.sum() and variance.argmax() not in view.categories
    )
    if len(names) > 1 and view.scale is None and is_one_number:
        found.append(
            f"Column {names[int(variance.argmax())]!r} has {variance.max() / variance.sum():.1%} "
            "of all variance, so its scale decides the result. Pass --standardize to weigh the "
            "columns equally."
        )
    return found
