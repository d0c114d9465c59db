"""A short name for each cluster, from what sets it apart."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from bwkm_spark.core.features import OneHot
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.core.rows import HAVERSINE, Space
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.model.profile import ALL, FEWEST_ROWS, Profile
from bwkm_spark.report.figures import position

# A name has so many traits, or one more of single words, unless it needs more to be its own.
_TRAITS = 2
# It has at most so many.
_MOST_TRAITS = 4
# A number is high or low from so many standard deviations on.
NOTABLE = 0.25
# The word for how high or low it is, by the fewest deviations that earn it.
_DEGREES = {2.0: "very ", 0.5: "", NOTABLE: "slightly "}
# A category names a cluster if it has this share of its rows.
_MOSTLY = 0.6
# For a territory, which its position tells apart, this share will do.
_MANY = 0.25
# That share must be so much more than its share of all rows.
_MORE = 0.15
# A value is cut to this length.
_LETTERS = 30
# Past this width, values without names are those of an embedding, and none means anything alone.
_EMBEDDING = 32


def is_embedding(geometry: Geometry, space: Space) -> bool:
    is_named = space.steps.names or geometry.steps.names
    return not (is_named or geometry.is_sparse) and space.features >= _EMBEDDING


def cluster_names(
    geometry: Geometry,
    space: Space,
    sizes: Sequence[int],
    clusters: Iterable[int],
    profile: Profile | None,
) -> dict[int, str]:
    """Name these clusters, each differently. Named features come first, and then the profile."""
    is_named = bool(space.steps.names or geometry.steps.names)
    traits = {}
    for i in clusters:
        if space.measure == HAVERSINE:
            traits[i] = _of_place(geometry, i, profile) if sizes[i] >= FEWEST_ROWS else []
            continue
        own = _of_features(geometry, space, i, sizes[i])
        profiled = _of_profile(profile, i) if profile else []
        traits[i] = list(dict.fromkeys([*own, *profiled] if is_named else [*profiled, *own]))
    chosen: dict[int, list[str]] = {}
    for count in range(_TRAITS, _MOST_TRAITS + 1):
        times = Counter(map(frozenset, chosen.values()))
        for i, own in traits.items():
            if i not in chosen or times[frozenset(chosen[i])] > 1:
                are_words = not any(" " in trait for trait in own[: count + 1])
                chosen[i] = own[: count + are_words]
    times = Counter(map(frozenset, chosen.values()))
    return {
        i: ", ".join(own) + f" ({i})" * (times[frozenset(own)] > 1) if own else f"cluster {i}"
        for i, own in chosen.items()
    }


def _of_place(geometry: Geometry, i: int, profile: Profile | None) -> list[str]:
    """Give a territory's position, after its commonest value of the first category."""
    spread = 0.0 if geometry.spreads is None else geometry.spreads[i]
    first = next(iter(profile.categories.values()), {}).get(i, [])[:1] if profile else []
    values = [
        own.value[:_LETTERS] for own in first if _stands_out(own.share, own.overall_share, _MANY)
    ]
    return [*values, position(geometry.steps.undo(geometry.centers[i]), spread)]


def _of_features(geometry: Geometry, space: Space, i: int, size: int) -> list[str]:
    """List a centre's traits. Of a few rows it gives no value, as it is as good as one of them."""
    is_private = size < FEWEST_ROWS
    one_hot = space.steps.find(OneHot)
    are_words = geometry.is_sparse and not one_hot
    if is_embedding(geometry, space) or (are_words and is_private):
        return []
    ((top, scores),) = geometry.top_features(4 * _MOST_TRAITS, np.array([i]))
    known = space.steps.feature_names or geometry.steps.names  # a Vector's attributes
    labels, traits = one_hot.labels(space.columns) if one_hot else {}, []
    for j, score in zip(top.tolist(), scores.tolist(), strict=True):
        name = known[j] if known else space.feature_name(j)
        if j in labels:
            both = geometry.centers[i : i + 1], geometry.baseline[:1]
            here, overall = (
                Sparse.of(space.steps.undo(x)).dense(np.array([j])).item() for x in both
            )
            if _stands_out(here, overall) and round(here * size) >= FEWEST_ROWS:
                traits.append(f"{labels[j][0]} {labels[j][1][:_LETTERS]}")
        elif are_words:
            traits += [name] if score > 0 else []
        elif abs(score) >= NOTABLE:
            degree = next(word for least, word in _DEGREES.items() if abs(score) >= least)
            traits.append(f"{degree}{'high' if score > 0 else 'low'} {name}")
    return traits or ([] if are_words or is_private else ["near the mean"])


def _stands_out(share: float, overall: float, least: float = _MOSTLY) -> bool:
    return share >= max(least, overall + _MORE)


def _of_profile(profile: Profile, i: int) -> list[str]:
    traits = [word.value[:_LETTERS] for own in profile.words.values() for word in own.get(i, [])]
    for column, frequencies in profile.categories.items():
        for each in frequencies.get(i, [])[:1]:
            if _stands_out(each.share, each.overall_share):
                traits.append(f"{column} {each.value[:_LETTERS]}")
    for column, quartiles in profile.numbers.items():
        if i in quartiles and not quartiles[ALL].q1 <= quartiles[i].median <= quartiles[ALL].q3:
            traits.append(
                f"{'high' if quartiles[i].median > quartiles[ALL].q3 else 'low'} {column}"
            )
    return traits
