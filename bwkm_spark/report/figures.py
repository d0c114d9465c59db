"""Numbers as people read them."""

import math
from typing import Any

# Along a meridian.
_KILOMETRES_IN_A_DEGREE = 111


def readable(value: float, std: float = 0.0) -> str:
    """Format with three digits, or enough to tell apart values a tenth of `std` apart."""
    if not math.isfinite(value) or value == 0:
        return "0" if value == 0 else "–"
    size = math.floor(math.log10(abs(value)))
    last = min(size - 2, math.floor(math.log10(std)) - 1) if std > 0 else size - 2
    if not -5 <= size < 15:
        return f"{value:.{min(size - last + 1, 15)}g}"
    text = f"{value:,.{min(max(-last, 0), 15 - size)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def percent(share: float) -> str:
    """Format a share so that only none is 0%, and only all is 100%."""
    share = round(share, 9) + 0
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def degrees(angle: float, sides: str, digits: int) -> str:
    """Format a latitude or a longitude. `sides` are the letters for above 0 and below."""
    size = round(abs(angle), digits)
    return f"{size:.{digits}f}°{sides[int(angle < 0)] if size % 180 else ''}"


def position(place: Any, spread: float) -> str:
    """Format a latitude and a longitude, as exactly as a spread of so many kilometres calls for."""
    digits = max(math.ceil(math.log10(2 * _KILOMETRES_IN_A_DEGREE / max(spread, 0.03))), 0)
    return f"{degrees(place[0], 'NS', digits)} {degrees(place[1], 'EW', digits)}"


def cell(value: Any) -> str:
    """Format an input value. A whole number may be a year or an id, so it stays as it is."""
    if isinstance(value, float):
        return f"{value:.0f}" if value % 1 == 0 and abs(value) < 1e15 else readable(value, 0.1)
    return "" if value is None else str(value)
