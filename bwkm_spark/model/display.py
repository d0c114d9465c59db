"""Small HTML tables. Every cell is escaped."""

from collections.abc import Sequence
from html import escape
from typing import Any

from bwkm_spark.core.arrays import Floats

_MAX_ROWS, _MAX_COLUMNS = 30, 12


def format_value(value: Any) -> str:
    if isinstance(value, list):
        shown = [format_value(item) for item in value[:_MAX_ROWS]]
        return "; ".join(shown + ["…"] * (len(value) > _MAX_ROWS))
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"{value:,}" if type(value) is int else str(value)


def table(caption: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        inner = "".join(f"<{tag}>{escape(format_value(cell))}</{tag}>" for cell in cells)
        return f"<tr>{inner}</tr>" if cells else ""

    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    body = "".join(line("td", row) for row in rows)
    return f"<table>{title}<thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def centers_table(
    caption: str, names: list[str], centers: list[Floats], sizes: list[int] | None
) -> str:
    more = ["…"] * (len(names) > _MAX_COLUMNS)
    rows: list[list[Any]] = [
        [i, *([sizes[i]] if sizes else []), *center[:_MAX_COLUMNS].tolist(), *more]
        for i, center in enumerate(centers[:_MAX_ROWS])
    ]
    header = ["cluster", *(["size"] if sizes else []), *names[:_MAX_COLUMNS], *more]
    return table(caption, header, rows + [["…"]] * (len(centers) > _MAX_ROWS))


def features_table(caption: str, features: list[list[Any]], sizes: list[int] | None) -> str:
    rows = [[i, *([sizes[i]] if sizes else []), own] for i, own in enumerate(features[:_MAX_ROWS])]
    header = ["cluster", *(["size"] if sizes else []), "top features"]
    return table(caption, header, rows + [["…"]] * (len(features) > _MAX_ROWS))
