"""Scoring rows by the models of their groups: in Python workers, and without Spark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from bwkm_spark.core.arrays import Floats, Ints, Mask, groups_of
from bwkm_spark.core.errors import InputError
from bwkm_spark.core.features import Categories, ColumnSteps, Normalize, Sphere
from bwkm_spark.core.kmeans import Assigner
from bwkm_spark.core.matrix import rows_of
from bwkm_spark.core.rows import Points, Space
from bwkm_spark.model.groups.groups import Groups
from bwkm_spark.model.groups.keys import Key, KeyColumns
from bwkm_spark.model.groups.stack import Stack
from bwkm_spark.model.input import Input
from bwkm_spark.model.local_rows.source import LocalTable
from bwkm_spark.model.local_rows.tables import with_missing_marked
from bwkm_spark.model.local_rows.texts import Texts
from bwkm_spark.model.outliers import OutlierScales
from bwkm_spark.model.outputs import Outputs

# A model with more values in its centres is searched sooner by itself, by a product.
_STACKED_VALUES = 2048
# So is one with more centres, each of which is a step for the whole stack.
_STACKED_CENTERS = 64


@dataclass(frozen=True)
class GroupPredict:
    """Finds each row's cluster in its group, and what else the outputs ask for."""

    spec: Input  # with the columns in the fitted order
    columns: KeyColumns
    ids: dict[Key, int]
    refuses_unseen_groups: bool
    space: Space  # of one group
    categories: list[tuple[Categories, ...]]  # the different ones
    categories_of: Ints  # (groups,)
    stack: Stack | None
    place: Ints  # (groups,) in the stack, or -1
    others: dict[int, Assigner]
    nearest: int  # so many centres are listed
    outliers: OutlierScales | None  # of all clusters
    first_cluster: Ints  # (groups,) among those

    with_distance = True

    @classmethod
    def of(cls, groups: Groups, spec: Input, refuses_unseen_groups: bool) -> "GroupPredict":
        outputs, space = Outputs.of(spec.settings), spec.model_space(groups.first)
        place, categories_of = np.full((2, len(groups)), -1)
        categories: dict[tuple[Categories, ...], int] = {}
        spaces: list[Space] = []
        centers, others, scales = [], {}, []
        for i, geometry in groups.geometries():
            own, k = spec.model_space(geometry), len(geometry.centers)
            categories_of[i] = categories.setdefault(own.steps.categories, len(categories))
            scales += [geometry.outlier_scales()] if outputs.outlier_score else []
            is_plain = own.dense_features and not geometry.probes and geometry.penalties is None
            if is_plain and k <= _STACKED_CENTERS and k * own.features <= _STACKED_VALUES:
                place[i] = len(spaces)
                spaces.append(own)
                centers.append(geometry.centers)
            else:
                others[i] = Assigner(own, geometry.index)
        ks = groups.table["k"].to_numpy()
        return cls(
            spec=replace(spec.in_order_of(space), weight=None),
            columns=groups.columns,
            ids=groups.ids,
            refuses_unseen_groups=refuses_unseen_groups,
            space=space,
            categories=list(categories),
            categories_of=categories_of,
            stack=Stack.of(spaces, centers) if spaces else None,
            place=place,
            others=others,
            nearest=outputs.nearest_count(int(ks.max())),
            outliers=OutlierScales.joined(scales) if scales else None,
            first_cluster=np.cumsum(ks) - ks,
        )

    @property
    def result_type(self) -> str:
        lists = ", clusters: array<int>, distances: array<double>" if self.nearest else ""
        return f"struct<cluster: int, distance: double, outlier: double{lists}>"

    def __call__(self, vectors: pa.Array, *texts: pa.Array) -> pa.Array:
        """Score rows that come as one array of numbers, and then their categories and keys."""
        count = len(self.spec.categorical)

        def read(rows: slice) -> LocalTable:
            own = [column[rows] for column in texts[:count]]
            return LocalTable.of_arrays(
                vectors[rows], own, None, self.spec, self.space.steps.numbers
            )

        return self.of_rows(read, [*map(Texts.of, texts[count:], self.columns.names)])

    def of_rows(
        self,
        read: Callable[[slice], LocalTable],
        keys: Sequence[Texts],
        is_dropped: Mask | bool = False,
    ) -> pa.StructArray:
        """Score the rows that `read` gives. An error names the group of the first that fails."""
        group = self.columns.find(keys, self.ids)
        is_kept = ~np.broadcast_to(is_dropped, len(group))

        def score(rows: slice) -> pa.StructArray:
            return self._scored(read(rows), group[rows], is_kept[rows])

        try:
            return score(slice(len(group)))
        except InputError as error:
            row, error = _first_failure(score, len(group), error)
            raise self.columns.error_in(
                [own.values[own.places[row]] for own in keys], error
            ) from None

    def _scored(self, table: LocalTable, group: Ints, is_kept: Mask) -> pa.StructArray:
        x = with_missing_marked(table.numbers) if self.spec.imputes else table.numbers
        is_kept = is_kept & self._valid(x)
        if self.refuses_unseen_groups and (is_kept & (group < 0)).any():
            raise InputError(
                "The fit saw no row of this group, so it has no model. Fit again with such rows, "
                'or set handleUnseenGroups="null" to give them no cluster.'
            )
        rows = np.flatnonzero(is_kept & (group >= 0))
        codes = np.ones((len(group), len(table.texts)), np.int64)
        for j, column in enumerate(table.texts):
            codes[rows, j] = self._codes(j, column.values, column.places[rows], group[rows])
        count = max(self.nearest, 1)
        ids, distances = np.full((len(group), count), -1), np.zeros((len(group), count))
        is_stacked = self.place[group[rows]] >= 0
        if self.stack and len(at := rows[is_stacked]):
            squared = self.stack.squared(self.place[group[at]], rows_of(x[at]).dense(), codes[at])
            order = np.argsort(squared, axis=1, kind="stable")[:, :count]
            squared, own = np.take_along_axis(squared, order, axis=1), slice(order.shape[1])
            ids[at, own] = np.where(squared < np.inf, order, -1)
            distances[at, own] = self.space.measure.distance(squared)
        for i, at in groups_of(group[rest := rows[~is_stacked]]):
            assigner, at = self.others[i], rest[at]
            packed = np.column_stack([x[at], codes[at]]) if table.texts else x[at]
            packed = rows_of(packed).dense() if assigner.space.dense_features else packed
            found = assigner.assign(packed, listed := min(count, len(assigner.index)))
            ids[at, :listed], distances[at, :listed] = found.ids, found.distances
        return self._as_struct(group, ids, distances)

    def _valid(self, x: Any) -> Mask:
        """Say which rows can be scored, which their numbers alone decide."""
        steps = self.space.steps
        rules = (Sphere,) if steps.categories else (Sphere, Normalize)
        own = tuple(step for step in steps.steps if isinstance(step, rules))
        space = replace(self.space, steps=ColumnSteps(steps.numbers, steps.names, own))
        return space.valid(Points.of(x))

    def _codes(self, j: int, values: Sequence[str | None], places: Ints, group: Ints) -> Ints:
        """Find the codes in the j-th categorical column, each among its group's own values."""
        pairs, row_pair = np.unique(
            self.categories_of[group] * len(values) + places, return_inverse=True
        )
        codes = []
        for which, place in zip(*np.divmod(pairs, len(values)), strict=True):
            known = self.categories[which][j]
            codes += known.codes([values[place]], self.space.refuses_unseen)
            if not codes[-1]:
                raise InputError(known.refusal_of(self.spec.categorical[j], values[place]))
        return np.array(codes, np.int64)[row_pair]

    def _as_struct(self, group: Ints, ids: Ints, distances: Floats) -> pa.StructArray:
        label, distance = ids[:, 0], np.ascontiguousarray(distances[:, 0])
        is_null, outlier = label < 0, 0 * distance
        if self.outliers:
            outlier = self.outliers.scores(
                np.where(is_null, 0, self.first_cluster[group] + label), distance
            )
        own = {"cluster": label.astype(np.int32), "distance": distance, "outlier": outlier}
        fields = {name: pa.array(values, mask=is_null) for name, values in own.items()}
        if self.nearest:
            offsets = np.r_[0, np.cumsum((ids >= 0).sum(axis=1))].astype(np.int32)
            for name, values in {"clusters": ids.astype(np.int32), "distances": distances}.items():
                fields[name] = pa.ListArray.from_arrays(
                    offsets, values[ids >= 0], mask=pa.array(is_null)
                )
        return pa.StructArray.from_arrays(list(fields.values()), list(fields))


def _first_failure(
    action: Callable[[slice], object], rows: int, error: InputError
) -> tuple[int, InputError]:
    """Find by bisection the first row on which an action fails, and its error there."""
    low, high = 0, rows
    while high - low > 1:
        try:
            action(slice(low, middle := (low + high) // 2))
            low = middle
        except InputError:
            high = middle
    try:
        action(slice(low, high))
    except InputError as own:
        return low, own
    return low, error
