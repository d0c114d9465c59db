"""Inline SVG charts for the report. All text is escaped here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints
from bwkm_spark.core.features import signed_exp, signed_log

# Of a chart, in pixels, and then its margins. The left and the bottom ones hold the axes' labels.
_WIDTH = 860
_LEFT = 84
_RIGHT = 20
_TOP = 14
_BOTTOM = 46
# An axis on the log scale has its ticks near powers of ten if it is this long: a factor of 10.
_DECADE = 2.3
# It has at most about so many.
_TICKS = 8
# Up to so many centres are drawn with their ids.
_LABELLED = 100
# Their rings keep so many pixels apart.
_APART = 22
# A ring that must give way tries so many places, on a spiral around its centre.
_TRIES = 64


def color(cluster: int) -> str:
    """Pick a cluster's colour. Steps of the golden angle keep neighbouring ids apart."""
    return f"hsl({(215 + cluster * 137.508) % 360:.0f} 62% {(42, 56, 34)[cluster % 3]}%)"


def swatch(cluster: int) -> str:
    return f'<span class="swatch" style="background:{color(cluster)}"></span>'


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    start: float
    end: float
    is_log: bool = False  # its values are on the signed log scale, and its labels are not

    @classmethod
    def over(cls, values: Floats, start: float, end: float, is_log: bool = False) -> "_Axis":
        low, high = float(values.min()), float(values.max())
        pad = 0.05 * (high - low) if high - low > 1e-12 * abs(high) else 0.05 * abs(high) or 1.0
        return cls(low - pad, high + pad, start, end, is_log)

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return round(self.start + share * (self.end - self.start), 1)

    def ticks(self, whole: bool = False) -> dict[float, str]:
        if self.is_log:
            return self._log_ticks()
        rough = (self.high - self.low) / 7
        unit = 10.0 ** math.floor(math.log10(rough))
        step = max(next(m * unit for m in (1, 2, 5, 10) if m * unit >= rough), float(whole))
        steps = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        digits = max(7, 1 + math.ceil(math.log10(max(abs(self.low), abs(self.high)) / step)))
        return {i * step: f"{i * step:,.{digits}g}" for i in steps}

    def _log_ticks(self) -> dict[float, str]:
        low, high = signed_exp(np.array([self.low, self.high])).tolist()
        labels = _Axis(low, high, self.start, self.end).ticks()
        if (length := self.high - self.low) > _DECADE:
            firsts = (1, 2, 5) if length < 2.5 * _DECADE else (1,)
            sizes = [m * 10.0**e for e in range(len(f"{max(-low, high):.0f}")) for m in firsts]
            values = [v for v in sorted([0, *sizes, *np.negative(sizes)]) if low <= v <= high]
            labels = {value: f"{value:,.7g}" for value in values[:: len(values) // _TICKS + 1]}
        return dict(
            zip(signed_log(np.array([*labels], float)).tolist(), labels.values(), strict=True)
        )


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


def dots(pixels: Floats, label: Ints, counts: Ints, centers: dict[int, Floats]) -> list[str]:
    """Draw dots whose areas follow the rows that they stand for, and the centres by their ids."""
    radii = np.minimum(2.2 * np.sqrt(counts), 8).round(1)
    marks = [
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" opacity=".55" fill="{color(cluster)}"/>'
        for (x, y), cluster, radius in zip(pixels.tolist(), label.tolist(), radii, strict=True)
    ]
    if len(centers) > _LABELLED:
        return marks + [f'<circle cx="{x:.1f}" cy="{y:.1f}" r="1.5"/>' for x, y in centers.values()]
    places, rings = _apart(np.array([*centers.values()])).round(1), []
    for (i, (a, b)), (x, y) in zip(centers.items(), places.tolist(), strict=True):
        stroke = f'stroke="{color(i)}"'
        marks.append(f'<path {stroke} d="M{a:.1f} {b:.1f}L{x} {y}"/>')
        rings.append(
            f'<circle cx="{x}" cy="{y}" r="10" fill="#fff" {stroke} stroke-width="2.5"/>'
            f'<text class="id" x="{x}" y="{y + 4:.1f}">{i}</text>'
        )
    return marks + rings


def _apart(pixels: Floats) -> Floats:
    """Move each ring that would cover an earlier one to a free place nearby, if there is one."""
    turns = np.arange(_TRIES)
    spiral = 7 * np.sqrt(turns) * np.exp(2.4j * turns)
    places = pixels[:, 0] + 1j * pixels[:, 1]
    for i in range(1, len(places)):
        is_free = (np.abs(places[i] + spiral[:, None] - places[:i]) >= _APART).all(axis=1)
        places[i] += spiral[is_free.argmax()]
    return np.column_stack([places.real, places.imag])


def scatter(
    points: Floats,
    label: Ints,
    counts: Ints,
    centers: dict[int, Floats],
    titles: tuple[str, str],
    are_logs: Sequence[bool],
) -> str:
    """Draw `dots` between two axes."""
    both = np.vstack([points, *centers.values()])
    x = _Axis.over(both[:, 0], _LEFT, _WIDTH - _RIGHT, are_logs[0])
    y = _Axis.over(both[:, 1], 500, _TOP, are_logs[1])
    pixels = np.array([(x(a), y(b)) for a, b in both.tolist()])
    placed = dict(zip(centers, pixels[len(points) :], strict=True))
    return _chart(x, y, titles, dots(pixels[: len(points)], label, counts, placed), whole=False)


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
