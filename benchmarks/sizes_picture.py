"""The picture in docs/sizes.md, drawn from the example that stands there."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

PAGE = Path("docs/sizes.md")
COLORS = np.array(["#4c78a8", "#f58518", "#54a24b", "#e45756", "#9c6bb3", "#b79a20"])


def draw(path: Path) -> None:
    example: dict[str, Any] = {}
    exec(re.findall(r"^```python\n(.*?)^```", PAGE.read_text(), re.S | re.M)[0], example)
    rows = example["flights"].toPandas()
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    panels = figure.subplots(1, 4, width_ratios=[3, 1.2, 3, 1.2])
    titles = {"plain": "plain", "even": "balanceTol=0.05"}
    for (name, title), dots, bars in zip(titles.items(), panels[::2], panels[1::2], strict=True):
        model = example[name]
        colors, sizes = COLORS[model.predict(rows)], model.summary.clusterSizes
        dots.scatter(rows["air_time"], rows["arr_delay"], s=3, c=colors, linewidths=0)
        dots.set(title=title, xlim=(0, 420), ylim=(-80, 320))
        dots.set(xlabel="minutes in the air", ylabel="minutes late")
        drawn = bars.barh(range(len(sizes)), sizes, color=COLORS)
        bars.bar_label(drawn, [f"{size:,}" for size in sizes], padding=3)
        bars.set(title="flights", xlim=(0, 1.6 * max(example["plain"].summary.clusterSizes)))
        bars.axis("off")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    draw(Path("docs/images/sizes.png"))
