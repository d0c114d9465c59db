"""Newton's method for the penalties, on an assignment that a temperature makes soft.

Each cluster is filled to its upper limit: by its rows, and by a share of a filler that weighs the
difference of its limits. The rest of the fillers goes to one more node, whose penalty is the level.
"""

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by
from bwkm_spark.core.balancing.laplacian import Laplacian
from bwkm_spark.core.balancing.shortlists import Shortlists
from bwkm_spark.core.balancing.size_limits import SizeLimits

# A centre that is this many temperatures further than a row's own has no share in the row.
_NEAR = 24.0
# At first, a step is at most so many temperatures long.
_STEP = 3.0
# After a move of so many temperatures, other rows may have come near a tie.
_TRUSTED = 16.0
# A solve that needs more steps does better at a higher temperature.
_MOST_STEPS = 12
# The line search gives up after halving a step so often.
_HALVINGS = 6
# Sizes are close enough within this share of one row, or if a step this small would meet them.
_TOLERANCE = 0.04
# Up to so many pairs of nodes, counting them finds the edges sooner than sorting does.
_DENSE_PAIRS = 1 << 16


class SoftAssignment:
    """The rows that are near a tie, each shared among its centres by a softmax.

    Its penalties are the k clusters', and then the level.
    """

    def __init__(
        self, lists: Shortlists, limits: SizeLimits, penalties: Floats, temperature: float
    ) -> None:
        """Assign the rows by these penalties, in place, and find those that are near a tie."""
        k, gaps = len(limits.low), lists.assign(penalties[:-1])
        self._start, self._temperature = penalties, temperature
        is_near = gaps < _NEAR * temperature
        self.rows: Ints = np.flatnonzero(is_near.any(axis=0))
        place, own = np.nonzero(is_near.take(self.rows, axis=1))
        row = self.rows.take(own)

        room, lead = limits.room, penalties[-1] - penalties[:-1]
        ids = np.flatnonzero(room)
        home, away = np.where(lead[ids] > 0, [ids, 0 * ids + k], [0 * ids + k, ids])
        self._weight = np.concatenate([lists.weight.take(self.rows), room[ids]])
        self._row = np.concatenate([own, len(self.rows) + np.arange(len(ids))])
        self._gap = np.concatenate([gaps[place, row], np.abs(lead[ids])]) / temperature
        tail = np.concatenate([lists.label.take(row), home])
        head = np.concatenate([lists.ids[place + 1, row], away])
        self._ends, self._edge = _edges(tail, head, k + 1)

        full = limits.full
        surplus = lists.sizes() - full
        self._surplus = np.append(surplus, -surplus.sum() - room.sum())
        self._surplus += sum_by(home, room[ids], k + 1)

    def solve(self, row_weight: float) -> tuple[Floats, float]:
        """Step towards the penalties that meet the limits. `row_weight` is the lightest row's.

        Returns them, and the share of the error that is left; 0 if they were reached.
        """
        move, reach = np.zeros(len(self._start)), _STEP
        value, surplus, response = self._at(move)
        error = np.abs(surplus).sum()
        for _ in range(_MOST_STEPS):
            is_met = np.abs(surplus) <= _TOLERANCE * row_weight
            damping = (
                np.abs(surplus) + 1e-4 * _TOLERANCE * row_weight
            ) / reach + 1e-9 * response.diagonal
            step = response.solve(damping, surplus)
            if (is_met | (np.abs(step) <= _TOLERANCE)).all():
                return self._start + self._temperature * move, 0.0
            if np.ptp(move) > _TRUSTED:
                break
            reach = min(2 * reach, _TRUSTED / 2)
            for _ in range(_HALVINGS):
                after = self._at(move + step)
                if after[0] >= value + 0.1 * step @ surplus:
                    break
                step, reach = step / 2, max(reach / 3, 0.5)
            else:
                break
            move, (value, surplus, response) = move + step, after
        return self._start + self._temperature * move, float(np.abs(surplus).sum() / error)

    def _at(self, move: Floats) -> tuple[float, Floats, Laplacian]:
        """Compute the dual cost after a move, each node's surplus, and how that answers to more."""
        nodes, (tail, head) = len(move), self._ends
        gap = self._gap + (move.take(head) - move.take(tail)).take(self._edge)
        odds = np.exp(-np.minimum(gap, 100))
        total = 1 + sum_by(self._row, odds, len(self._weight))
        moved = odds * (self._weight / total).take(self._row)
        flow = sum_by(self._edge, moved)
        slope = flow - sum_by(self._edge, moved * odds / total.take(self._row))
        surplus = self._surplus + sum_by(head, flow, nodes) - sum_by(tail, flow, nodes)
        value = float(self._surplus @ move - self._weight @ np.log(total))
        return value, surplus, Laplacian(nodes, tail, head, np.maximum(slope, 0))


def _edges(tail: Ints, head: Ints, nodes: int) -> tuple[tuple[Ints, Ints], Ints]:
    """Find the ends of the distinct pairs of nodes, and which of them each pair is."""
    pairs = tail * nodes + head
    if nodes * nodes > _DENSE_PAIRS:
        used, edge = np.unique(pairs, return_inverse=True)
    else:
        is_used = np.bincount(pairs, None, nodes * nodes) > 0
        used, edge = np.flatnonzero(is_used), (np.cumsum(is_used) - 1).take(pairs)
    return np.divmod(used, nodes), edge
