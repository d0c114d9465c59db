"""The experiment's tables and picture."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.experiment.runs import BATCHES, PEERS, SEEDINGS, Trace, Traces
from benchmarks.harness import markdown
from bwkm_spark.core.arrays import Floats

_STYLES = {
    **{name: f"{marker}C0" for name, marker in zip(SEEDINGS, "os^", strict=True)},
    **{name: f"{marker}C3" for name, marker in zip(BATCHES, "os^", strict=True)},
    "KM++ init": "xC7",
    "grid RPKM": ".--C4",
    "paper": ".-C2",
    "published": ".-C5",
    "fast": "*C1",
    "fast, no budget": "DC1",
}
_NEAR = 0.01


def budget_of(runs: list[Traces]) -> int:
    """The distances of the cheapest run of any peer."""
    return int(min(run[name][0][0] for run in runs for name in PEERS))


@dataclass(frozen=True)
class Case:
    data: str
    shape: tuple[int, ...]
    k: int
    runs: list[Traces]  # one for each repetition

    def curve(self, name: str, budget: float = math.inf) -> Floats:
        """Mean distances and mean relative error, as the paper defines it, after each round.

        A run that has stopped keeps its last values. Its first round counts on any budget.
        """
        traces: list[Trace] = []
        for run in self.runs:
            best = min(cost for trace in run.values() for _, cost in trace)
            rounds = [(spent, cost / best - 1) for spent, cost in run[name]]
            traces.append(rounds[:1] + [entry for entry in rounds[1:] if entry[0] <= budget])
        if not all(traces):
            return np.full((1, 2), np.nan)
        length = max(map(len, traces))
        mean: Floats = np.mean([(trace + trace[-1:] * length)[:length] for trace in traces], axis=0)
        return mean

    @property
    def best_peer(self) -> float:
        return float(min(self.curve(name)[-1, 1] for name in PEERS))

    def excess(self, name: str, budget: float = math.inf) -> Floats:
        """How far each round is above the best peer."""
        return (1 + self.curve(name, budget)[:, 1]) / (1 + self.best_peer) - 1

    def needs(self, name: str) -> float | None:
        """The distances that it takes to come within 1% of the best peer."""
        near = self.curve(name)[self.excess(name) <= _NEAR, 0]
        return float(near[0]) if len(near) else None


def _count(distances: float | None) -> str:
    return f"{distances:.1e}".replace("e+0", "e").replace("e+", "e") if distances else "never"


def _budgeted(case: Case) -> list[str]:
    budget = budget_of(case.runs)
    ends = [min(case.excess(name)[-1] for name in group) for group in (SEEDINGS, BATCHES)]
    ends += [case.excess(name)[-1] for name in ("KM++ init", "grid RPKM", "fast")]
    ends += [case.excess(name, budget)[-1] for name in ("paper", "published")]
    return [_count(budget), *(f"{end:+.1%}" for end in ends)]


def _unbudgeted(case: Case) -> list[str]:
    needs = case.needs("paper")
    fewest = [min(case.curve(name)[-1, 0] for name in group) for group in (SEEDINGS, BATCHES)]
    orders = [f"{math.log10(n / needs):.1f}" if needs else "" for n in fewest]
    ends = ["paper", "paper, then Lloyd", "published", "fast, no budget"]
    shown = [f"{case.excess(name)[-1]:+.1%}" for name in ends]
    return [_count(needs), *orders, *shown[:2], _count(case.needs("published")), *shown[2:]]


def _verdict(cases: list[Case], name: str) -> list[object]:
    ends = [case.excess(name, budget_of(case.runs))[-1] for case in cases]
    return [
        name,
        sum(end <= _NEAR for end in ends),
        sum(end <= 0 for end in ends),
        sum(case.needs(name) is not None for case in cases),
        sum(case.excess(name)[0] < case.excess("KM++ init")[0] for case in cases),
    ]


def tables(cases: list[Case]) -> str:
    budgeted = ["Budget", "Best Lloyd", "Best MB", "KM++ init", "Grid RPKM", "`fast`"]
    free = ["`paper` to 1%", "Orders below Lloyd", "Orders below MB", "Its end", "Then Lloyd"]
    verdict = ["Within 1% on the budget", "Best on the budget", "Within 1% with no budget"]
    return "\n".join(
        [
            markdown(
                ["Data", "K", *budgeted, "`paper`", "Published"],
                [[case.data, case.k, *_budgeted(case)] for case in cases],
            ),
            markdown(
                ["Data", "K", *free, "Published to 1%", "Its end", "`fast`"],
                [[case.data, case.k, *_unbudgeted(case)] for case in cases],
            ),
            markdown(
                [f"Of {len(cases)} cases", *verdict, "First round beats KM++ init"],
                [_verdict(cases, name) for name in ("paper", "published")],
            ),
        ]
    )


def plot(cases: list[Case], path: Path) -> None:
    from matplotlib.figure import Figure

    across = len({case.k for case in cases})
    down = len(cases) // across
    figure = Figure(figsize=(12, 2.7 * down + 0.9), layout="constrained")
    for axes, case in zip(figure.subplots(down, across, squeeze=False).flat, cases, strict=True):
        for name, style in _STYLES.items():
            spent, error = case.curve(name).T
            axes.loglog(spent, np.maximum(error, 1e-5), style, label=name, mfc="none")
        near = (1 + _NEAR) * (1 + case.best_peer) - 1
        axes.axhline(near, color="black", ls=":", lw=1, label="1% above the best peer")
        axes.axvline(budget_of(case.runs), color="grey", ls="--", lw=1, label="the budget")
        axes.set_title("{}, {:,} × {}, K={}".format(case.data, *case.shape, case.k), fontsize=10)
    figure.supxlabel("distances computed")
    figure.supylabel("relative error (drawn at 1e-5 if lower)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    figure.savefig(path, dpi=90)
