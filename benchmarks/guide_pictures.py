"""The pictures in the guides, drawn from the code that stands there."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

COLORS = np.array(["#4c78a8", "#f58518", "#54a24b", "#e45756", "#9c6bb3", "#b79a20"])


def follow(guide: str) -> dict[str, Any]:
    """Run a guide's Python, and give the names that it has defined."""
    names: dict[str, Any] = {}
    page = Path(f"docs/guides/{guide}.md").read_text()
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)), names)
    return names


def customers(names: dict[str, Any]) -> Figure:
    rows, model = names["customers"].toPandas(), names["model"]
    figure, label = Figure(figsize=(10, 3.8), layout="constrained"), model.predict(rows)
    for axes, up in zip(figure.subplots(1, 2), ("orders", "basket"), strict=True):
        for i, own in rows.groupby(label):
            axes.scatter(own["days_since_order"], own[up], s=7, c=COLORS[i], lw=0, label=i)
        axes.set(xlabel="days_since_order", ylabel=up)
    axes.legend(title="segment", markerscale=3)
    return figure


def territories(names: dict[str, Any]) -> Figure:
    rows, figure = names["table"], Figure(figsize=(11, 4), layout="constrained")
    panels = figure.subplots(1, 4, width_ratios=[3, 1.2, 3, 1.2])
    titles = {"plain": "plain", "even": "balanceTol=0.02"}
    for (name, title), dots, bars in zip(titles.items(), panels[::2], panels[1::2], strict=True):
        minutes = names[name].summary.clusterWeights
        dots.scatter(rows["x"], rows["y"], s=9, c=COLORS[names[name].predict(rows)], lw=0)
        dots.set(title=title, xlabel="km", ylabel="km", aspect="equal")
        drawn = bars.barh(range(len(minutes)), minutes, color=COLORS)
        bars.bar_label(drawn, [f"{each:,.0f}" for each in minutes], padding=3)
        bars.set(title="minutes", xlim=(0, 1.6 * max(names["plain"].summary.clusterWeights)))
        bars.axis("off")
    return figure


if __name__ == "__main__":
    for draw in (customers, territories):
        draw(follow(draw.__name__)).savefig(f"docs/images/{draw.__name__}.png", dpi=100)
