"""What a cell of text can be. The patterns mean the same to Python and to Java."""

import re

MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "\\n")
SPACES = " \u00a0\u202f\u2009"
GROUPING = SPACES + "'\u2019"


def _number(decimal: str, thousands: str) -> str:
    group, point = f"[{thousands}{GROUPING}]", f"[{decimal}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2}})*(?:{group}[0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]+)?"
    return rf"^[+\u2212-]?(?:{digits}|[Ii]nf(?:inity)?)$"


# By decimal mark.
NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
INTEGER = r"^-?(?:0|[1-9][0-9]{0,17})$"


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return any(re.match(pattern, cell) for pattern in NUMBER.values())
