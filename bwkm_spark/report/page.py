"""The report's sections."""

from html import escape
from typing import Any

import numpy as np

from bwkm_spark.core.errors import listed
from bwkm_spark.core.result import Description, shown_size
from bwkm_spark.model.display import table
from bwkm_spark.model.profile import FEWEST_ROWS
from bwkm_spark.report import charts, profile
from bwkm_spark.report.content import SCORED_ON, Content, Examples, Progress, title
from bwkm_spark.report.figures import cell, percent, position, readable
from bwkm_spark.report.naming import NOTABLE
from bwkm_spark.report.pictures import picture
from bwkm_spark.report.report import BWKMeansReport, section
from bwkm_spark.report.view import View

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
_ESTIMATED = (
    "These clusters come from a digest. Their sizes, the cost and the scores are its estimates, "
    "and what is drawn are points that stand for its blocks."
)
_STOPS = {
    "relTol": "Another round would have gained less than relTol of the cost.",
    "fixedPoint": "The centres are a fixed point of Lloyd's algorithm on all rows.",
    "digest": "The centres have come to rest on the blocks of a digest.",
    "sweep": "These are the rounds of the largest k, whose passes all the others share.",
}


def render_report(fit: Description, view: View, content: Content) -> BWKMeansReport:
    """Write all the sections."""
    extra, examples, source = content.figures, content.examples, content.source
    warnings = filter(
        None, [content.progress.warning if content.progress else None, *content.warnings]
    )
    sections = [f'<p class="warning">{escape(warning)}</p>' for warning in warnings]
    sections += [f"<p>{_ESTIMATED}</p>"] if fit.is_estimate else []
    fewest = 0 if examples else FEWEST_ROWS
    if "costs" in extra:
        sections.append(_elbow(extra))
    drawn = picture(view, fewest)
    tables = _clusters(fit, view, content, fewest) + _profile(content)
    shown = section(*drawn) if drawn else ""
    sections += [
        shown + tables if view.is_place else tables + shown,
        _scores(fit.cost, extra),
        _examples(examples) if examples else "",
        _convergence(content.progress) if content.progress else "",
        section("Settings", "", table("", [], content.settings)),
    ]
    return BWKMeansReport(title(fit), source, "".join(sections))


def _figure(value: float | None) -> str:
    return "–" if value is None else readable(value)


def _judged_on(extra: dict[str, Any]) -> str:
    return f"The scores are those of {SCORED_ON[extra['scoresFrom']]}."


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
    return section("Choosing k", note, curve + table("", header, rows))


def _scores(cost: float, extra: dict[str, Any]) -> str:
    rows = [
        ["cost", readable(cost), "The squared distances of all rows to their centres, added up."]
    ]
    rows += [[name, _figure(extra["scores"][key]), text] for key, (name, text) in _SCORES.items()]
    note = _judged_on(extra)
    note += " They need two clusters." if None in extra["scores"].values() else ""
    return section("How good they are", note, f'<div class="scores">{table("", [], rows)}</div>')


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
    return section("Typical and unusual rows", note, body)


def _profile(content: Content) -> str:
    if not content.profile:
        return ""
    return section("Profile", profile.NOTE, profile.profile_table(content.profile, content.names))


def _clusters(fit: Description, view: View, content: Content, fewest: int) -> str:
    shifts, wording, is_place = content.figures.get("centerShifts"), content.wording, view.is_place
    has_names = bool(content.profile) or not (view.is_embedding or view.is_sparse or is_place)
    # The bars show what any limits apply to.
    amounts, rows = fit.weights if fit.balance else view.sizes, []
    for i in view.traits:
        size, share = int(view.sizes[i]), amounts[i] / amounts.sum()
        bar = f"width:{max(70 * amounts[i] / amounts.max(), 2):.0f}px;background:{charts.color(i)}"
        moved = f'<td class="fixed">{readable(shifts[i])}</td>' if shifts else ""
        name = f'<td class="name">{escape(content.names[i])}</td>' if has_names else ""
        traits = "" if view.is_embedding else f"<td>{_traits(view, i, fewest)}</td>"
        rows.append(
            f'<tr><td>{i}</td>{name}<td class="fixed">{size:,}</td>{_limits(fit, i)}'
            f'<td class="fixed"><span class="bar" style="{bar}"></span>{share:.1%}</td>'
            f"{moved}{traits}</tr>"
        )
    note = _how_described(view, content)
    if len(rows) < len(view.sizes):
        note += f" These are the {len(rows)} largest; {wording.all_centers} has all."
    if fewest:
        note += " This page holds no input rows"
        note += "." if fit.is_estimate else f"; {wording.show_rows} adds some."
    lacks = {
        "weight": not (fit.balance and fit.space.weight_column),
        "limits": not fit.balance,
        "moved by": not shifts,
        "name": not has_names,
        "what sets it apart": view.is_embedding or is_place,
        "centre": not is_place,
    }
    head = ["cluster", "name", "rows", "weight", "limits", "share", "moved by"]
    head += ["what sets it apart", "centre"]
    header = "".join(f"<th>{title}</th>" for title in head if not lacks.get(title))
    return section("Clusters", note, f"<table><tr>{header}</tr>{''.join(rows)}</table>")


def _how_described(view: View, content: Content) -> str:
    if view.is_place:
        return (
            "Distances are in kilometres. A spread is the fitted rows' root mean square distance."
        )
    if view.is_embedding:
        if content.profile:
            return "Each cluster is named by its profile."
        return f"To see what each cluster is about, name a text in {content.wording.profile}."
    note = (
        "Each cluster is described by the features where its centre is furthest from the overall "
        "mean, in standard deviations (σ)."
    )
    logs = listed([view.names[j] for j in view.logs])
    return f"{note} Means of {logs} are taken on a log scale." if logs else note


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
    if view.is_place and size >= fewest and view.geometry.spreads is not None:
        spread = float(view.geometry.spreads[cluster])
        place = position(view.geometry.steps.undo(center), spread)
        return f'{place} <small class="fixed">spread {readable(spread)} km</small>'
    for j, score in view.traits[cluster]:
        name = f"<b>{escape(view.names[j])}</b>"
        if j in view.categories:
            now, overall = center[j], view.overview.mean[j]
            is_telling = now - overall >= 0.05 or (now >= 0.01 and now > 3 * overall)
            if is_telling and round(now * size) >= fewest:
                column, value = view.categories[j]
                here, everywhere = (escape(percent(share)) for share in (now, overall))
                shares = f"{here} {escape(value)}, against {everywhere} overall"
                traits.append(f"<b>{escape(column)}</b>: {shares}")
        elif size < fewest:  # its centre is as good as a row
            if abs(score) >= NOTABLE and not view.is_sparse:
                traits.append(f"{'high' if score > 0 else 'low'} {name}")
        elif view.is_sparse:
            traits.append(
                f"{'low ' if score < 0 else ''}{name}&nbsp;<small>({score:+.1f}σ)</small>"
            )
        elif abs(score) >= NOTABLE:
            side = "high" if score > 0 else "low"
            std = 0.0 if j in view.logs else view.overview.std[j]
            here, overall = (
                readable(view.shown(v[j], j), std) for v in (center, view.overview.mean)
            )
            traits.append(
                f"{side} {name}: {here}, against {overall} <small>({score:+.1f}σ)</small>"
            )
    nothing = "too few rows to describe" if size < fewest else "near the mean in every feature"
    return (", " if view.is_sparse else "<br>").join(traits) or nothing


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
    return section("Convergence", note, curve + table("", header, rows))
