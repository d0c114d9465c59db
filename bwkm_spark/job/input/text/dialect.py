"""How a delimited file is laid out, judged from its first lines."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, takewhile

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.input.text.cells import NOT_A_ROW, is_missing, is_number, is_value

_SEPARATORS = ("\t", ";", "|", ",")
_NO_SEPARATOR = "\x1f"
# So many rows show the separator, and which columns hold numbers.
_JUDGED_ROWS = 200

Row = list[str]


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: list[str]
    titles: list[Row]  # the lines above the table
    header: Row  # empty if there is none
    padded: bool  # spaces around cells are layout, and not part of their values

    @property
    def nameless(self) -> list[str]:
        """The first columns, if their names are empty, as a saved index's is."""
        return self.names[: len(self.header) - len(_without_leading_blanks(self.header))]

    def __str__(self) -> str:
        separated = f"separated by {self.separator!r}, " if len(self.names) > 1 else ""
        return f"{separated}with {'a' if self.header else 'no'} header"


def detect_separator(text: str, given: str | None, skip: int | None) -> str:
    """Choose the separator that splits most lines and leaves the most text inside numbers."""
    if "\0" in text:
        raise InputError("The input is not a text file. Name its --format, or its --encoding.")
    given = "\t" if given in ("tab", "\\t") else given
    if given and (len(given) != 1 or given in '"\r\n'):
        raise InputError(f"--separator is {given!r}. Give one character, or 'tab'.")
    declared = re.match(r'"?sep=(.)"?\r?\n', text)
    lines = _lines(text)[skip or 0 :][:_JUDGED_ROWS]
    parsed = {separator: _parse(lines, separator) for separator in _SEPARATORS}
    digits = {
        separator: sum(len(cell) for row in rows for cell in row if is_value(cell))
        for separator, rows in parsed.items()
        if rows and _width(rows) > 1
    }
    detected = max(digits, key=digits.__getitem__, default=_NO_SEPARATOR)
    return given or (declared[1] if declared else detected)


def detect_dialect(text: str, separator: str, header: bool | None, skip: int | None) -> Dialect:
    """Find the titles and the header. Arguments that are None are detected."""
    lines, start = _lines(text), max(skip or 0, 0)
    titles, rows = _parse(lines[:start], separator), _parse(lines[start:], separator)
    if not rows:
        raise InputError("The input has no rows. Check its path, and --skip-rows if it is given.")
    width = _width(rows)
    numeric = _numeric_columns(rows, width)
    if skip is None:
        count = _count_titles(rows, width, numeric, header)
        titles, rows = rows[:count], rows[count:]
    if header is None and separator == "," and titles and _may_be_decimals(rows):
        raise InputError(
            f"The line {','.join(rows[0])!r} could be two columns, or one with a decimal comma. "
            "Pass --no-header for two, or --separator ';' --decimal , for one."
        )
    if header is None:
        header = _is_header(rows[0], rows[1:_JUDGED_ROWS], numeric)
    if not header and skip is None and titles and len(titles[-1]) == width:
        raise InputError(
            f"The line {separator.join(titles[-1])!r} could be a title, or a row with missing "
            "values. Pass --skip-rows N to skip the first N lines, or --skip-rows 0 for none."
        )
    first = rows[0] if header else []
    if 0 < len(first) < width and any(row[-1] for row in rows if len(row) == width):
        raise InputError(
            f"The header {', '.join(first)!r} has {len(first)} names, but the rows have {width} "
            "cells. Add the missing name, or check --separator."
        )
    names = _unique_names(first, max(width, len(rows[0])))
    return Dialect(separator, names, titles, first, _is_padded(lines[start:], separator))


def _lines(text: str) -> list[str]:
    return list(io.StringIO(text, newline=""))


def _parse(lines: list[str], separator: str) -> list[Row]:
    """Split the lines into trimmed cells, and drop those that are empty or are no rows."""
    csv.field_size_limit(max(csv.field_size_limit(), sum(map(len, lines))))
    parsed = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = ([cell.strip() for cell in row] for row in parsed)
    return [r for r in rows if any(r) and not re.match(NOT_A_ROW, "\x1f".join(filter(None, r)))]


def _width(rows: list[Row]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _is_padded(lines: list[str], separator: str) -> bool:
    """Whether there are spaces before a quote, or in most rows around a number or all cells."""
    rows = [row for row in csv.reader(lines, delimiter=separator) if any(row)]

    def shows_it(row: Row) -> bool:
        spaced = [cell != cell.strip() for cell in row]
        around_numbers = any(s and is_number(c.strip()) for s, c in zip(spaced, row, strict=True))
        return around_numbers or (len(row) > 2 and all(spaced[1:]))

    before_quote = any(re.match(r'[ \t]+"', cell) for row in rows for cell in row)
    return before_quote or 2 * sum(map(shows_it, rows)) > len(rows)


def _numeric_columns(rows: list[Row], width: int) -> list[int]:
    full = [row for row in rows[:_JUDGED_ROWS] if len(row) >= width]
    columns = ([row[i] for row in full if not is_missing(row[i])] for i in range(width))
    return [i for i, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) >= len(cells) > 0]


