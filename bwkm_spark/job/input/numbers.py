"""Which columns of text hold numbers, judged on every row, and how to read them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.core.log import logger
from bwkm_spark.job.input.cells import (
    GROUPING,
    INTEGER,
    MINUS,
    MISSING,
    NUMBER,
    ORNAMENT,
    SPACES,
    STYLED,
    UNIT,
    VECTOR,
)
from bwkm_spark.spark.columns import quoted


class Kind(IntEnum):
    MISSING = 0
    INTEGER = 1
    UNMARKED = 2  # 007, 1e5, 1 000: a number with neither a point nor a comma
    POINT = 3  # a number only if the decimal mark is a point
    COMMA = 4
    EITHER_POINT = 5  # 1.234
    EITHER_COMMA = 6  # 1,234
    WORD = 7
    GARBLED = 8  # not valid in the encoding that it was read with
    TOTAL = 9  # the label of a row of sums


WORDS = (Kind.WORD, Kind.GARBLED, Kind.TOTAL)
# Most numbers are written so that a cast reads them. \z, unlike $, allows no last line end.
_BARE_INTEGER = INTEGER.replace("$", r"\z")
_BARE = r"^-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?\z"


def is_total(cell: Column) -> Column:
    return cell.rlike(r"(?i)^((grand )?totals?|sum|summe|gesamt):?$")


def is_missing_cell(cell: Column) -> Column:
    """Test for a missing value, in any letter case.

    Spark 4 takes seconds to get ready for its first lower().
    """
    return cell.rlike(rf"(?i)^(?:{'|'.join(map(re.escape, MISSING))})\z")


def _trimmed(cell: Column) -> Column:
    return F.btrim(cell, F.lit(SPACES + "\t\ufeff"))


def _plain(cell: Column) -> Column:
    """A trimmed cell, with a styled number as a plain one, its percent sign aside."""
    digits = _trimmed(F.regexp_replace(cell, ORNAMENT, ""))
    signed = F.concat(F.when(cell.rlike(MINUS), "-").otherwise(""), digits)
    return F.when(cell.rlike(STYLED), F.when(digits == "", "0").otherwise(signed)).otherwise(cell)


def _unit(cell: Column) -> Column:
    """Find a styled number's unit, as cells.style_of does."""
    return F.when(cell.rlike(STYLED), F.regexp_extract(cell, UNIT, 0))


def _kind(cell: Column) -> Column:
    """The kind of a trimmed, plain cell."""
    point, comma = cell.rlike(NUMBER["."]), cell.rlike(NUMBER[","])
    either = (
        F.when(cell.contains("."), Kind.EITHER_POINT.value)
        .when(cell.contains(","), Kind.EITHER_COMMA.value)
        .otherwise(Kind.UNMARKED.value)
    )
    return (
        F.when(cell.rlike(INTEGER), Kind.INTEGER.value)
        .when(point, F.when(comma, either).otherwise(Kind.POINT.value))
        .when(comma, Kind.COMMA.value)
        .when(cell.isNull() | is_missing_cell(cell), Kind.MISSING.value)
        .when(cell.contains("\ufffd"), Kind.GARBLED.value)
        .when(is_total(cell), Kind.TOTAL.value)
        .otherwise(Kind.WORD.value)
    )


def given(value: Column, use: Callable[[Column], Column]) -> Column:
    """Compute a value once, and use it many times.

    Spark would compute the value again for each mention of it.
    """
    return F.transform(F.array(value), lambda own: use(own))[0]


def _code(raw: Column) -> Column:
    """A letter for a bare or styled number, a vector or any other cell; its kind; and any unit."""

    def code(letter: str, kind: Column, *unit: Column) -> Column:
        return F.concat(F.lit(letter), kind.cast("string"), *unit)

    def of_trimmed(cell: Column) -> Column:
        styled = code("s", given(_plain(cell), _kind), _unit(cell))
        return given(
            _kind(cell),
            lambda kind: F.when((kind == Kind.WORD.value) & cell.rlike(STYLED), styled).otherwise(
                code("o", kind)
            ),
        )

    bare = F.when(raw.rlike(NUMBER[","]), f"b{Kind.EITHER_POINT:d}").otherwise(f"b{Kind.POINT:d}")
    return (
        F.when(raw.rlike(_BARE_INTEGER), f"b{Kind.INTEGER:d}")
        .when(raw.rlike(_BARE), F.when(raw.contains("."), bare).otherwise(f"b{Kind.UNMARKED:d}"))
        .when(raw.rlike(VECTOR) & ~raw.rlike(STYLED), f"v{Kind.WORD:d}")
        .otherwise(given(_trimmed(raw), of_trimmed))
    )


