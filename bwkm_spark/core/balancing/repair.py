"""Moving the last few rows, along shortest paths from cluster to cluster."""

from collections.abc import Iterator

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, largest_per_group, sum_by
from bwkm_spark.core.balancing.shortlists import TIE, Shortlists
from bwkm_spark.core.balancing.size_limits import SizeLimits

# Each round moves rows along several paths, so a repair that needs more is stuck.
_MOST_ROUNDS = 200
# If no path from all clusters at once helps, so many of the worst are tried one by one.
_MOST_ALONE = 24
# The margins that moved rows are given, as shares of their clusters' scales: the first that fits.
_MARGINS = 1e-5, 1e-7, 1e-9, 1e-11, 1e-13


def repair(lists: Shortlists, limits: SizeLimits, penalties: Floats, scales: Floats) -> Floats:
    """Change the penalties so that whole rows move, while that brings sizes nearer to the limits.

    Each cluster on a path hands the next one its row of least gap. So the assignment stays the
    cheapest of its sizes, and some penalties still give it.
    """
    start = penalties
    lists.assign(penalties)
    for _ in range(_MOST_ROUNDS):
        if not (excess := limits.excess(lists.sizes())).any():
            break
        graph = _Graph(lists, penalties)
        changes = (graph.shifted(limits, *origin) for origin in _origins(excess))
        if (change := next((each for each in changes if each is not None), None)) is None:
            break
        penalties = penalties + change
    if penalties is start:
        return start
    graph = _Graph(lists, penalties)
    for margin in _MARGINS:
        lengths = graph.gap - margin * (scales[graph.tail] + scales[graph.head])
        if found := _shortest_paths(graph.head, graph.tail, lengths, np.zeros(len(scales))):
            return penalties + found[0]
    return start


def _origins(excess: Floats) -> Iterator[tuple[Ints, int]]:
    """Yield clusters to search from, with 1 if they must lose rows, and -1 if they must gain."""
    for sign in (1, -1):
        if (sign * excess > 0).any():
            yield np.flatnonzero(sign * excess > 0), sign
    worst = np.argsort(-np.abs(excess), kind="stable")[: np.count_nonzero(excess)]
    for cluster in worst[:_MOST_ALONE]:
        yield np.array([cluster]), int(np.sign(excess[cluster]))


class _Graph:
    """An edge for each pair of clusters, with the rows that would be the first to cross it."""

    def __init__(self, lists: Shortlists, penalties: Floats) -> None:
        self._lists, k, gaps = lists, len(penalties), lists.gaps(penalties)
        place, row = np.nonzero(gaps < np.inf)
        gap, pair = gaps[place, row], lists.label[row] * k + lists.ids[place + 1, row]
        pairs, edge = np.unique(pair, return_inverse=True)
        self.tail, self.head = np.divmod(pairs, k)
        self.gap = np.full(len(pairs), np.inf)
        np.minimum.at(self.gap, edge, gap)
        first = np.flatnonzero(gap <= self.gap[edge] + TIE * lists.squared[place + 1, row])
        self._edge, self._place, self._row = edge[first], place[first] + 1, row[first]
        self._weight = sum_by(self._edge, lists.weight[self._row])

    def shifted(self, limits: SizeLimits, origins: Ints, sign: int) -> Floats | None:
        """Move rows along the paths that help. Returns the change of the penalties, if any did."""
        near, far = (self.tail, self.head)[::sign]
        start = np.full(len(limits.low), np.inf)
        start[origins] = 0
        found = _shortest_paths(near, far, np.maximum(self.gap, 0), start)
        assert found, "no length is negative"
        (distance, via), sizes = found, self._lists.sizes()
        outside, is_used = np.abs(limits.excess(sizes)), np.zeros(len(start), bool)
        edges, longest = [], 0.0
        for end in np.argsort(distance, kind="stable").tolist():
            nodes, path = [end], []
            while via[nodes[-1]] >= 0 and not is_used[nodes[-1]]:
                path.append(via[nodes[-1]])
                nodes.append(near[path[-1]])
            if not path or is_used[nodes[-1]]:
                continue
            after = sizes[nodes] + sign * np.diff(np.r_[0, self._weight[path], 0])
            left = np.abs(after - np.clip(after, limits.low[nodes], limits.high[nodes])).sum()
            if left < outside[nodes].sum() - 1e-6 * self._weight[path].min():
                is_used[nodes], longest = True, distance[end]
                edges += path
        if not edges:
            return None
        moving = np.isin(self._edge, edges)
        self._lists.move(self._row[moving], self._place[moving])
        return np.asarray(sign * np.maximum(longest - distance, 0))


def _shortest_paths(
    tail: Ints, head: Ints, lengths: Floats, start: Floats
) -> tuple[Floats, Ints] | None:
    """Find each node's distance and last edge, by Bellman-Ford; or None, for a negative cycle."""
    distance, via = start.copy(), np.full(len(start), -1)
    for _ in range(len(start) + 1):
        reach = distance.take(tail) + lengths
        better = np.flatnonzero(reach < distance.take(head))
        if not len(better):
            return distance, via
        better = better[largest_per_group(head[better], -reach[better])]
        distance[head[better]], via[head[better]] = reach[better], better
    return None
