"""Inline SVG charts for the report. All text is escaped here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints

# Of a chart, in pixels, and then its margins. The left and the bottom ones hold the axes' labels.
_WIDTH = 860
_LEFT = 84
_RIGHT = 20
_TOP = 14
_BOTTOM = 46


def color(cluster: int) -> str:
    """Pick a cluster's colour. Steps of the golden angle keep neighbouring ids apart."""
    return f"hsl({(215 + cluster * 137.508) % 360:.0f} 62% {(42, 56, 34)[cluster % 3]}%)"


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    start: float
    end: float

    @classmethod
    def over(cls, values: Floats, start: float, end: float) -> "_Axis":
        low, high = float(values.min()), float(values.max())
        pad = 0.05 * (high - low) if high - low > 1e-12 * abs(high) else 0.05 * abs(high) or 1.0
        return cls(low - pad, high + pad, start, end)

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return round(self.start + share * (self.end - self.start), 1)

    def ticks(self, whole: bool = False) -> dict[float, str]:
        rough = (self.high - self.low) / 7
        unit = 10.0 ** math.floor(math.log10(rough))
        step = max(next(m * unit for m in (1, 2, 5, 10) if m * unit >= rough), float(whole))
        steps = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        digits = max(7, 1 + math.ceil(math.log10(max(abs(self.low), abs(self.high)) / step)))
        return {i * step: f"{i * step:,.{digits}g}" for i in steps}


def _chart(x: _Axis, y: _Axis, titles: tuple[str, str], marks: list[str], whole: bool) -> str:
    height = y.start + _BOTTOM
    across, up = (escape(title[:70]) for title in titles)
    frame = [
        f'<path class="grid" d="M{x(v)} {y.start}V{y.end}"/>'
        f'<text x="{x(v)}" y="{y.start + 17}" text-anchor="middle">{label}</text>'
        for v, label in x.ticks(whole).items()
    ] + [
        f'<path class="grid" d="M{x.start} {y(v)}H{x.end}"/>'
        f'<text x="{x.start - 6}" y="{y(v) + 4}" text-anchor="end">{label}</text>'
        for v, label in y.ticks().items()
    ]
    return (
        f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{up} against {across}">'
        f"{''.join(frame + marks)}"
        f'<text x="{(x.start + x.end) / 2}" y="{height - 6}" text-anchor="middle">{across}</text>'
        f'<text transform="translate(12 {y.start / 2}) rotate(-90)" text-anchor="middle">{up}'
        "</text></svg>"
    )


def scatter(
    points: Floats, label: Ints, counts: Ints, centers: dict[int, Floats], titles: tuple[str, str]
) -> str:
    """Draw dots whose areas follow the rows that they stand for, and the centres by their ids."""
    both = np.vstack([points, *centers.values()])
    x, y = _Axis.over(both[:, 0], _LEFT, _WIDTH - _RIGHT), _Axis.over(both[:, 1], 500, _TOP)
    radii = np.minimum(2.2 * np.sqrt(counts), 8).round(1)
    marks = [
        f'<circle cx="{x(a)}" cy="{y(b)}" r="{radius}" opacity=".55" fill="{color(cluster)}"/>'
        for (a, b), cluster, radius in zip(points.tolist(), label.tolist(), radii, strict=True)
    ]
    for i, (a, b) in centers.items():
        if len(centers) > 100:
            marks.append(f'<circle cx="{x(a)}" cy="{y(b)}" r="1.5"/>')
        else:
            marks.append(
                f'<circle cx="{x(a)}" cy="{y(b)}" r="10" fill="#fff" stroke="{color(i)}" '
                f'stroke-width="2.5"/><text class="id" x="{x(a)}" y="{y(b) + 4}">{i}</text>'
            )
    return _chart(x, y, titles, marks, whole=False)


def line(
    steps: Sequence[int], values: Sequence[float], titles: tuple[str, str], mark: int | None = None
) -> str:
    """A curve over whole numbers, with a ring around the step `mark`. One point makes none."""
    if len(steps) < 2:
        return ""
    x = _Axis.over(np.array([steps[0] - 0.3, steps[-1] + 0.3]), _LEFT, _WIDTH - _RIGHT)
    y = _Axis.over(np.array(values), 220, _TOP)
    places = [(x(step), y(value)) for step, value in zip(steps, values, strict=True)]
    path = " ".join(f"{a},{b}" for a, b in places)
    marks = [f'<polyline points="{path}" fill="none" stroke="{color(0)}" stroke-width="2"/>']
    for step, (a, b) in zip(steps, places, strict=True):
        marks.append(f'<circle cx="{a}" cy="{b}" r="3.5" fill="{color(0)}"/>')
        if step == mark:
            marks.append(
                f'<circle cx="{a}" cy="{b}" r="9" fill="none" stroke="#b3261e" stroke-width="2"/>'
            )
    return _chart(x, y, titles, marks, whole=True)
