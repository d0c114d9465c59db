"""The pictures in the guides, drawn from the code that stands there. The map needs Chromium."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from bwkm_spark.report.report import styled

COLORS = np.array(["#4c78a8", "#f58518", "#54a24b", "#e45756"])


def follow(guide: str) -> dict[str, Any]:
    """Run a guide's Python, and give the names that it has defined."""
    names: dict[str, Any] = {}
    page = Path(f"docs/guides/{guide}.md").read_text()
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)), names)
    return names


def customers(names: dict[str, Any]) -> Figure:
    rows, model = names["customers"].toPandas(), names["model"]
    figure, label = Figure(figsize=(10, 3.8), layout="constrained"), model.predict(rows)
    for axes, up in zip(figure.subplots(1, 2), ("orders", "spent"), strict=True):
        for i, own in rows.groupby(label):
            axes.scatter(own["days_since_order"], own[up], s=7, c=COLORS[i], lw=0, label=i)
        axes.set(xlabel="days_since_order", ylabel=up, yscale="symlog")
        axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(title="segment", markerscale=3)
    return figure


def territories(names: dict[str, Any], path: Path) -> None:
    """Photograph the map of the guide's report."""
    page = names["even"].report(names["towns"])._repr_html_()
    svg = re.findall(r"<svg .*?</svg>", page)[0]
    with tempfile.NamedTemporaryFile("w", suffix=".html", encoding="utf-8") as file:
        file.write(f'<meta charset="utf-8"><body style="margin:0">{styled(svg)}')
        file.flush()
        flags = "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=932,700"
        subprocess.run(["chromium", *flags, f"--screenshot={path}", file.name], check=True)
    Image.open(path).crop((16, 16, 916, 602)).save(path)


if __name__ == "__main__":
    customers(follow("customers")).savefig("docs/images/customers.png", dpi=100)
    territories(follow("territories"), Path("docs/images/territories.png").resolve())
