"""Warnings about a fit."""

import re

import numpy as np

from bwkm_spark.report.content import Wording
from bwkm_spark.report.view import View

# The names that pandas gives an index which had none, once it has been saved, or read and saved.
SAVED_INDEX = re.compile(r"^Unnamed: 0(\.\d+)*$|^__index_level_\d+__$")
ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|[gu]uid|sku|ssn|(zip|post|postal)[\W_]?code|zip)$|^id[\W_]|^(index|idx)$"
    r"|[\W_](key|pk|sk)$)|[a-z](I[dD]|Key)$|" + SAVED_INDEX.pattern
)


def cautions(view: View, wording: Wording) -> list[str]:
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
                + wording.leave_out
            )
    variance = profile.std**2
    is_one_number = (
        variance.max() > 0.9 * variance.sum() and variance.argmax() not in view.categories
    )
    if len(names) > 1 and view.scale is None and is_one_number:
        found.append(
            f"Column {names[int(variance.argmax())]!r} has {variance.max() / variance.sum():.1%} "
            f"of all variance, so its scale decides the result. {wording.standardize} to weigh "
            "the columns equally."
        )
    return found