@dataclass(frozen=True)
class TextColumns:
    df: DataFrame
    counts: dict[str, Counter[Kind]]
    units: dict[str, Counter[str]]  # of the styled numbers
    dressed: set[str]  # the columns in which a cell is neither missing nor a bare number
    vectors: Counter[str]  # by column, the cells that begin like a list of numbers

    @classmethod
    def survey(cls, df: DataFrame, names: list[str]) -> "TextColumns":
        """Count the kinds of cell in each column, in one scan."""
        counts: dict[str, Counter[Kind]] = {name: Counter() for name in names}
        units: dict[str, Counter[str]] = {name: Counter() for name in names}
        dressed, vectors = set(), Counter[str]()
        if names:
            columns = [F.col("*")] if names == df.columns else map(quoted, names)
            cells = df.select(F.posexplode(F.array(*columns)))
            for i, code, n in cells.groupBy("pos", _code(F.col("col"))).count().collect():
                letter, kind, unit = code[0], Kind(int(code[1])), code[2:]
                counts[names[i]][kind] += n
                if letter == "s" and kind < Kind.WORD:
                    units[names[i]][unit] += n
                vectors[names[i]] += n * (letter == "v")
                if letter in "sv" or (letter == "o" and kind != Kind.MISSING):
                    dressed.add(names[i])
        return cls(df, counts, units, dressed, vectors)

    @property
    def garbled(self) -> bool:
        return any(counts[Kind.GARBLED] for counts in self.counts.values())

    def numbers(self, name: str) -> int:
        return sum(n for kind, n in self.counts[name].items() if Kind.MISSING < kind < Kind.WORD)

    def words(self, name: str) -> int:
        return sum(self.counts[name][kind] for kind in WORDS)

    def mostly_numbers(self, name: str) -> bool:
        return self.numbers(name) >= max(self.words(name), 1)

    def mostly_vectors(self, name: str) -> bool:
        return 2 * self.vectors[name] > self.numbers(name) + self.words(name)

    def example(self, name: str, *kinds: Kind) -> str:
        cell = _trimmed(quoted(name))
        return self._first(cell, _kind(_plain(cell)).isin([kind.value for kind in kinds]))

    def _first(self, cell: Column, condition: Column) -> str:
        found = self.df.where(condition).select(cell).head()
        return str(found[0])[:80] if found else ""

    def shown_mark(self) -> str | None:
        """The decimal mark of the numbers that can be read in one way only, if there are any."""
        numeric = [name for name in self.counts if self.mostly_numbers(name)]
        total = sum((self.counts[name] for name in numeric), Counter[Kind]())
        if total[Kind.POINT] or total[Kind.COMMA]:
            return "," if total[Kind.COMMA] > total[Kind.POINT] else "."
        return None

    def decimal_mark(self, features: list[str], separator: str) -> str:
        """Choose one decimal mark for the whole input."""
        if shown := self.shown_mark():
            return shown
        # Where commas separate cells, they are not the decimal mark; semicolons hint that they are.
        doubtful = {",": [], ";": [Kind.EITHER_COMMA, Kind.EITHER_POINT]}
        for name in features:
            for kind in doubtful.get(separator, [Kind.EITHER_COMMA]):
                if self.counts[name][kind]:
                    raise InputError(
                        f"Column {name!r} holds {self.example(name, kind)!r}, and nothing in the "
                        "input shows whether that mark is for decimals or for thousands. Pass "
                        "--decimal . or --decimal , to name the decimal mark."
                    )
        for name in features:
            if self.counts[name][Kind.EITHER_COMMA]:
                logger.warning(
                    "Reading the comma in %r, column %r, as a thousands separator. If it is the "
                    "decimal mark, pass --decimal ,",
                    self.example(name, Kind.EITHER_COMMA),
                    name,
                )
        return "."

    def _strays(self, name: str, decimal: str) -> list[Kind]:
        wrong = (*WORDS, Kind.COMMA if decimal == "." else Kind.POINT)
        return [kind for kind in wrong if self.counts[name][kind]]

    def require_numbers(self, name: str, decimal: str) -> None:
        if strays := self._strays(name, decimal):
            value = self.example(name, *strays)
            total = sum(self.counts[name][kind] for kind in strays)
            is_text = not self.mostly_numbers(name)
            raise InputError(
                f"Column {name!r} holds {value!r}, which is not a number with {decimal!r} as the "
                f"decimal mark ({total:,} such cell(s)). Correct it, or leave the column out with "
                "--columns. If it means a missing value, pass --option nullValue=TEXT; if it is a "
                "column name, give all files the same header, or pass --header."
                + " If its values are categories, name it in --categorical."
                * is_text
            )
        self._require_one_unit(name)

    def _require_one_unit(self, name: str) -> None:
        """A bare number is taken to be in the column's currency, but 21 may or may not be 21%."""
        units = sorted(filter(None, self.units[name]))
        if len(units) > 1 or (units == ["%"] and self.units[name]["%"] < self.numbers(name)):
            cell = _trimmed(quoted(name))
            unit, is_number = _unit(cell), _kind(_plain(cell)).between(1, Kind.WORD.value - 1)
            other = unit == units[1] if units[1:] else ~unit.eqNullSafe("%")
            one, two = (self._first(cell, is_number & own) for own in (unit == units[0], other))
            what = "percentages and other numbers" if "%" in units else "currencies"
            raise InputError(
                f"Column {name!r} mixes {what}, such as {one!r} and {two!r}. Convert it to one "
                "unit, or leave it out with --columns."
            )

    def converts_safely(self, name: str, decimal: str) -> bool:
        """Whether a column that is only passed through loses nothing as numbers."""
        counts = self.counts[name]
        certain = counts[Kind.POINT] + counts[Kind.COMMA] > 0
        doubtful = counts[Kind.EITHER_POINT] + counts[Kind.EITHER_COMMA] > 0 and not certain
        lossy = counts[Kind.UNMARKED] > 0 or doubtful or bool(self.units[name])
        return self.numbers(name) > 0 and not lossy and not self._strays(name, decimal)

    def is_whole(self, name: str) -> bool:
        """Whether every cell is an integer that would be written again as it stands."""
        return set(+self.counts[name]) == {Kind.INTEGER} and not self.units[name]

    def as_number(self, name: str, decimal: str) -> Column:
        are_integers = self.numbers(name) == self.counts[name][Kind.INTEGER]
        if name not in self.dressed and (are_integers or decimal == "."):
            number = quoted(name).cast("long" if are_integers else "double")
            if not self.counts[name][Kind.MISSING]:
                return number
            return F.when(quoted(name).substr(-1, 1).between("0", "9"), number)
        cell, is_percent = _trimmed(quoted(name)), "%" in self.units[name]
        present, cell = ~is_missing_cell(cell), _plain(cell) if self.units[name] else cell
        if are_integers and not is_percent:
            return F.when(present, cell.cast("long"))
        thousands = "," if decimal == "." else "."
        plain = F.translate(cell, f"\u2212{decimal}{thousands}{GROUPING}", "-.")
        # An exponent gives the double nearest to 0.07, which dividing 7 by 100 does not.
        plain = F.concat(plain, F.lit("e-2")) if is_percent else plain
        return F.when(present, plain.cast("double"))

    def is_quantity(self, name: str) -> bool:
        """Whether the column holds numbers, and not codes such as 007."""
        counts = self.counts[name]
        has_marks = self.numbers(name) > counts[Kind.INTEGER] + counts[Kind.UNMARKED]
        return self.mostly_numbers(name) and (has_marks or not counts[Kind.UNMARKED])

    def number_or_null(self, name: str, decimal: str) -> Column:
        strays = [kind.value for kind in self._strays(name, decimal)]
        is_stray = _kind(_plain(_trimmed(quoted(name)))).isin(strays)
        number = self.as_number(name, decimal)
        return F.when(~is_stray, number) if strays else number

    def as_written(self, name: str, decimal: str) -> Column:
        """Select each cell's own text for a CSV file, unless it is a number in a local notation."""
        local = f"[,\u2212{GROUPING}{'.' * (decimal == ',')}]"
        number, cell = self.as_number(name, decimal).cast("string"), _trimmed(quoted(name))
        is_local = cell.rlike(f"{local}|{STYLED}" if self.units[name] else local)
        return F.when(is_local, number).otherwise(quoted(name))