def _in_columns(row: Row, columns: list[int]) -> list[str]:
    return [row[i] for i in columns if i < len(row) and not is_missing(row[i])]


def _is_wordy(row: Row, numeric: list[int]) -> bool:
    """Whether it has mostly words where the data has numbers."""
    cells = _in_columns(row, numeric)
    return 2 * sum(map(is_value, cells)) < len(cells)


def _count_titles(rows: list[Row], width: int, numeric: list[int], header: bool | None) -> int:
    """Count the lines above the fullest line of words; or if none, the leading lone cells."""

    def is_lone(row: Row) -> bool:
        is_comment = row[0].startswith("#") and len(row) != width
        is_text = not (is_value(row[0]) or is_missing(row[0]))
        return is_text and (is_comment or (width > 1 and not any(row[1:])))

    def is_above_data(row: Row) -> bool:
        return len(row) < width or is_lone(row) or _is_wordy(row, numeric)

    above = list(takewhile(is_above_data, rows))
    wordy = [row for row in above if _is_wordy(row, numeric) and not is_lone(row)]
    if not wordy or header is False:
        return len(list(takewhile(is_lone, rows[:-1])))
    names = max(wordy, key=lambda row: sum(map(bool, row)))
    if header is None and names != wordy[-1]:
        raise InputError(
            f"Two lines could be the header: {', '.join(names)!r} and {', '.join(wordy[-1])!r}. "
            "Pass --header if it is the first, or --skip-rows N to skip the lines above it."
        )
    return rows.index(names)


def _is_header(first: Row, below: list[Row], numeric: list[int]) -> bool:
    """Whether the first row holds the names. A row of numbers is data only if it shows that."""
    names = _without_leading_blanks(first)
    if not numeric or _is_wordy(first, numeric):
        return True
    columns = [{row[i] for row in below if i < len(row)} for i in range(len(first))]
    is_repeated = (cell in columns[i] for i, cell in enumerate(first) if cell and i not in numeric)
    if any(is_repeated) or any(map(is_missing, names)) or len(set(names)) < len(names):
        return False
    cells = {i: first[i] for i in numeric if i < len(first) and first[i]}
    if names != first and _heads_an_index(names, columns[0], bool(cells)):
        return True
    unlike = [c for i, c in cells.items() if below and _shape(c) not in map(_shape, columns[i])]
    if unlike and all(cell.endswith("%") for cell in unlike) and len(unlike) == len(cells):
        return True  # quantiles, as in 25%, 50%, 75%
    numbers = [cell for cell in cells.values() if is_number(cell)]
    has_word = not all(map(is_value, cells.values()))
    is_unlike = 2 * sum(map(is_number, unlike)) > len(numbers)
    if has_word or is_unlike or (len(numbers) == len(cells) and _count_on(numbers)):
        raise InputError(
            f"The first line, {', '.join(first[:12])!r}, could be column names or data. "
            "Pass --header or --no-header."
        )
    return False


def _without_leading_blanks(row: Row) -> Row:
    return row[len(list(takewhile(lambda cell: not cell, row))) :]


def _heads_an_index(names: Row, index: set[str], are_numbers: bool) -> bool:
    """Whether a row that begins with an empty cell is the header that pandas gives an index."""
    counts_rows = len(index) > 2 and index == {*map(str, range(len(index)))}
    counts_columns = len(names) > 1 and names == [*map(str, range(len(names)))]
    is_index = all(re.fullmatch(r"-?[0-9]+", cell) for cell in index)
    return is_index and (counts_rows or counts_columns or not are_numbers)


def _shape(cell: str) -> str:
    """Reduce a number to the way that it is written: -12.50 to 00.00."""
    return re.sub(r"\d", "0", cell.lstrip("-"))


def _count_on(cells: list[str]) -> bool:
    """Whether numbers rise or fall by small steps, as years, wavelengths and sizes do."""
    if not cells or not all(re.fullmatch(r"[0-9]+(\.[0-9]+)?", cell) for cell in cells):
        return False
    values = list(map(float, cells))
    is_telling = len(values) > 2 or all(map(str.isdigit, cells))
    orders = values, values[::-1]
    return is_telling and any(all(a < b <= 3 * a + 1 for a, b in pairwise(own)) for own in orders)


def _may_be_decimals(rows: list[Row]) -> bool:
    return all(re.fullmatch(r"-?[\d.]+(,\d+)?", ",".join(row)) for row in rows)


def _unique_names(header: Row, width: int) -> list[str]:
    names: dict[str, str] = {}  # by their lower case
    for i, name in enumerate(header + [""] * (width - len(header)), start=1):
        name = name or f"column_{i}"
        while name.lower() in names:
            name += f"_{i}"
        names[name.lower()] = name
    return list(names.values())
