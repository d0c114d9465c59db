"""The report's picture of the sampled rows and the centres: a plane, or for places a map."""

from typing import NamedTuple

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask
from bwkm_spark.core.kmeans import index_of
from bwkm_spark.core.rows import COSINE
from bwkm_spark.report import charts, globe
from bwkm_spark.report.view import View

# Unless rows are asked for, the sampled ones are counted in so many squares, across and down.
_GRID = np.array([48, 28])
# A square with fewer rows gets no dot, which would show where one row lies.
_FEWEST_IN_SQUARE = 3
# The picture's axes are found within so many directions, after so many rounds.
_SPAN = 32
_SPAN_ROUNDS = 4


class Picture(NamedTuple):
    title: str
    note: str
    svg: str


def picture(view: View, fewest: int) -> Picture | None:
    """Draw the sampled rows, and the centres of at least `fewest` rows.

    A dot would give a row's values away. So if `fewest` is set, each dot stands for several rows.
    """
    is_shown = view.sizes[view.marked] >= fewest
    rows, shown = view.overview.preview.x, view.marked[is_shown]
    if len(rows) < 2 or not len(shown):
        return None
    note = f"{len(rows):,} sampled rows, and the centres"
    note += f" of the {len(shown):,} largest clusters" if len(shown) < len(view.sizes) else ""
    draw = _map if view.is_place else _plane
    return draw(view, shown, view.centers[is_shown], note, bool(fewest))


def _map(view: View, shown: Ints, centers: Floats, note: str, is_private: bool) -> Picture:
    rows, penalties = view.overview.preview.x, view.geometry.penalties
    projection = globe.Projection.around(rows, centers)
    pixels = projection.pixels(rows)
    pixels, label, counts, more = _dots(pixels, view.label, globe.is_inside(pixels), is_private)
    placed = dict(zip(shown.tolist(), projection.pixels(centers), strict=True))
    # The border of a cluster that is not shown would give its centre away.
    index = index_of(centers, penalties=None if penalties is None else penalties[shown])
    svg = globe.draw_map(projection, index, shown, charts.dots(pixels, label, counts, placed))
    note = f"Each colour shows where a row would join that cluster. On it lie {note}{more}."
    return Picture("Territories", note, svg)


def _plane(view: View, shown: Ints, centers: Floats, note: str, is_private: bool) -> Picture:
    names, rows, label = view.names, view.overview.preview.x, view.label
    scale = 1.0 if view.scale is None else view.scale
    if view.geometry.measure == COSINE and view.geometry.spreads is not None:
        # A centre is its rows' mean made longer, and would be drawn outside them.
        centers = centers * (1 - view.geometry.spreads[shown, None])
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
        lead = ["" if view.is_embedding else f" (led by {names[j]})" for j in abs(axes).argmax(0)]
        titles = f"first component{lead[0]}", f"second component{lead[1]}"
        note += ", along the two directions of greatest variance"
    # A few far rows would squeeze all the others into a corner.
    low, high = np.percentile(rows, [0.5, 99.5], axis=0)
    low, high = np.minimum(low, centers.min(axis=0)), np.maximum(high, centers.max(axis=0))
    inside = (np.abs(rows - (low + high) / 2) <= 0.75 * (high - low)).all(axis=1)
    rows, label, counts, more = _dots(rows, label, inside, is_private)
    placed = dict(zip(shown.tolist(), centers, strict=True))
    are_logs = [len(names) <= 2 and j in view.logs for j in range(2)]
    svg = charts.scatter(rows, label, counts, placed, titles, are_logs)
    return Picture("The data in two dimensions", f"{note}{more}.", svg)


def _dots(
    rows: Floats, label: Ints, inside: Mask, is_private: bool
) -> tuple[Floats, Ints, Ints, str]:
    """Choose the dots, with their clusters and counts of rows, and a note on them."""
    note = "" if inside.all() else f". Rows outside this view: {(~inside).sum():,}"
    rows, label = rows[inside], label[inside]
    if not is_private:
        return rows, label, np.ones(len(rows), np.int64), note
    note += f". Each dot stands for {_FEWEST_IN_SQUARE} or more rows close to it"
    return *_binned(rows, label), note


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
