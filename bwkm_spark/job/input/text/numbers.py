"""Which columns of text hold numbers, judged on every row, and how to read them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.input.text.cells import (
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
    BOOLEAN = 8  # TRUE or FALSE, in any letter case


_WORDS = (Kind.WORD, Kind.BOOLEAN)
# Most numbers are written so that a cast reads them. \z, unlike $, allows no last line end.
_BARE_INTEGER = INTEGER.replace("$", r"\z")
_BARE = r"^-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?\z"
# The commonest of those with a point: no thousands are written so.
_FRACTION = r"^-?[0-9]++\.(?:[0-9]{4,}+|[0-9]{1,2}+)\z"
# A fraction as Python, Java or a spreadsheet prints it, with no zero to spare.
_SHORTEST = r"^-?(?:(?:0|[1-9]\d*)(?:\.(?:\d*[1-9]|0))?|[1-9](?:\.\d+)?e[+-]\d+|[1-9]\.\d+E-?\d+)\z"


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
    """Find a styled number's currency or percent sign, or "" if it has none."""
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
        .when(cell.rlike("(?i)^(?:true|false)$"), Kind.BOOLEAN.value)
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
        .when(raw.rlike(_FRACTION), f"b{Kind.POINT:d}")
        .when(raw.rlike(_BARE), F.when(raw.contains("."), bare).otherwise(f"b{Kind.UNMARKED:d}"))
        .when(raw.rlike(VECTOR) & ~raw.rlike(STYLED), f"v{Kind.WORD:d}")
        .otherwise(given(_trimmed(raw), of_trimmed))
    )


def _digits(number: Column) -> Column:
    """The significant digits of a number's text."""
    return F.btrim(F.regexp_replace(number, r"[eE].*|\D", ""), F.lit("0"))


