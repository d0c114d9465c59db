"""The report of a grouped fit: the groups as a whole, and those that fit worst."""

from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.model.arrow import to_floats
from bwkm_spark.model.display import table
from bwkm_spark.model.groups.groups import Groups
from bwkm_spark.model.profile import FEWEST_ROWS
from bwkm_spark.report import charts
from bwkm_spark.report.figures import percent, readable
from bwkm_spark.report.report import BWKMeansReport, section

# The report lists so many of the groups that fit worst.
_WORST = 20
_QUANTILES = {"least": 0, "lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75, "most": 1}


def title(groups: Groups) -> str:
    """Sum a grouped fit up in a few words."""
    clusters, rows, skipped = (int(_figure(groups, n).sum()) for n in ("k", "size", "numSkipped"))
    text = f"{len(groups):,} groups of {rows:,} rows, in {clusters:,} clusters"
    return text + (f" ({skipped:,} invalid rows skipped)" if skipped else "")


def worst(groups: Groups, count: int = _WORST) -> Ints:
    """Find the groups whose clusters explain least, among those of enough rows to show."""
    shown = np.flatnonzero(_figure(groups, "size") >= FEWEST_ROWS)
    return shown[np.argsort(_figure(groups, "explainedVariance")[shown], kind="stable")[:count]]


def notes(groups: Groups) -> list[str]:
    """Count the groups that did not get the clusters that were asked for."""
    empty = int((_figure(groups, "k") == 0).sum())
    short = int(_figure(groups, "hasFewRows").sum()) - empty
    found = {
        f"{short:,} group(s) have fewer distinct rows than k, and a centre for each.": short,
        f"{empty:,} group(s) have no valid row, and so no model.": empty,
    }
    return [text for text, count in found.items() if count]


def report_on_groups(groups: Groups, source: str, settings: list[list[Any]]) -> BWKMeansReport:
    """Write all the sections."""
    sections = [f'<p class="warning">{escape(note)}</p>' for note in notes(groups)]
    sections += [_spread(groups), _ks(groups), _worst(groups)]
    sections.append(section("Settings", "", table("", [], settings)))
    return BWKMeansReport(title(groups), source, "".join(sections))


def _figure(groups: Groups, name: str) -> Floats:
    return to_floats(groups.table[name].combine_chunks().cast("float64"))


def _spread(groups: Groups) -> str:
    is_fitted, rows = _figure(groups, "k") > 0, []
    figures: dict[str, tuple[str, Callable[[float], str]]] = {
        "rows": ("size", "{:,.0f}".format),
        "variance explained": ("explainedVariance", percent),
        "mean distance": ("meanDistance", readable),
    }
    for label, (name, shown) in figures.items():
        values = np.quantile(_figure(groups, name)[is_fitted], [*_QUANTILES.values()])
        rows.append([label, *map(shown, values.tolist())])
    note = (
        "Each group has its own clusters. The variance that they explain is the share of a single "
        "centre's cost that they save. Distances are in each group's own scale."
    )
    return section("The groups", note, table("", ["", *_QUANTILES], rows))


def _ks(groups: Groups) -> str:
    """Show how many groups have each k, if they have chosen their own."""
    k, stands_out = _figure(groups, "k"), _figure(groups, "standsOut")
    if np.isnan(stands_out).all():
        return ""
    ks, counts = np.unique(k[k > 0], return_counts=True)
    rows = []
    for own, count in zip(ks.tolist(), counts.tolist(), strict=True):
        style = f"width:{max(240 * count / counts.max(), 2):.0f}px;background:{charts.color(0)}"
        bar = f'<span class="bar" style="{style}"></span>{count:,}'
        parted = int((stands_out[k == own] == 1).sum())
        rows.append(f'<tr><td>{own:.0f}</td><td class="fixed">{bar}</td><td>{parted:,}</td></tr>')
    head = "<tr><th>k</th><th>groups</th><th>in which it stands out</th></tr>"
    note = "A k stands out if gaps part its clusters. Otherwise it is only the bend of the costs."
    return section("The k that they chose", note, f"<table>{head}{''.join(rows)}</table>")


def _worst(groups: Groups) -> str:
    ids = worst(groups)
    if not len(ids):
        return ""
    rows = [
        [
            *("(null)" if text is None else text[:80] for text in own["key"]),
            own["size"],
            own["k"],
            percent(own["explainedVariance"]),
            readable(own["meanDistance"]),
        ]
        for own in groups.table.take(ids).to_pylist()
    ]
    header = [*groups.columns.names, "rows", "k", "variance explained", "mean distance"]
    note = (
        f"Of the groups with at least {FEWEST_ROWS} rows, these are explained least. They may need "
        "a larger k, or other columns. groups.csv has all groups."
    )
    return section("The groups that fit worst", note, table("", header, rows))
