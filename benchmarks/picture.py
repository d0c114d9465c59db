"""The README's picture: the paper strategy's blocks, growing finer along the boundaries."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from bwkm_spark.core.arrays import Floats
from bwkm_spark.core.blocks.boundary import assess
from bwkm_spark.core.blocks.statistics import Blocks
from bwkm_spark.core.engine import fit
from bwkm_spark.core.kmeans.context import Context
from bwkm_spark.core.passes.audit import Draw
from bwkm_spark.core.passes.memory import MemorySource
from bwkm_spark.core.passes.protocol import Pass, PassCounters
from bwkm_spark.core.rows.space import Space
from bwkm_spark.core.settings import Settings

ROUNDS = (1, 8, 18)
COLORS = np.array(["#8fb4e3", "#f2b880", "#93cf9e", "#e59aa6", "#bba3dd"])


class Recording(MemorySource):
    def __init__(self, x: Floats) -> None:
        super().__init__(x)
        self.partitions: list[Blocks] = []

    def run(
        self, job: Pass[Any], space: Space, draw: Draw | None = None
    ) -> tuple[Any, PassCounters]:
        blocks, counters = super().run(job, space, draw)
        self.partitions.append(blocks)
        return blocks, counters


def draw(path: Path) -> None:
    rng = np.random.default_rng(4)
    means = np.array([[0, 0], [3.4, 0.6], [1, 3.3], [-2.6, 2.2], [4.3, 3.9]])
    source = Recording(means[rng.integers(5, size=500_000)] + rng.normal(size=(500_000, 2)))
    history: list[Floats] = []
    settings = Settings(k=5, strategy="paper", max_iter=ROUNDS[-1])
    fit(source, settings, lambda _, centers: history.append(centers))
    figure = Figure(figsize=(12, 3.7), layout="constrained")
    for axes, number in zip(figure.subplots(1, len(ROUNDS)), ROUNDS, strict=True):
        blocks, centers = source.partitions[number - 1], history[number - 1]
        label = assess(blocks, centers, Context(rng)).label
        (left, bottom), (right, top) = blocks.low.T, blocks.high.T
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        boxes = list(corners.transpose(2, 0, 1))
        axes.add_collection(PolyCollection(boxes, fc=COLORS[label], ec="#333", lw=0.25))
        axes.scatter(*centers.T, marker="*", s=130, c="white", edgecolors="black", zorder=3)
        axes.set(xlim=(-5, 7), ylim=(-2.8, 6.7), xticks=[], yticks=[], aspect="equal")
        axes.set_title(f"round {number}: {len(blocks):,} blocks")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(Path(sys.argv[1] if len(sys.argv) > 1 else "docs/images/blocks.png"))
