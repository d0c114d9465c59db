"""The report's sections."""

from html import escape
from typing import Any

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.result import Description, shown_size
from bwkm_spark.model.display import table
from bwkm_spark.report import charts
from bwkm_spark.report.content import Content, Examples, Progress, Wording, title
from bwkm_spark.report.figures import cell, percent, readable
from bwkm_spark.report.report import BWKMeansReport
from bwkm_spark.report.view import View

# Without rows on request, the report gives no figure of a cluster or a category with fewer rows.
_FEWEST_ROWS = 10
_GRID = np.array([48, 28])  # the squares of the picture that then stand for the sampled rows
# A square with fewer rows gets no dot, which would show where one row lies.
_FEWEST_IN_SQUARE = 3
# The picture's axes are found within so many directions, after so many rounds.
_SPAN = 32
_SPAN_ROUNDS = 4

_SCORES = {
    "silhouette": ("silhouette", "From −1 to 1; higher is better. Near 0, clusters overlap."),
    "daviesBouldin": (
        "Davies–Bouldin",
        "A cluster's width over its distance to the next; lower is better.",
    ),
    "calinskiHarabasz": (
        "Calinski–Harabasz",
        "Variance between clusters over that within; higher is better.",
    ),
}
_STOPS = {
    "relTol": "Another round would have gained less than relTol of the cost.",
    "fixedPoint": "The centres are a fixed point of Lloyd's algorithm on all rows.",
    "sweep": "These are the rounds of the largest k, whose passes all the others share.",
}


def render_report(fit: Description, view: View, content: Content) -> BWKMeansReport:
    """Write all the sections."""
    extra, examples, source = content.figures, content.examples, content.source
    warnings = filter(
        None, [content.progress.warning if content.progress else None, *content.warnings]
    )
    sections = [f'<p class="warning">{escape(warning)}</p>' for warning in warnings]
    fewest = 0 if examples else _FEWEST_ROWS
    if "costs" in extra:
        sections.append(_elbow(extra))
    sections += [
        _clusters(fit, view, extra.get("centerShifts"), content.wording, fewest),
        _scores(fit.cost, extra),
        _plane(view, fewest),
        _examples(examples) if examples else "",
        _convergence(content.progress) if content.progress else "",
        _section("Settings", "", table("", [], content.settings)),
    ]
    return BWKMeansReport(title(fit), source, "".join(sections))


def _section(title: str, note: str, body: str) -> str:
    return f"<section><h2>{title}</h2><p>{escape(note)}</p>{body}</section>"


def _figure(value: float | None) -> str:
    return "–" if value is None else readable(value)


def _judged_on(extra: dict[str, Any]) -> str:
    return (
        f"The scores are those of {'a sample' if extra['scoresFrom'] == 'sample' else 'all rows'}."
    )


def _elbow(extra: dict[str, Any]) -> str:
    costs, suggested = extra["costs"], extra["suggestedK"]
    if extra["standsOut"]:
        note = (
            f"k = {suggested} is suggested: it has the best silhouette, and gaps part its clusters."
        )
        note += " A larger k was not tried." if suggested == max(costs) else ""
    else:
        note = (
            "No k stands out: the rows do not fall into groups with gaps between them, so choose "
            f"the k that serves you. k = {suggested} is suggested only as the bend of the costs."
        )
    note += f" The rest of this page describes it. {_judged_on(extra)}"
    curve = charts.line(list(costs), list(costs.values()), ("k", "cost"), suggested)
    rows = [[k, *map(_figure, [costs[k], *own.values()])] for k, own in extra["scoresByK"].items()]
    header = ["k", "cost", *(name for name, _ in _SCORES.values())]
    return _section("Choosing k", note, curve + table("", header, rows))


def _scores(cost: float, extra: dict[str, Any]) -> str:
    rows = [
        ["cost", readable(cost), "The squared distances of all rows to their centres, added up."]
    ]
    rows += [[name, _figure(extra["scores"][key]), text] for key, (name, text) in _SCORES.items()]
    note = _judged_on(extra)
    note += " They need two clusters." if None in extra["scores"].values() else ""
    return _section("How good they are", note, f'<div class="scores">{table("", [], rows)}</div>')


