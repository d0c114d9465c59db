"""Rows that add up the other rows, as spreadsheets and SQL's ROLLUP write them."""

import math
from collections import Counter

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from bwkm_spark.core.errors import InputError
from bwkm_spark.job.input.text.numbers import TextColumns, is_missing_cell
from bwkm_spark.spark.columns import quoted

_LABEL = (
    r"(?iuU)\b(?:(?:sub)?tot(?:als?|ale|aal)|sum|(?:zwischen)?summe|gesamt\w*|ergebnis|somme|suma"
    r"|razem|итог\w*|всего)\b|合計|小計|合计|总计|(?:^|\t)all(?:\t|$)"
)
# A row of totals shows in any column that it sums, so the last few are enough.
_MOST_COLUMNS = 24
_LEVELS = range(1, 5)  # each level of subtotals adds the rows up once more
_ROUNDING = 1e-4  # a spreadsheet saves only the digits that it shows


def refuse_totals(text: TextColumns, kept: DataFrame) -> None:
    """Refuse rows of sums, unless --where has left them out of `kept`.

    The suspects are the rows with a label such as Total, those whose first cell is empty, and
    the last row. They are totals if they add up to what the other rows do.
    """
    names = [name for name in text.counts if text.mostly_numbers(name)][-_MOST_COLUMNS:]
    if not names:
        return
    labels = [quoted(name) for name in text.counts if text.words(name)]
    suspects = {
        "labelled": F.concat_ws("\t", *labels).rlike(_LABEL),
        "blank": is_missing_cell(F.coalesce(quoted(text.df.columns[0]), F.lit(""))),
    }
    evidence: Counter[str] = Counter()
    for sums in _column_sums(text, names, suspects):
        name = names[sums.pos]
        suspects["last"] = text.as_number(name) == sums.last.total
        for kind, condition in suspects.items():
            summed = _rows_summed(sums[kind], sums.all)
            # In 1, 2, 3 the last is a sum by chance, so two rows count only under a label.
            evidence[kind] += round(summed) - (0 if kind == "labelled" else 2) if summed >= 2 else 0
            if summed and evidence[kind] >= 2 and (row := kept.where(condition).head()):
                shown = ", ".join(str(cell or "") for cell in row)[:200]
                raise InputError(
                    f"The row {shown!r} looks like a total: in column {name!r}, it and any like it "
                    "hold the sum of the other rows. Remove the totals, or leave them out with "
                    "--where. If they are data, pass --no-check-totals."
                )


def _column_sums(text: TextColumns, names: list[str], suspects: dict[str, Column]) -> list[Row]:
    """Add up each column in one scan: over all rows, over each kind of suspect, and the last."""
    cells = text.df.select(
        *(condition.alias(kind) for kind, condition in suspects.items()),
        F.monotonically_increasing_id().alias("place"),
        F.posexplode(F.array(*(text.as_number(name).cast("double") for name in names))),
    )
    sums = (
        f"struct(sum(if({kind}, col, 0)) total, sum(if({kind}, abs(col), 0)) magnitude, "
        f"count_if({kind}) n) {name}"
        for name, kind in {"all": "true", **{kind: kind for kind in suspects}}.items()
    )
    last = "struct(max_by(col, place) total, abs(max_by(col, place)) magnitude, 1 n) last"
    figures = cells.where("col != 0").groupBy("pos").agg(*map(F.expr, [*sums, last]))
    return sorted(figures.collect())


def _rows_summed(suspects: Row, every: Row) -> float:
    """Estimate how many of the other rows each suspect adds up; 0 if the sums do not agree."""
    own, others = suspects.total, every.total - suspects.total
    levels = (n for n in _LEVELS if math.isclose(own, n * others, rel_tol=_ROUNDING))
    shares = (n for n in _LEVELS if math.isclose(n * own, others, rel_tol=_ROUNDING))
    if not (own and (any(levels) or any(shares)) and every.magnitude > suspects.magnitude):
        return 0
    usual = (every.magnitude - suspects.magnitude) / (every.n - suspects.n)
    return float(suspects.magnitude / suspects.n / usual)
