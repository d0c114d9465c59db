"""How a delimited file is written, judged from its first lines."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.input.cells import is_missing, is_number, is_value, style_of

SEPARATORS = ("\t", ";", "|", ",")
FALLBACK_ENCODING = "cp1252"
_NO_SEPARATOR = "\x1f"

Row = list[str]


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: list[str]
    preamble: list[Row]  # title and header rows
    has_header: bool
    multiline: bool  # some quoted cell holds a line break
    padded: bool  # spaces around cells are layout, and not part of their values
    nameless: list[str]  # the first columns, if their names are empty, as a saved index's is


def detect_encoding(head: bytes, given: str | None) -> str:
    """A Python codec: from the byte-order mark, else as given, else from the bytes."""
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if head.startswith("\ufeff".encode(name)):
            return name
    try:
        given = given and codecs.lookup(given).name.removesuffix("-sig")
    except LookupError:
        raise InputError(f"--encoding {given} is unknown. Try utf-8 or windows-1252.") from None
    if given and given != "utf-16":
        return given
    even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
    if given or 4 * max(even, odd) > len(head[:2000]):
        return "utf-16-le" if odd > even else "utf-16-be"
    # A stray byte does not outvote the letters that are valid UTF-8.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    accented = len(text) - len(text.encode("ascii", "ignore"))
    return FALLBACK_ENCODING if 2 * text.count("\ufffd") > accented else "utf-8"


def detect_dialect(
    text: str, separator: str | None, header: bool | None, skip: int | None
) -> Dialect:
    """Work out a file's layout from its first lines. Arguments that are None are detected."""
    text = text.lstrip("\ufeff")
    if "\0" in text:
        raise InputError("The input is not a text file. Name its format with --format.")
    if separator is None and (declared := re.match(r'"?sep=(.)"?\r?\n', text)):
        separator = declared[1]
    lines = list(io.StringIO(text, newline=""))
    start = max(skip or 0, 0)
    separator = _checked(separator) if separator else _detect_separator(lines[start:])
    skipped, rows = _parse(lines[:start], separator), _parse(lines[start:], separator)
    if not rows:
        raise InputError("The input has no rows. Check its path, and --skip-rows if it is given.")
    width = _width(rows)
    if skip is None:
        title = _count_title_rows(rows, width, header)
        skipped, rows = rows[:title], rows[title:]
    if header is None and separator == "," and skipped and _may_be_decimals(rows):
        raise InputError(
            f"The line {','.join(rows[0])!r} could be two columns, or one with a decimal comma. "
            "Pass --no-header for two, or --separator ';' --decimal , for one."
        )
    if header is None:
        header = _is_header(rows, width)
    names = _unique_names(rows[0] if header else [], max(width, len(rows[0])))
    return Dialect(
        separator,
        names,
        skipped + rows[: int(header)],
        header,
        multiline=any("\n" in cell or "\r" in cell for row in skipped + rows for cell in row),
        padded=_is_padded(lines[start:], separator),
        nameless=names[: _leading_blanks(rows[0])] if header else [],
    )


def _is_padded(lines: list[str], separator: str) -> bool:
    """Whether there are spaces before a quote, or in most rows around a number or all cells."""
    rows = [row for row in csv.reader(lines, delimiter=separator) if any(row)]

    def shows_it(row: Row) -> bool:
        spaced = [cell != cell.strip() for cell in row]
        around_numbers = any(s and is_number(c.strip()) for s, c in zip(spaced, row, strict=True))
        return around_numbers or (len(row) > 2 and all(spaced[1:]))

    before_quote = any(re.match(r'[ \t]+"', cell) for row in rows for cell in row)
    return before_quote or 2 * sum(map(shows_it, rows)) > len(rows)


def _checked(separator: str) -> str:
    separator = "\t" if separator in ("tab", "\\t") else separator
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"--separator is {separator!r}. Give one character, or 'tab'.")
    return separator


def _parse(lines: list[str], separator: str) -> list[Row]:
    """The rows that are not empty, trimmed."""
    csv.field_size_limit(max(csv.field_size_limit(), sum(map(len, lines))))
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return [row for row in ([cell.strip() for cell in row] for row in rows) if any(row)]


def _width(rows: list[Row]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _detect_separator(lines: list[str]) -> str:
    """Choose the separator that splits most lines and leaves the most text inside numbers."""

    def digits(rows: list[Row]) -> int:
        return sum(len(cell) for row in rows for cell in row if is_value(cell))

    parsed = {separator: _parse(lines[:200], separator) for separator in SEPARATORS}
    scores = {s: digits(rows) for s, rows in parsed.items() if rows and _width(rows) > 1}
    return max(scores, key=scores.__getitem__, default=_NO_SEPARATOR)


def _numeric_columns(rows: list[Row], width: int) -> list[int]:
    full = [row for row in rows[:200] if len(row) >= width]
    columns = ([row[i] for row in full if not is_missing(row[i])] for i in range(width))
    return [i for i, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) >= len(cells) > 0]