def _examples(examples: Examples) -> str:
    rows = []
    for i, own in examples.by_cluster.items():
        for place, row in enumerate(own):
            label = "unusual" if row.is_unusual else "typical"
            cells = ["" if place else str(i), label, readable(row.distance), *map(cell, row.cells)]
            inner = "".join(f"<td>{escape(text)}</td>" for text in cells)
            rows.append(f'<tr class="{label}{"" if place else " first"}">{inner}</tr>')
    head = "".join(f"<th>{escape(n)}</th>" for n in ["cluster", "", "distance", *examples.columns])
    note = "The rows nearest to each centre, and those farthest from it."
    body = f'<div class="rows"><table><tr>{head}</tr>{"".join(rows)}</table></div>'
    return _section("Typical and unusual rows", note, body)


def _clusters(
    fit: Description, view: View, shifts: list[float] | None, wording: Wording, fewest: int
) -> str:
    # The bars show what any limits apply to.
    amounts, rows = fit.weights if fit.balance else view.sizes, []
    for i in view.traits:
        size, share = int(view.sizes[i]), amounts[i] / amounts.sum()
        bar = f"width:{max(110 * amounts[i] / amounts.max(), 2):.0f}px;background:{charts.color(i)}"
        moved = f'<td class="fixed">{readable(shifts[i])}</td>' if shifts else ""
        rows.append(
            f'<tr><td>{i}</td><td class="fixed">{size:,}</td>{_limits(fit, i)}'
            f'<td class="fixed"><span class="bar" style="{bar}"></span>{share:.1%}</td>'
            f"{moved}<td>{_traits(view, i, fewest)}</td></tr>"
        )
    note = (
        "Each cluster is described by the features where its centre is furthest from the overall "
        "mean, in standard deviations (σ)."
    )
    if len(rows) < len(view.sizes):
        note += f" These are the {len(rows)} largest; {wording.all_centers} has all."
    if fewest:
        note += f" This page holds no input rows; {wording.show_rows} adds some."
    lacks = {
        "weight": not (fit.balance and fit.space.weight_column),
        "limits": not fit.balance,
        "moved by": not shifts,
    }
    head = ["cluster", "rows", "weight", "limits", "share", "moved by", "what sets it apart"]
    header = "".join(f"<th>{title}</th>" for title in head if not lacks.get(title))
    return _section("Clusters", note, f"<table><tr>{header}</tr>{''.join(rows)}</table>")


def _limits(fit: Description, cluster: int) -> str:
    """Write the cells that hold a cluster's size limits, after any weight that they apply to."""
    if not (balance := fit.balance):
        return ""
    size, low, high = (
        float(f"{v:.12g}") for v in (fit.weights[cluster], balance.low, balance.high)
    )
    side = "over" if size > high else "under" if size < low else ""
    note = f' <b class="unusual">{side}</b>' if side else ""
    weight = f'<td class="fixed">{shown_size(size)}</td>' if fit.space.weight_column else ""
    return f'{weight}<td class="fixed">{balance}{note}</td>'


def _traits(view: View, cluster: int, fewest: int) -> str:
    center, traits = view.centers[np.searchsorted(view.marked, cluster)], []
    size = view.sizes[cluster]
    for j, score in view.traits[cluster]:
        name = f"<b>{escape(view.names[j])}</b>"
        if j in view.categories:
            now, overall = center[j], view.profile.mean[j]
            is_telling = now - overall >= 0.05 or (now >= 0.01 and now > 3 * overall)
            if is_telling and round(now * size) >= fewest:
                column, value = view.categories[j]
                here, everywhere = (escape(percent(share)) for share in (now, overall))
                shares = f"{here} {escape(value)}, against {everywhere} overall"
                traits.append(f"<b>{escape(column)}</b>: {shares}")
        elif size < fewest:  # its centre is as good as a row
            if abs(score) >= 0.25 and not view.is_sparse:
                traits.append(f"{'high' if score > 0 else 'low'} {name}")
        elif view.is_sparse:
            traits.append(
                f"{'low ' if score < 0 else ''}{name}&nbsp;<small>({score:+.1f}σ)</small>"
            )
        elif abs(score) >= 0.25:
            side = "high" if score > 0 else "low"
            here, overall = (
                readable(v[j], view.profile.std[j]) for v in (center, view.profile.mean)
            )
            traits.append(
                f"{side} {name}: {here}, against {overall} <small>({score:+.1f}σ)</small>"
            )
    nothing = "too few rows to describe" if size < fewest else "near the mean in every feature"
    return (", " if view.is_sparse else "<br>").join(traits) or nothing


