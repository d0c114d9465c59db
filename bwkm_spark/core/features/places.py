"""Columns that are named as a latitude and a longitude."""

import re
from collections.abc import Sequence

from bwkm_spark.core.errors import InputError, listed

_LATITUDE = {"lat", "latitude"}
_LONGITUDE = {"lon", "lng", "long", "longitude"}


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def as_place(names: Sequence[str]) -> list[str] | None:
    """Put the latitude first, if these are the two names of one place, as start_lon, start_lat."""
    for first, second in (names, names[::-1]) if len(names) == 2 else ():
        a, b = _words(first), _words(second)
        if a & _LATITUDE and b & _LONGITUDE and a - _LATITUDE == b - _LONGITUDE:
            return [first, second]
    return None


def check_place(names: Sequence[str], categorical: Sequence[str]) -> None:
    """Refuse columns that cannot be a latitude and then a longitude."""
    if len(names) != 2 or categorical:
        given = listed([*names, *categorical]) or "vectors"
        raise InputError(
            'distanceMeasure="haversine" needs two number columns in featuresCols, a latitude and '
            f"a longitude in degrees, and no other feature. It got {given}."
        )
    first, second = map(_words, names)
    if (first & _LONGITUDE and not first & _LATITUDE) or (
        second & _LATITUDE and not second & _LONGITUDE
    ):
        raise InputError(
            f"The columns {names[0]!r} and {names[1]!r} are swapped. Name the latitude first in "
            "featuresCols, and then the longitude."
        )