def _word_share(row: Row, numeric: list[int]) -> float:
    """The share of words among its cells in the places where the data has numbers."""
    cells = [row[i] for i in numeric if i < len(row) and not is_missing(row[i])]
    return sum(not is_value(cell) for cell in cells) / max(len(cells), 1)


def _is_wordy(row: Row, numeric: list[int]) -> bool:
    return _word_share(row, numeric) >= 0.5


def _leading_blanks(row: Row) -> int:
    return next(i for i, cell in enumerate(row) if cell)


def _heads_an_index(rows: list[Row], numeric: list[int]) -> bool:
    """Whether the first row is a header that leaves the name of a saved index empty."""
    first, below, blanks = rows[0], rows[1:200], _leading_blanks(rows[0])
    index, names = [row[0] for row in below], first[blanks:]
    if not (blanks and index and all(re.fullmatch(r"-?[0-9]+", cell) for cell in index)):
        return False
    if not any(i >= blanks for i in numeric):  # a row of data would share some text with another
        return not any(a == b for row in below for a, b in zip(names, row[blanks:], strict=False))
    counts_rows = len(index) > 2 and index == [*map(str, range(len(index)))]
    return counts_rows or (len(names) > 1 and names == [*map(str, range(len(names)))])


def _lone_styles(rows: list[Row], numeric: list[int]) -> set[str]:
    """The first row's styles, if in at least half of these columns no row below shares them."""
    lone = []
    for i in numeric:
        first, *below = (style_of(row[i]) if i < len(row) else None for row in rows[:200])
        if first is not None and below and first not in below:
            lone.append(first)
    return set(lone) if 2 * len(lone) >= len(numeric) else set()


def _count_title_rows(rows: list[Row], width: int, header: bool | None) -> int:
    numeric = _numeric_columns(rows, width)

    def is_title(row: Row, below: Row) -> bool:
        if is_value(row[0]) or is_missing(row[0]):
            return False
        # A spreadsheet pads a title with empty cells.
        alone = width > 1 and not any(row[1:])
        above_header = (len(row) != width or not row[-1]) and _is_wordy(below, numeric)
        return alone or above_header or (row[0].startswith("#") and len(row) != width)

    pairs = enumerate(zip(rows, rows[1:], strict=False))
    title = next((i for i, pair in pairs if not is_title(*pair)), 0)
    first = rows[title : title + 2]
    # One word beside one number is a bad cell in the first row of data.
    is_open = header is None and len(rows) > title + 2
    if is_open and _is_wordy(first[0], numeric) and _word_share(first[1], numeric) > 0.5:
        raise InputError(
            f"Two lines could be the header: {', '.join(first[0])!r} and {', '.join(first[1])!r}. "
            "Pass --header if it is the first, or --skip-rows N to skip the lines above it."
        )
    return title


def _is_header(rows: list[Row], width: int) -> bool:
    numeric = _numeric_columns(rows, width)
    # 50% above plain numbers is a name, but $50 and (50) may be names or data.
    styles = _lone_styles(rows, numeric)
    if not numeric or styles == {"%"} or _is_wordy(rows[0], numeric):
        if len(rows[0]) < width and any(
            row[width - 1 :] != [""] for row in rows[1:] if len(row) == width
        ):
            raise InputError(
                f"The header {', '.join(rows[0])!r} has {len(rows[0])} names, but the rows have "
                f"{width} cells. Add the missing name, or check --separator."
            )
        return True
    if _heads_an_index(rows, numeric):
        return True
    numbers = [int(cell) for cell in rows[0] if cell.isascii() and cell.isdigit()]
    counting = len(numbers) >= max(2, len(numeric) - 1) and numbers == list(
        range(numbers[0], numbers[0] + len(numbers))
    )
    if styles or (counting and (numbers[0] == 0 or 1900 <= numbers[0] <= 2100 or len(numbers) > 3)):
        raise InputError(
            f"The first line, {', '.join(rows[0][:12])!r}, could be column names or data. "
            "Pass --header or --no-header."
        )
    return False


def _may_be_decimals(rows: list[Row]) -> bool:
    return all(re.fullmatch(r"-?[\d.]+(,\d+)?", ",".join(row)) for row in rows)


def _unique_names(header: Row, width: int) -> list[str]:
    names: list[str] = []
    taken: set[str] = set()
    for i, name in enumerate(header + [""] * (width - len(header)), start=1):
        name = name or f"column_{i}"
        while name.lower() in taken:
            name += f"_{i}"
        names.append(name)
        taken.add(name.lower())
    return names