def _plane(view: View, fewest: int) -> str:
    """Draw the sampled rows and the centres in two dimensions.

    A dot would give a row's values away. So if `fewest` is set, each dot stands for several rows.
    """
    is_shown = view.sizes[view.marked] >= fewest
    names, shown, label = view.names, view.marked[is_shown], view.label
    rows, centers = view.profile.preview.x, view.centers[is_shown]
    if len(rows) < 2 or not len(shown):
        return ""
    scale = 1.0 if view.scale is None else view.scale
    note = f"{len(rows):,} sampled rows, and the centres"
    note += f" of the {len(shown):,} largest clusters" if len(shown) < len(view.sizes) else ""
    if len(names) == 1:
        rows = np.column_stack([rows, label])
        centers = np.column_stack([centers, shown])
        titles = names[0], "cluster"
    elif len(names) == 2:
        titles = names[0], names[1]
    else:
        mapped = rows / scale
        middle = mapped.mean(axis=0)
        axes = _principal_axes(mapped - middle)
        rows, centers = (mapped - middle) @ axes, (centers / scale - middle) @ axes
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
    counts = np.ones(len(rows), np.int64)
    if fewest:
        rows, label, counts = _binned(rows, label)
        note += f". Each dot stands for {_FEWEST_IN_SQUARE} or more rows close to it"
    chart = charts.scatter(
        rows, label, counts, dict(zip(shown.tolist(), centers, strict=True)), titles
    )
    return _section("The data in two dimensions", note + ".", chart)


def _binned(rows: Floats, label: Ints) -> tuple[Floats, Ints, Ints]:
    """Count each cluster's rows in the squares of a grid, and keep those that hold several."""
    low, high = np.percentile(rows, [2, 98], axis=0)
    step = np.where(high > low, (high - low) / _GRID, 1.0)
    keys = np.column_stack([np.round(rows / step), label])
    squares, counts = np.unique(keys, axis=0, return_counts=True)
    kept = counts >= _FEWEST_IN_SQUARE
    return squares[kept, :2] * step, squares[kept, 2].astype(np.int64), counts[kept]


def _principal_axes(centered: Floats) -> Floats:
    padded = np.concatenate([centered, np.zeros((2, centered.shape[1]))])
    padded /= np.abs(padded).max() or 1
    # Of wide rows, a few rounds of subspace iteration keep the leading directions.
    span = np.random.default_rng(0).normal(size=(padded.shape[1], _SPAN))
    for _ in range(_SPAN_ROUNDS):
        span = np.linalg.qr(padded.T @ (padded @ span))[0]
    axes = span @ np.linalg.svd(padded @ span, full_matrices=False)[2][:2].T
    oriented: Floats = axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])
    return oriented


def _convergence(progress: Progress) -> str:
    history = progress.history
    costs = [entry.cost for entry in history if entry.cost is not None]
    is_exact = len(costs) == len(history)
    title = "cost" if is_exact else "weighted error"
    values = costs if is_exact else [entry.weighted_error for entry in history]
    curve = charts.line([entry.round for entry in history], values, ("round", title))
    rows = [
        [
            e.round,
            readable(value, 0.001 * value),
            e.blocks,
            e.boundary_blocks,
            e.distances,
            round(e.seconds, 2),
        ]
        for e, value in zip(history, values, strict=True)
    ]
    header = ["round", title, "blocks", "on the boundary", "distances", "seconds"]
    note = _STOPS.get(progress.stop_reason, f"The fit was stopped by {progress.stop_reason}.")
    note += f" Passes over the input: {progress.passes}."
    return _section("Convergence", note, curve + table("", header, rows))
