"""Warnings about a fit."""

import re

import numpy as np

from bwkm_spark.core.arrays import Floats, ratio
from bwkm_spark.model.outliers import are_tiny
from bwkm_spark.report.content import Wording
from bwkm_spark.report.view import View

# The names that pandas gives an index which had none, once it has been saved, or read and saved.
SAVED_INDEX = re.compile(r"^Unnamed: 0(\.\d+)*$|^__index_level_\d+__$")
ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|[gu]uid|sku|ssn|(zip|post|postal)[\W_]?code|zip)$|^id[\W_]|^(index|idx)$"
    r"|[\W_](key|pk|sk)$)|[a-z](I[dD]|Key)$|" + SAVED_INDEX.pattern
)
# A tail has won a cluster whose centre lies so many standard deviations out.
_FAR_OUT = 3
# It is long if it reaches this many times as far above the median as the values do below it.
_LONG_TAIL = 4
# A column of fewer values than this, such as one of flags, has no tail.
_FEW_VALUES = 10


def cautions(view: View, wording: Wording) -> list[str]:
    """List signs that the columns were a poor choice, from what the fit has already read."""
    if view.is_place:
        return []
    names, overview, found = view.names, view.overview, []
    rows, seen = int(view.sizes.sum()), overview.preview.x
    for i in sorted(set(range(len(names))) - view.categories.keys()):
        name, values = names[i], seen[:, i]
        unique = (
            len(values) > 10 and len(np.unique(values)) == len(values) and not (values % 1).any()
        )
        # n consecutive integers have a standard deviation of n / sqrt(12).
        counts_up = unique and 0.95 < overview.std[i] * 12**0.5 / rows < 1.2
        if counts_up or (ID_NAME.search(name) and not view.is_sparse):
            found.append(
                f"Column {name!r} looks like an id, which says nothing of how alike rows are. "
                + wording.leave_out
            )
    variance = overview.std**2
    is_one_number = (
        variance.max() > 0.9 * variance.sum() and variance.argmax() not in view.categories
    )
    if len(names) > 1 and view.scale is None and is_one_number:
        found.append(
            f"Column {names[int(variance.argmax())]!r} has {variance.max() / variance.sum():.1%} "
            f"of all variance, so its scale decides the result. {wording.standardize} to weigh "
            "the columns equally."
        )
    return found + (_long_tails(view, wording) if view.are_columns else [])


def _long_tails(view: View, wording: Wording) -> list[str]:
    """Name the columns whose few largest values have got a cluster to themselves."""
    overview, sizes = view.overview, view.sizes[view.marked]
    won: dict[int, int] = {}
    numbers = len(view.names) - len(view.categories)
    scores = np.abs(ratio(view.centers - overview.mean, overview.std))[:, :numbers]
    for place in np.flatnonzero(are_tiny(view.sizes)[view.marked] & (sizes > 0) & (numbers > 0)):
        j = int(scores[place].argmax())
        if scores[place, j] >= _FAR_OUT and j not in view.logs:
            won.setdefault(j, int(place))
    return [
        f"Column {view.names[j]!r} has a long tail, which has won cluster {view.marked[place]} "
        f"with only {sizes[place]:,} row(s). Name it in {wording.log}, for a log scale."
        for j, place in won.items()
        if _has_long_tail(overview.preview.x[:, j])
    ]


def _has_long_tail(values: Floats) -> bool:
    low, median, high = np.percentile(np.abs(values), [1, 50, 99])
    return bool(
        high - median > _LONG_TAIL * (median - low) and len(np.unique(values)) >= _FEW_VALUES
    )
