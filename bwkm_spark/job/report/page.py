"""report.html: one page with no scripts and no links, made from what the fit already knows."""

from html import escape
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, ratio
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.result import Fit
from bwkm_spark.job.input.selection import Selection
from bwkm_spark.job.output.results import headline
from bwkm_spark.job.report import charts
from bwkm_spark.ml.display import format_value, table
from bwkm_spark.ml.estimator import Fitted
from bwkm_spark.ml.model import BWKMeansModel

_MAX_CLUSTERS, _MAX_MARKS = 200, 1000
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1d2330;background:#fff;max-width:900px;
margin:2rem auto;padding:0 1rem;overflow-wrap:anywhere}
h1{font-size:1.6rem;margin-bottom:0}h2{font-size:1.15rem;margin:2.2rem 0 .2rem}
p{margin:.3rem 0 .8rem;color:#4b5466}section{overflow-x:auto}
table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}
th,td{text-align:left;vertical-align:top;padding:.3rem .6rem;border-bottom:1px solid #e3e6ec}
th,td:first-child,.fixed{white-space:nowrap}small{color:#4b5466}
.bar{display:inline-block;height:.7rem;margin-right:.5rem;border-radius:2px}
.warning{background:#fff4d6;color:#5c4300;padding:.5rem .8rem;border-radius:4px}
svg{width:100%;font-size:12px}svg text{fill:#4b5466}.grid{stroke:#e9ebf0}
svg .id{fill:#1d2330;font-weight:700;font-size:11px;text-anchor:middle}
"""
_STOPS = {
    "relTol": "Another round would have gained less than relTol of the cost.",
    "fixedPoint": "The centres are a fixed point of Lloyd's algorithm on all rows.",
    "sweep": "These are the rounds of the largest k, whose passes all the others share.",
}


def render_report(
    fitted: Fitted, source: str, selection: Selection, warnings: list[str], extra: dict[str, Any]
) -> str:
    model, fit, names = fitted.model, fitted.fit, fitted.fit.space.feature_names
    sections = [f'<p class="warning">{escape(warning)}</p>' for warning in warnings]
    if "costs" in extra:
        sections.append(_elbow(extra["costs"], extra["suggestedK"]))
    sections += [
        _clusters(fit, names, extra.get("centerShifts")),
        _view(fit, names),
        _convergence(model),
        _settings(model, selection),
    ]
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
        "style-src 'unsafe-inline'\">"
        f"<title>Clusters of {escape(source)}</title><style>{_STYLE}</style></head><body>"
        f"<h1>{escape(headline(model))}</h1><p>{escape(source)}</p>{''.join(sections)}"
        "</body></html>\n"
    )


def _section(title: str, note: str, body: str) -> str:
    return f"<section><h2>{title}</h2><p>{escape(note)}</p>{body}</section>"


def _elbow(costs: dict[int, float], suggested: int) -> str:
    note = (
        f"k = {suggested} is suggested: its log cost lies furthest below the straight line from "
        "the smallest k to the largest. The rest of this page describes it."
    )
    curve = charts.line(list(costs), list(costs.values()), ("k", "cost"), suggested)
    return _section("Choosing k", note, curve)


def _largest(fit: Fit, count: int) -> Ints:
    return np.sort(np.argsort(-fit.sizes, kind="stable")[:count])


def _clusters(fit: Fit, names: list[str], shifts: list[float] | None) -> str:
    shown, total = _largest(fit, _MAX_CLUSTERS), int(fit.sizes.sum())
    centers = fit.space.unmap(fit.centers[shown])
    scores = ratio(centers - fit.profile.mean, fit.profile.deviation)
    rows = []
    for i, center, score in zip(shown.tolist(), centers, scores, strict=True):
        size = int(fit.sizes[i])
        bar = f"width:{max(110 * size / fit.sizes.max(), 2):.0f}px;background:{charts.color(i)}"
        moved = f'<td class="fixed">{format_value(shifts[i])}</td>' if shifts else ""
        rows.append(
            f'<tr><td>{i}</td><td class="fixed">{size:,}</td>'
            f'<td class="fixed"><span class="bar" style="{bar}"></span>{size / total:.1%}</td>'
            f"{moved}<td>{_traits(names, center, score)}</td></tr>"
        )
    note = (
        "Each cluster is described by the features where its centre is furthest from the overall "
        "mean, in standard deviations (σ)."
    )
    if len(shown) < len(fit.centers):
        note += f" These are the {len(shown)} largest; centers.csv has all."
    head = ["cluster", "rows", "share", *(["moved by"] if shifts else []), "what sets it apart"]
    header = "".join(f"<th>{title}</th>" for title in head)
    return _section("Clusters", note, f"<table><tr>{header}</tr>{''.join(rows)}</table>")


def _traits(names: list[str], center: Floats, score: Floats) -> str:
    traits = [
        f"{'high' if score[j] > 0 else 'low'} <b>{escape(names[j])}</b> "
        f"<small>{center[j]:.5g} ({score[j]:+.1f}σ)</small>"
        for j in np.argsort(-np.abs(score), kind="stable")[:3].tolist()
        if abs(score[j]) >= 0.25
    ]
    return "<br>".join(traits) or "near the mean in every feature"


def _view(fit: Fit, names: list[str]) -> str:
    shown = _largest(fit, _MAX_MARKS)
    rows, centers = fit.profile.preview.x, fit.space.unmap(fit.centers[shown])
    mapped = fit.space.map(rows)
    label = Index(fit.centers, fit.probes).search(mapped).label
    note = f"{len(rows):,} sampled rows, and the centres"
    note += f" of the {len(shown):,} largest clusters" * (len(shown) < len(fit.centers))
    if len(names) == 1:
        rows = np.column_stack([rows, label])
        centers = np.column_stack([centers, shown])
        titles = names[0], "cluster"
    elif len(names) == 2:
        titles = names[0], names[1]
    else:
        middle = mapped.mean(axis=0)
        axes = _principal_axes(mapped - middle)
        rows, centers = (mapped - middle) @ axes, (fit.centers[shown] - middle) @ axes
        lead = [names[j] for j in np.abs(axes).argmax(axis=0)]
        titles = f"first component (led by {lead[0]})", f"second component (led by {lead[1]})"
        note += ", along the two directions of greatest variance"
    # A few far rows would squeeze all the others into a corner.
    low, high = np.percentile(rows, [0.5, 99.5], axis=0)
    low, high = np.minimum(low, centers.min(axis=0)), np.maximum(high, centers.max(axis=0))
    inside = (np.abs(rows - (low + high) / 2) <= 0.75 * (high - low)).all(axis=1)
    if not inside.all():
        rows, label = rows[inside], label[inside]
        note += f". Rows outside this view: {(~inside).sum():,}"
    return _section(
        "The data in two dimensions", note + ".", charts.scatter(rows, label, centers, titles)
    )


def _principal_axes(centered: Floats) -> Floats:
    padded = np.concatenate([centered, np.zeros((2, centered.shape[1]))])
    axes = np.linalg.svd(padded, full_matrices=False)[2][:2].T
    oriented: Floats = axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])
    return oriented


def _convergence(model: BWKMeansModel) -> str:
    summary = model.summary
    history = summary.history
    exact = all(entry["cost"] is not None for entry in history)
    key, title = ("cost", "cost") if exact else ("weightedError", "weighted error")
    curve = charts.line([e["round"] for e in history], [e[key] for e in history], ("round", title))
    rows = [
        [
            e["round"],
            e[key],
            e["blocks"],
            e["boundaryBlocks"],
            e["distances"],
            round(e["seconds"], 2),
        ]
        for e in history
    ]
    header = ["round", title, "blocks", "on the boundary", "distances", "seconds"]
    note = _STOPS.get(summary.stopReason, f"The fit was stopped by {summary.stopReason}.")
    note += f" Passes over the input: {summary.numPasses}."
    return _section("Convergence", note, curve + table("", header, rows))


def _settings(model: BWKMeansModel, selection: Selection) -> str:
    hidden = {"featuresCol", "featuresCols", "predictionCol", "initialCenters"}
    hidden |= {"initSteps", "solver", "maxBlockSizeInMB"}
    left_out = ", ".join(f"{name} ({why})" for name, why in selection.left_out.items())
    rows: list[list[Any]] = [
        ["columns used", ", ".join(selection.features)],
        ["columns left out", left_out or "none"],
    ]
    values = {param.name: value for param, value in model.extractParamMap().items()}
    rows += [[name, value] for name, value in sorted(values.items()) if name not in hidden]
    return _section("Settings", "", table("", [], rows))
