"""A map of the territories of places."""

import math
from dataclasses import dataclass

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, Mask, ratio, run_starts
from bwkm_spark.core.features import Sphere
from bwkm_spark.core.kmeans import Index
from bwkm_spark.core.rows import EARTH_RADIUS
from bwkm_spark.report import charts
from bwkm_spark.report.figures import degrees

_SIZE = np.array([860, 560])  # in pixels
# Territories are painted in squares of so many pixels.
_SQUARE = 2
# The map is this much larger than the places need.
_MARGIN = 1.12
# It reaches at least this angle from its middle, which is about six metres.
_LEAST_REACH = 1e-6
# The degrees between two lines of the grid.
_GRID_STEPS = [m * 10.0**e for e in range(-5, 1) for m in (1, 2, 5)] + [10, 15, 30]
# A line of the grid is drawn through so many points.
_LINE_POINTS = 181
# A label stays so many pixels inside the map.
_INSET = np.array([26, 10])


@dataclass(frozen=True)
class Projection:
    """The azimuthal equidistant projection, which has no seam at the 180th meridian or a pole."""

    axes: Floats  # (3, 3) up, north and east, at its middle
    origin: Floats  # (2,) the pixel of that middle
    scale: float  # pixels in a radian

    @classmethod
    def around(cls, rows: Floats, centers: Floats) -> "Projection":
        """Show all the centres, and all but the farthest few rows."""
        plain = cls(Sphere.axes_at(rows.mean(axis=0)), np.zeros(2), 1.0)
        low, high = np.percentile(plain.pixels(rows), [0.5, 99.5], axis=0)
        corners = np.vstack([low, high, plain.pixels(centers)])
        low, high = corners.min(axis=0), corners.max(axis=0)
        scale = float((_SIZE / _MARGIN / np.maximum(high - low, 2 * _LEAST_REACH)).min())
        return cls(plain.axes, _SIZE / 2 - scale * (low + high) / 2, scale)

    def pixels(self, points: Floats) -> Floats:
        up, north, east = self.axes @ points.T
        aside = np.hypot(north, east)
        stretch = self.scale * ratio(np.arctan2(aside, up), aside)
        return np.asarray(self.origin + np.column_stack([east, -north]) * stretch[:, None])

    def points(self, pixels: Floats) -> Floats:
        """Find the points under these pixels. Beyond the edge of the world they are NaN."""
        east, south = ((pixels - self.origin) / self.scale).T
        angle = np.hypot(east, south)
        aside = np.where(angle < math.pi, np.sinc(angle / math.pi), np.nan)
        local: Floats = np.column_stack([np.cos(angle), -south * aside, east * aside])
        return local @ self.axes


def is_inside(pixels: Floats, inset: Ints | int = 0) -> Mask:
    return np.asarray(((pixels >= inset) & (pixels <= _SIZE - inset)).all(axis=1))


def draw_map(projection: Projection, index: Index, ids: Ints, marks: list[str]) -> str:
    """Paint the territory of each of the index's centres, which have these ids, and the marks."""
    across, down = (np.arange(_SQUARE / 2, size, _SQUARE) for size in _SIZE)
    points = projection.points(np.stack(np.meshgrid(across, down), axis=-1).reshape(-1, 2))
    is_on_earth, owner = ~np.isnan(points).any(axis=1), np.full(len(points), -1)
    owner[is_on_earth] = ids[index.search(points[is_on_earth]).label]
    parts = [
        _territories(owner.reshape(len(down), -1)),
        *_grid(projection, Sphere().undo(points[is_on_earth])),
        *marks,
        _scale_bar(projection),
    ]
    frame = f'viewBox="0 0 {_SIZE[0]} {_SIZE[1]}" role="img" aria-label="A map of the territories"'
    return f"<svg {frame}>{''.join(parts)}</svg>"


def _territories(owner: Ints) -> str:
    """Paint each line of squares in runs. Those on a border stay white."""
    painted = owner.copy()
    painted[:, 1:][owner[:, 1:] != owner[:, :-1]] = -1
    painted[1:][owner[1:] != owner[:-1]] = -1
    runs: dict[int, list[str]] = {}
    for y, line in enumerate(painted):
        starts = run_starts(line).tolist()
        for x, end in zip(starts, [*starts[1:], len(line)], strict=True):
            runs.setdefault(int(line[x]), []).append(f"M{x} {y}H{end}")
    runs.pop(-1, None)
    paths = (f'<path stroke="{charts.color(i)}" d="{"".join(own)}"/>' for i, own in runs.items())
    place = f"scale({_SQUARE}) translate(0 .5)"
    return f'<g opacity=".2" stroke-width="1.5" transform="{place}">{"".join(paths)}</g>'


def _grid(projection: Projection, seen: Floats) -> list[str]:
    """Draw and label parallels and meridians over the places that are seen."""
    middle = Sphere().undo(projection.axes[0])[1]
    seen = np.column_stack([seen[:, 0], middle + (seen[:, 1] - middle + 180) % 360 - 180])
    low, high, parts = seen.min(axis=0), seen.max(axis=0), []
    taken = [(_SIZE[0] - x, 24) for x in (40, 100, 160)]  # by the scale bar, and then by labels
    for axis, sides in enumerate(("NS", "EW")):
        step = next((s for s in _GRID_STEPS if 8 * s >= high[axis] - low[axis]), _GRID_STEPS[-1])
        digits = max(-math.floor(math.log10(step)), 0)
        for n in range(math.ceil(low[axis] / step), math.floor(high[axis] / step) + 1):
            line = np.linspace(low, high, _LINE_POINTS)
            line[:, axis] = n * step
            line[:, 1] = (line[:, 1] + 180) % 360 - 180
            pixels = projection.pixels(Sphere().apply(line))
            parts.append(_line(pixels))
            is_clear = (np.abs(pixels[:, None] - taken) > 2 * _INSET).any(axis=2).all(axis=1)
            for x, y in pixels[is_inside(pixels, _INSET) & is_clear][:1].round():
                taken.append((x, y))
                label = degrees(line[0, axis], sides, digits)
                parts.append(f'<text class="place" x="{x}" y="{y + 4}">{label}</text>')
    return parts


def _line(pixels: Floats) -> str:
    """Join the pixels, but not across the edge of the world."""
    steps = np.hypot(*np.diff(pixels, axis=0).T)
    jumps = [True, *(steps > 8 * np.median(steps))]
    moves = (f"{'LM'[bool(j)]}{x:.0f} {y:.0f}" for j, (x, y) in zip(jumps, pixels, strict=True))
    return f'<path class="meridian" d="{"".join(moves)}"/>'


def _scale_bar(projection: Projection) -> str:
    per_pixel = EARTH_RADIUS / projection.scale
    length = 10.0 ** math.floor(math.log10(180 * per_pixel))
    length *= next(m for m in (5, 2, 1) if m * length <= 180 * per_pixel)
    right = _SIZE[0] - 14
    return (
        f'<path stroke="#1d2330" stroke-width="2" d="M{right} 30h-{length / per_pixel:.0f}"/>'
        f'<text x="{right}" y="22" text-anchor="end">{length:,g} km</text>'
    )
