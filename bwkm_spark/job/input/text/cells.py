"""What a cell of text can be. The patterns mean the same to Python and to Java."""

import re
from functools import lru_cache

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
INTEGER = r"^(?:0|-?[1-9][0-9]{0,17})$"

_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|KRW|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF"
_CURRENCY = rf"(?:(?:US|[ACR]|[CN]A|AU|NZ|HK|MX|S)?\$|[£¥￥฿\u20a0-\u20bf]|{_CODES}|kr\.?|zł|Kč|Ft)"
UNIT = f"(?:{_CURRENCY}|%)"


def _styled() -> str:
    gap, sign, minus = f"[{SPACES}]*", r"[+\u2212-]", r"[\u2212-]"
    digits, before, after = f"[0-9.,{GROUPING}]*[0-9]", _CURRENCY + gap, gap + UNIT
    amount = f"(?:{before}{digits}|{digits}{after})"
    forms = [
        f"{sign}?{gap}{amount}",
        f"{before}{sign}{digits}",
        rf"\({gap}(?:{amount}|{digits}){gap}\)",
        rf"{before}\({digits}\)|\({digits}\){after}",
        f"(?:{amount}|{digits}){gap}{minus}|{digits}{minus}{after}",
        f"{before}-|-{gap}{_CURRENCY}",  # an accountant's zero
    ]
    return f"^(?:{'|'.join(forms)})$"


# A number as a spreadsheet shows it: with a currency or a percent sign, or negative by brackets or
# a last minus.
STYLED = _styled()
# It is negative if it has one of these marks, and without its ORNAMENT it is plain.
MINUS = r"[(\u2212-]"
ORNAMENT = rf"{UNIT}|[()+\u2212-]"


# What a spreadsheet shows for a formula that has failed, or a number that does not fit its cell.
_ERROR = r"^(?:#[A-Z¡¿][A-Z0-9/_.ÁÉÜ]*[!?]|#{3,}|Err:\d+)$"
# How a list of numbers begins, as Python, NumPy, JSON and PostgreSQL write it.
VECTOR = (
    r"^\s*(?:[\[{]\s*[\]}]\s*$|[\[({]\s*(?:np\.\w+\()?(?:[+-]?\.?[0-9][0-9.eE+-]*|nan|-?inf)\)?"
    r"(?:\s*[\]}]\s*$|(?:\s*,\s*|\s+)(?:np\.|[+-]?\.?[0-9]|nan|-?inf)))"
)
# A line that frames a table, given as its filled cells with U+001F between them: a rule, a code
# fence, or the count of rows and the time with which an SQL tool ends.
NOT_A_ROW = (
    r"(?i)^(?:[-+=\x1f]*---[-+=\x1f]*|```\w*"
    r"|\(\d+ (?:rows?|records?|zeilen?|lignes?|filas?|linhas?|righe|rijen)\b[^\x1f]*\)"
    r"|\d+ (?:row|record)\S* (?:selected|affected|returned|fetched|produced|in set)\b[^\x1f]*"
    r"|(?:completion time|time taken|elapsed|time): \d[^\x1f]*)$"
)


def is_value(cell: str) -> bool:
    """Whether the cell belongs among numbers, and could not be a column's name."""
    return is_number(cell) or bool(re.match(_ERROR, cell) or re.match(VECTOR, cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


@lru_cache(1 << 16)
def is_number(cell: str) -> bool:
    if re.match(STYLED, cell):
        cell = re.sub(ORNAMENT, "", cell).strip() or "0"
    return any(re.match(pattern, cell) for pattern in NUMBER.values())
