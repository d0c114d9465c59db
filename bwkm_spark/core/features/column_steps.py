"""The one description of a row's features, which a fit learns and a model saves.

    input columns --> packed row --> point

A packed row holds the numbers, and then a code for each category. Rows are hashed and travel in
that form. The steps make the point whose distances are taken.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, TypeVar

import numpy as np

from bwkm_spark.core.features.categories import Categories
from bwkm_spark.core.features.steps import KINDS, OneHot, Sphere, Step
from bwkm_spark.core.matrix import rows_of

S = TypeVar("S", bound=Step)


@dataclass(frozen=True)
class ColumnSteps:
    """The values of a packed row, and the steps that make a point of it."""

    width: int  # of a packed row
    names: tuple[str, ...] | None = None  # of its values: columns, or a Vector's ML attributes
    steps: tuple[Step, ...] = ()

    def find(self, kind: type[S]) -> S | None:
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def with_step(self, step: Step) -> "ColumnSteps":
        """Add a step, in the place of its kind."""
        steps = sorted([*self.steps, step], key=lambda each: KINDS.index(type(each)))
        return replace(self, steps=tuple(steps))

    def without(self, *kinds: type[Step]) -> "ColumnSteps":
        return replace(self, steps=tuple(s for s in self.steps if not isinstance(s, kinds)))

    @property
    def categories(self) -> tuple[Categories, ...]:
        """What the codes stand for, which are the last values of a packed row."""
        one_hot = self.find(OneHot)
        return one_hot.categories if one_hot else ()

    @property
    def numbers(self) -> int:
        return self.width - len(self.categories)

    @cached_property
    def features(self) -> int:
        """The length of a point."""
        return reduce(lambda length, step: step.length(length), self.steps, self.width)

    @cached_property
    def center_length(self) -> int:
        """The length of a centre in the input's units. Only a place's is not that of a point."""
        return self.without(Sphere).features

    @cached_property
    def feature_names(self) -> list[str] | None:
        """The name of each value of such a centre."""
        if self.names is None:
            return None
        return reduce(lambda names, step: [*step.names(names)], self.steps, [*self.names])

    def apply(self, x: Any) -> Any:
        """Make points of packed rows."""
        return reduce(lambda rows, step: step.apply(rows), self.steps, x)

    def undo(self, centers: Any) -> Any:
        """Convert points or centres to the input's units, in a new float64 matrix."""
        copy = rows_of(centers).mapped(lambda values: values.astype(np.float64))
        return reduce(lambda rows, step: step.undo(rows), reversed(self.steps), copy)

    @cached_property
    def from_input_units(self) -> "ColumnSteps":
        """The steps that are left for rows in the form that `undo` gives."""
        names = self.feature_names
        steps = tuple(step for step in self.steps if not step.keeps_units)
        return ColumnSteps(self.center_length, tuple(names) if names else None, steps)
