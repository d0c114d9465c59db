"""A digest's columns: which params they follow from, and when those of two agree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.features import Categories, ColumnSteps, OneHot, canonical
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.settings import PARAMS, Settings

# These name the features.
COLUMN_PARAMS = "featuresCols", "categoricalCols", "featuresCol"
# These decide what a block's figures mean, so a merge or a fit cannot change them.
_FIXED_PARAMS = (*COLUMN_PARAMS, "weightCol", "logCols", "distanceMeasure")
# A digest keeps these too. A fit may change them.
KEPT_PARAMS = (*_FIXED_PARAMS, "standardize", "featureWeights", "handleInvalid", "maxCategories")


def params_of(settings: Settings) -> dict[str, Any]:
    """Take the values of the params that a digest keeps, where they are not the default."""
    values = {name: getattr(settings, PARAMS[name].field) for name in KEPT_PARAMS}
    return {
        name: value for name, value in values.items() if value and value != PARAMS[name].default
    }


def check_alike(own: Settings, other: Settings, whose: str) -> None:
    """Refuse other columns than a digest's. Their order and letter case may differ."""

    def comparable(value: str | list[str] | None) -> list[str]:
        names = [name.lower() for name in ([value] if isinstance(value, str) else value or [])]
        return names if own.distance_measure == "haversine" else sorted(names)

    for name in _FIXED_PARAMS:
        values = [getattr(each, PARAMS[name].field) or None for each in (own, other)]
        if comparable(values[0]) != comparable(values[1]):
            first, second = ("unset" if value is None else repr(value) for value in values)
            raise InputError(
                f"The digest has {name} {first}, and {whose} has {second}. A digest holds only "
                "what it was made with, so use the same, or digest all the rows again."
            )


def check_attributes(own: Sequence[str] | None, other: Sequence[str] | None) -> None:
    """Refuse Vectors whose values are named otherwise."""
    if own and other and [*map(str.lower, own)] != [*map(str.lower, other)]:
        raise InputError(
            f"One digest's vectors hold {listed(own)}, and the other's {listed(other)}. Assemble "
            "the same columns, in the same order."
        )


def order_of(own: Sequence[str], wanted: Sequence[str]) -> Ints:
    """Find where each wanted name stands among these, in any letter case."""
    folded = [name.lower() for name in own]
    places = [own.index(name) if name in own else folded.index(name.lower()) for name in wanted]
    return np.array(places, np.int64)


def joined(first: Categories, second: Categories) -> Categories:
    """List the values of two batches. One that both have keeps the first's spelling."""

    def by_key(*lists: Sequence[str | None]) -> dict[str | None, str | None]:
        values = [value for own in lists for value in own]
        return {value and canonical(value): value for value in reversed(values)}

    values, others = by_key(first.values, second.values), by_key(first.others, second.others)
    unused = sorted((own for key, own in others.items() if key not in values), key=str)
    is_complete = first.is_complete and second.is_complete
    kind = first.kind if first.kind == second.kind else "text"
    return Categories.of(kind, [*values.values()], unused if is_complete else None)


def commonest(one_hot: OneHot, shares: Floats, most: int) -> tuple[Categories, ...]:
    """Keep each column's values with the largest shares, which are given by feature."""

    def kept(column: Categories, start: int) -> Categories:
        own = rounded(shares[start : start + len(column.values)], 30)
        ranked = [column.values[i] for i in np.argsort(-own, kind="stable")]
        found = Categories.commonest(column.kind, [*ranked, *column.others], len(ranked), most)
        return found if column.is_complete else replace(found, others=(), is_complete=False)

    return tuple(map(kept, one_hot.categories, one_hot.starts.tolist()))


def with_categories(steps: ColumnSteps, categories: Sequence[Categories]) -> ColumnSteps:
    return steps.without(OneHot).with_step(OneHot(steps.numbers, tuple(categories)))
