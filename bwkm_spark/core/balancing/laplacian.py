"""The Laplacian of the graph of clusters, which says how sizes answer to penalties."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bwkm_spark.core.arrays import Floats, Ints, sum_by

# Up to so many nodes, a direct solve is sooner done than conjugate gradients.
_DENSE_NODES = 256
# So it is with more nodes, if their cube is at most so many times the edges.
_DENSE_PER_EDGE = 40_000
# Conjugate gradients end after so many steps, since Newton's method needs only a direction.
_MOST_STEPS = 300
# They also end once the residual is this share of the right side.
_ACCURACY = 1e-3


@dataclass(frozen=True)
class Laplacian:
    nodes: int
    tail: Ints  # (e,)
    head: Ints  # (e,)
    weight: Floats  # (e,) of each edge, in both directions

    @cached_property
    def diagonal(self) -> Floats:
        return sum_by(self.tail, self.weight, self.nodes) + sum_by(
            self.head, self.weight, self.nodes
        )

    def times(self, vector: Floats) -> Floats:
        flow = self.weight * (vector.take(self.tail) - vector.take(self.head))
        return sum_by(self.tail, flow, self.nodes) - sum_by(self.head, flow, self.nodes)

    def solve(self, damping: Floats, right: Floats) -> Floats:
        """Solve the system of this matrix, with a positive `damping` added to its diagonal."""
        n, diagonal = self.nodes, self.diagonal + damping
        if n > _DENSE_NODES and n**3 > _DENSE_PER_EDGE * len(self.weight):
            return self._by_conjugate_gradients(damping, diagonal, right)
        matrix = sum_by(self.tail * n + self.head, self.weight, n * n).reshape(n, n)
        matrix = np.eye(n) - (matrix + matrix.T) / diagonal[:, None]
        return np.linalg.solve(matrix, right / diagonal)

    def _by_conjugate_gradients(self, damping: Floats, diagonal: Floats, right: Floats) -> Floats:
        solution, residual, direction = np.zeros(self.nodes), right.copy(), right / diagonal
        size, enough = residual @ direction, _ACCURACY * np.abs(right).max()
        for _ in range(_MOST_STEPS):
            if np.abs(residual).max() <= enough:
                break
            product = self.times(direction) + damping * direction
            step = size / (direction @ product)
            solution += step * direction
            residual -= step * product
            earlier, size = size, residual @ (residual / diagonal)
            direction = residual / diagonal + size / earlier * direction
        return solution
