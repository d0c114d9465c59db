"""The object that holds a report: its style, its display in a notebook, and its page."""

import os
from html import escape
from pathlib import Path

from bwkm_spark.core.errors import InputError
from bwkm_spark.model.display import PLAIN_TEXT

_CLASS = "bwkm-report"
_BASE = (
    "font:15px/1.5 system-ui,sans-serif;color:#1d2330;background:#fff;max-width:900px;"
    "margin:0 auto;padding:1rem;overflow-wrap:anywhere"
)
_RULES = {
    "h1, h2": "font-family:inherit;font-weight:700;line-height:1.3;color:inherit",
    "h1": "font-size:1.6rem;margin:1rem 0 0",
    "h2": "font-size:1.15rem;margin:2.2rem 0 .2rem",
    "p": "margin:.3rem 0 .8rem;color:#4b5466",
    "section": "overflow-x:auto",
    "table": "border-collapse:collapse;width:100%;margin:0;table-layout:auto;font-size:inherit;"
    "color:inherit;font-variant-numeric:tabular-nums",
    "thead, tr": "background:none;border:0",
    "th, td": "text-align:left;vertical-align:top;padding:.3rem .6rem;line-height:inherit;"
    "border-bottom:1px solid #e3e6ec",
    "th, td:first-child, .fixed": "white-space:nowrap",
    "small": "color:#4b5466",
    ".bar": "display:inline-block;height:.7rem;margin-right:.5rem;border-radius:2px",
    ".warning": "background:#fff4d6;color:#5c4300;padding:.5rem .8rem;border-radius:4px",
    ".scores td:nth-child(2)": "white-space:nowrap;font-weight:600",
    ".rows": "overflow-x:auto;font-size:13px",
    ".rows td, .rows th": "white-space:pre;padding:.15rem .5rem;border:0",
    ".rows .first td": "border-top:1px solid #c5cad6",
    ".name": "width:22%;min-width:9rem;overflow-wrap:break-word",
    ".profile td": "overflow-wrap:break-word",
    ".profile th:first-child": "width:1%",
    ".profile .name": "width:28%",
    ".swatch": "display:inline-block;padding:.32rem;margin-right:.4rem;border-radius:50%",
    ".unusual": "color:#8a3b12",
    "svg": "width:100%;font-size:12px",
    "svg text": "fill:#4b5466",
    ".grid": "stroke:#e9ebf0",
    ".meridian": "stroke:#1d2330;stroke-opacity:.16;fill:none",
    "svg .place": "text-anchor:middle;font-size:11px",
    "svg .id": "fill:#1d2330;font-weight:700;font-size:11px;text-anchor:middle",
}


def _style() -> str:
    """Write rules that reach only the report. Its class is repeated to outweigh a notebook's."""
    scope = f".{_CLASS}" * 3
    rules = (
        ",".join(f"{scope} {each}" for each in selectors.split(", ")) + f"{{{rule}}}"
        for selectors, rule in _RULES.items()
    )
    return f"<style>{scope}{{{_BASE}}}{''.join(rules)}</style>"


def section(title: str, note: str, body: str) -> str:
    return f"<section><h2>{title}</h2><p>{escape(note)}</p>{body}</section>"


def styled(body: str) -> str:
    return f'<div class="{_CLASS} {PLAIN_TEXT}">{_style()}{body}</div>'


class BWKMeansReport:
    """The report of a model on some rows. A notebook shows it, and save writes it as one page."""

    def __init__(self, _title: str, _source: str, _body: str) -> None:
        self._title, self._source, self._body = _title, _source, _body

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page, which has no scripts and no links, to a file on the driver."""
        if "://" in os.fspath(path) or os.fspath(path).startswith("dbfs:"):
            raise InputError(f"Cannot save a report to {path}. Name a local file, or a volume's.")
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(self._page().encode())

    def _page(self) -> str:
        return (
            '<!doctype html><html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width,initial-scale=1">'
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
            "style-src 'unsafe-inline'\">"
            f"<title>Clusters of {escape(self._source)}</title></head>"
            f"<body>{self._repr_html_()}</body></html>\n"
        )

    def _repr_html_(self) -> str:
        head = f"<h1>{escape(self._title)}</h1><p>{escape(self._source)}</p>"
        return styled(head + self._body)

    def __repr__(self) -> str:
        return f"BWKMeansReport: {self._title}"