@dataclass(frozen=True)
class TextColumns:
    df: DataFrame
    decimal: str | None = None  # the decimal mark, if a flag or some number has shown it
    separator: str = ","
    counts: dict[str, Counter[Kind]] = field(default_factory=dict)
    units: dict[str, Counter[str]] = field(default_factory=dict)  # of the styled numbers
    dressed: frozenset[str] = frozenset()  # with a cell that is neither missing nor a bare number
    vectors: Counter[str] = field(default_factory=Counter)  # cells that begin like a vector

    def counted(self, df: DataFrame, names: list[str]) -> "TextColumns":
        """Count the kinds of cell in these columns, in one scan."""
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
        found = TextColumns(df, None, self.separator, counts, units, frozenset(dressed), vectors)
        return replace(found, decimal=self.decimal or found._shown_mark())

    def numbers(self, name: str) -> int:
        return sum(n for kind, n in self.counts[name].items() if Kind.MISSING < kind < Kind.WORD)

    def words(self, name: str) -> int:
        return sum(self.counts[name][kind] for kind in _WORDS)

    def mostly_numbers(self, name: str) -> bool:
        return self.numbers(name) >= max(self.words(name), 1)

    def mostly_vectors(self, name: str) -> bool:
        return 2 * self.vectors[name] > self.numbers(name) + self.words(name)

    def is_boolean(self, name: str) -> bool:
        return set(+self.counts[name]) - {Kind.MISSING} == {Kind.BOOLEAN}

    def content(self, name: str) -> str:
        """Say what the column holds."""
        if self.mostly_vectors(name):
            return "vectors"
        if self.mostly_numbers(name):
            return "numbers"
        if self.numbers(name):
            return f"{self.numbers(name):,} numbers, but mostly text"
        return "boolean" if self.is_boolean(name) else "text" if self.words(name) else "empty"

    def _example(self, name: str, *kinds: Kind) -> str:
        cell = _trimmed(quoted(name))
        return self._first(cell, _kind(_plain(cell)).isin([kind.value for kind in kinds]))

    def _first(self, cell: Column, condition: Column) -> str:
        return str(self.df.where(condition).select(cell).take(1)[0][0])[:80]

    def _shown_mark(self) -> str | None:
        """The decimal mark of the numbers that can be read in one way only, if there are any."""
        numeric = [name for name in self.counts if self.mostly_numbers(name)]
        total = sum((self.counts[name] for name in numeric), Counter[Kind]())
        if total[Kind.POINT] or total[Kind.COMMA]:
            return "," if total[Kind.COMMA] > total[Kind.POINT] else "."
        return None

    def require_decimal_mark(self, name: str) -> None:
        """Refuse a number that reads in two ways. Only semicolons cast doubt on 1.234."""
        doubtful = [Kind.EITHER_COMMA, Kind.EITHER_POINT][: 2 if self.separator == ";" else 1]
        if not self.decimal and any(self.counts[name][kind] for kind in doubtful):
            raise InputError(
                f"Column {name!r} holds {self._example(name, *doubtful)!r}, and nothing in the "
                "input shows whether that mark is for decimals or for thousands. Pass "
                "--decimal . or --decimal , to name the decimal mark."
            )

    def require_numbers(self, name: str) -> None:
        self.require_decimal_mark(name)
        wrong = (*_WORDS, Kind.POINT if self.decimal == "," else Kind.COMMA)
        if (count := sum(self.counts[name][kind] for kind in wrong)) and not self.is_boolean(name):
            advice = " If its values are categories, name it in --categorical."
            raise InputError(
                f"Column {name!r} holds {self._example(name, *wrong)!r}, which is not a number "
                f"with {self.decimal or '.'!r} as the decimal mark ({count:,} such cell(s)). "
                "Correct it, or leave the column out with --columns. If it means a missing value, "
                "pass --option nullValue=TEXT; if it is a column name, give all files the same "
                f"header, or pass --header.{'' if self.mostly_numbers(name) else advice}"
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

    def is_whole(self, name: str) -> bool:
        """Whether every cell is an integer that would be written again as it stands."""
        return set(+self.counts[name]) == {Kind.INTEGER} and name not in self.dressed

    def exact_numbers(self, names: list[str]) -> list[str]:
        """Find the columns whose numbers would all be written again as they stand, in one scan."""
        bare = [name for name in names if self.numbers(name) and name not in self.dressed]
        whole = [name for name in bare if self.numbers(name) == self.counts[name][Kind.INTEGER]]
        others = [name for name in bare if name not in whole and self.decimal != ","]
        if not others:
            return whole
        cell = F.col("col")
        cells = self.df.select(F.posexplode(F.array(*map(quoted, others)))).where(cell.rlike(_BARE))
        again = cell.cast("double").cast("string")
        is_exact = F.bool_and(cell.rlike(_SHORTEST) & (_digits(cell) == _digits(again)))
        has_both = F.bool_or(cell.rlike(INTEGER)) & F.bool_or(cell.endswith(".0"))  # 7 and 7.0
        found = cells.groupBy("pos").agg(is_exact & ~has_both).collect()
        return whole + [others[i] for i, is_kept in found if is_kept]

    def as_number(self, name: str) -> Column:
        """Read a column as numbers or booleans. Any cell that is none becomes null."""
        raw, mark = quoted(name), self.decimal or "."
        are_integers = self.numbers(name) == self.counts[name][Kind.INTEGER]
        if name not in self.dressed and (are_integers or mark == "."):
            number = raw.cast("long" if are_integers else "double")
            has_gaps = self.counts[name][Kind.MISSING]
            return F.when(raw.substr(-1, 1).between("0", "9"), number) if has_gaps else number
        if self.is_boolean(name):
            return F.when(~is_missing_cell(_trimmed(raw)), raw.rlike("(?i)true"))
        cell = _plain(_trimmed(raw)) if self.units[name] else _trimmed(raw)
        is_percent = "%" in self.units[name]
        if are_integers and not is_percent:
            return F.when(cell.rlike(INTEGER), cell.cast("long"))
        thousands = "," if mark == "." else "."
        plain = F.translate(cell, f"\u2212{mark}{thousands}{GROUPING}", "-.")
        # An exponent gives the double nearest to 0.07, which dividing 7 by 100 does not.
        plain = F.concat(plain, F.lit("e-2")) if is_percent else plain
        return F.when(cell.rlike(NUMBER[mark]), plain.cast("double"))

    def is_quantity(self, name: str) -> bool:
        """Whether the column holds numbers, and not codes such as 007."""
        counts = self.counts[name]
        has_marks = self.numbers(name) > counts[Kind.INTEGER] + counts[Kind.UNMARKED]
        return self.mostly_numbers(name) and (has_marks or not counts[Kind.UNMARKED])

    def as_written(self, name: str) -> Column:
        """Select a feature's own text for a CSV file, unless it is a number in a local notation."""
        local = "[,\u2212" + GROUPING + (".]" if self.decimal == "," else "]")
        number, cell = self.as_number(name).cast("string"), _trimmed(quoted(name))
        is_local = cell.rlike(f"{local}|{STYLED}" if self.units[name] else local)
        return F.coalesce(F.when(is_local, number), quoted(name))
