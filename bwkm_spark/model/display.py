"""Small HTML tables. Every cell is escaped."""

from collections.abc import Sequence
from html import escape
from typing import Any

# A notebook's table has at most so many rows, to fit on a screen.
_MAX_ROWS = 30
# It has at most so many features.
_MAX_COLUMNS = 12
# Without these classes, a notebook would set the text between two dollar signs as mathematics.
PLAIN_TEXT = "tex2jax_ignore mathjax_ignore"


def format_value(value: Any) -> str:
    if isinstance(value, dict):
        return format_value([f"{name}: {format_value(own)}" for name, own in value.items()])
    if isinstance(value, list):
        shown = [format_value(item) for item in value[:_MAX_ROWS]]
        return "; ".join([*shown, "…"] if len(value) > _MAX_ROWS else shown)
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"{value:,}" if type(value) is int else str(value)


def table(caption: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        inner = "".join(f"<{tag}>{escape(format_value(cell))}</{tag}>" for cell in cells)
        return f"<tr>{inner}</tr>" if cells else ""

    title = f"<caption>{escape(caption)}</caption>" if caption else ""
    body = "".join(line("td", row) for row in rows)
    head = f"<thead>{line('th', header)}</thead>"
    return f'<table class="{PLAIN_TEXT}">{title}{head}<tbody>{body}</tbody></table>'


def clusters_table(
    caption: str, names: list[str], rows: Sequence[Any], sizes: list[int] | None
) -> str:
    """Show a row of values for each cluster, or the first few of both."""
    more = ["…"] if len(names) > _MAX_COLUMNS else []
    shown = [
        [i, *([sizes[i]] if sizes else []), *row[:_MAX_COLUMNS], *more]
        for i, row in enumerate(rows[:_MAX_ROWS])
    ]
    header = ["cluster", *(["size"] if sizes else []), *names[:_MAX_COLUMNS], *more]
    return table(caption, header, [*shown, ["…"]] if len(rows) > _MAX_ROWS else shown)
