"""A digest: its blocks, the columns that they are of, and the batches that they hold."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bwkm_spark.core import engine
from bwkm_spark.core.arrays import Ints
from bwkm_spark.core.digests import (
    Moments,
    default_capacity,
    factors_of,
    fit_digest,
    reduce_to_blocks,
    with_scale,
)
from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.features import Categories, ColumnStats, ColumnSteps, Fill, Log, OneHot, Weigh
from bwkm_spark.core.limits import MAX_DIGEST_VALUES, check_digest_size
from bwkm_spark.core.pass_result import rounded
from bwkm_spark.core.passes import Source
from bwkm_spark.core.result import Fit
from bwkm_spark.core.rows import Space
from bwkm_spark.core.settings import Settings
from bwkm_spark.model.digests import columns
from bwkm_spark.model.input import Input

# A digest keeps this many times maxCategories values, so that a new one can gain on the others.
_SPARE_CATEGORIES = 2
# The signatures of the same rows differ by less than this.
_SAME_ROWS = 1e-8
# Merging compares distances under a scale of so many bits.
_METRIC_BITS = 16


def input_for_digest(settings: Settings) -> Input:
    """Describe the columns that a digest reads."""
    most = _SPARE_CATEGORIES * settings.max_categories
    spec = Input.of(replace(settings, max_categories=most, strategy="fast"))
    return replace(spec, is_for_digest=True)


@dataclass(frozen=True, kw_only=True)
class Digest:
    settings: Settings  # of which only columns.KEPT_PARAMS count
    steps: ColumnSteps  # the features; and under cosine, the means that filled the rows
    blocks: Moments
    precision: Ints  # of the numbers
    capacity: int  # the most blocks
    rows: int  # valid ones, without any decay
    skipped: int
    imputed: int
    batches: Mapping[str, float]  # by id, a signature of the batch's rows
    unnamed: int  # batches that have no id

    @classmethod
    def of(
        cls, source: Source, settings: Settings, capacity: int | None, batch: str | None
    ) -> "Digest":
        """Reduce a source that was opened as `input_for_digest` says."""
        space, kept = source.space, Settings.of(columns.params_of(settings))
        engine.check(kept, space)
        if capacity:
            check_digest_size(capacity, space.features)
        capacity = capacity or default_capacity(settings.k, space.features)
        found = reduce_to_blocks(source, settings, capacity)
        return cls(
            settings=kept,
            steps=space.steps.without(Log, Weigh, *([] if space.cosine else [Fill])),
            blocks=found.blocks,
            precision=found.precision,
            capacity=capacity,
            rows=int(found.blocks.count.sum()),
            skipped=found.skipped,
            imputed=found.imputed,
            batches={} if batch is None else {batch: _signature(found.blocks)},
            unnamed=int(batch is None),
        )._coarsened()

    def holds(self, other: "Digest") -> bool:
        """Whether the other's batches are among these. To hold only some of them is an error."""
        shared = [batch for batch in other.batches if batch in self.batches]
        for batch in shared:
            if abs(self.batches[batch] - other.batches[batch]) > _SAME_ROWS:
                raise InputError(
                    f"The digest already holds batch {batch!r}, with other rows, and cannot take "
                    "those out again. Give new rows a new id, or merge these into a digest from "
                    "before that batch."
                )
        if 0 < len(shared) < len(other.batches) + other.unnamed:
            raise InputError(
                f"Both digests hold the batch(es) {listed(shared)}, which would count twice. "
                "Merge only the other batches."
            )
        return bool(shared)

    def merged(self, newer: "Digest", decay: float) -> "Digest":
        """Add a newer digest's rows, after these have decayed. A batch counts once."""
        columns.check_alike(self.settings, newer.settings, "the other")
        if self.steps.width != newer.steps.width:
            raise InputError(
                f"One digest's vectors have length {self.steps.width:,}, and the other's "
                f"{newer.steps.width:,}. Merge only digests of the same features."
            )
        older = self._ordered_as(newer.settings)
        columns.check_attributes(older.steps.names, newer.steps.names)
        if self.holds(newer):
            return self
        categories = [*map(columns.joined, older.steps.categories, newer.steps.categories)]
        older, newer = (each._with_categories(categories) for each in (older, newer))
        older = replace(older, blocks=older.blocks.decayed(decay))
        steps = replace(newer.steps, names=newer.steps.names or older.steps.names)
        both = replace(
            newer,
            steps=steps.without(Fill).with_step(fill) if (fill := _fill(older, newer)) else steps,
            blocks=Moments.concat([older.blocks, newer.blocks]),
            precision=np.maximum(older.precision, newer.precision),
            capacity=max(older.capacity, newer.capacity),
            rows=older.rows + newer.rows,
            skipped=older.skipped + newer.skipped,
            imputed=older.imputed + newer.imputed,
            batches={**older.batches, **newer.batches},
            unnamed=older.unnamed + newer.unnamed,
        )
        return both._with_commonest(_SPARE_CATEGORIES * newer.settings.max_categories)._coarsened()

    def suited_to(self, settings: Settings) -> "Digest":
        """Check that these settings can fit the digest, and take their columns and categories."""
        columns.check_alike(self.settings, settings, "the estimator")
        if self.imputed and settings.handle_invalid != "impute":
            raise InputError(
                f"The digest holds rows with {self.imputed:,} missing value(s), which it can no "
                'longer leave out. Set handleInvalid="impute".'
            )
        is_cosine = settings.distance_measure == "cosine"
        if is_cosine and settings.handle_invalid == "impute" and not self.steps.find(Fill):
            raise InputError(
                "The digest holds directions, and not the means to impute with. Make it with "
                'handleInvalid="impute" too, or set handleInvalid="skip".'
            )
        return self._ordered_as(settings)._with_commonest(settings.max_categories)

    def fit(self, settings: Settings, ks: list[int] | None) -> list[Fit]:
        """Fit the settings' k, or else sweep `ks`, on a digest that is suited to them."""
        spec = replace(Input.of(settings), is_for_digest=True)
        spec.check_means(self._column_stats())
        fits = fit_digest(self.blocks, self._space(spec), settings, ks)
        return [replace(fit, skipped=self.skipped, imputed=self.imputed) for fit in fits]

    def _space(self, spec: Input) -> Space:
        """Make the space that a fit on all the rows would learn."""
        space = spec.fit_space(
            self.steps.width, self._column_stats() if spec.needs_column_stats else None
        )
        engine.check(replace(spec.settings, k=1, initial_centers=None), space)
        if not spec.settings.standardize:
            return space
        return replace(space, steps=with_scale(space.steps, self.blocks, self.precision))

    def _column_stats(self) -> ColumnStats:
        whole, own, fill = self.blocks.whole(), slice(self.steps.numbers), self.steps.find(Fill)
        return ColumnStats(
            rows=self.rows,
            means=fill.means if fill else whole.mean[0, own],
            std=whole.std[0, own],
            has_values=whole.missing[0, own] < 1,
            missing=self.imputed,
            categories=self.steps.categories,
        )

    def _coarsened(self) -> "Digest":
        most = min(self.capacity, MAX_DIGEST_VALUES // self.steps.features)
        factors = factors_of(self._space(input_for_digest(self.settings)).steps)
        return replace(self, blocks=self.blocks.coarsened(most, rounded(factors, _METRIC_BITS)))

    def _ordered_as(self, settings: Settings) -> "Digest":
        """Put the columns in the order in which these settings name them."""
        spec, own = Input.of(settings), Input.of(self.settings)
        if isinstance(spec.features, str) or settings.distance_measure == "haversine":
            return self
        numbers = columns.order_of(own.features, spec.features)
        categorical = columns.order_of(own.categorical, spec.categorical).tolist()
        steps = replace(self.steps, names=(*spec.features, *spec.categorical))
        features = [numbers]
        if one_hot := steps.find(OneHot):
            features += [np.arange(*one_hot.starts[j : j + 2]) for j in categorical]
            steps = columns.with_categories(steps, [one_hot.categories[j] for j in categorical])
        if fill := steps.find(Fill):
            steps = steps.without(Fill).with_step(Fill(fill.means[numbers]))
        blocks = self.blocks.moved(np.concatenate(features).argsort(), steps.features)
        return replace(self, steps=steps, blocks=blocks, precision=self.precision[:, numbers])

    def _with_commonest(self, most: int) -> "Digest":
        if not (one_hot := self.steps.find(OneHot)):
            return self
        shares = self.blocks.weight @ self.blocks.mean
        return self._with_categories(columns.commonest(one_hot, shares, most))

    def _with_categories(self, categories: Sequence[Categories]) -> "Digest":
        """Take these values as the features. One that they lack counts as other."""
        if not categories:
            return self
        places = OneHot(self.steps.numbers, tuple(categories)).places_of(self.steps.categories)
        steps = columns.with_categories(self.steps, categories)
        return replace(self, steps=steps, blocks=self.blocks.moved(places, steps.features))


def _fill(*digests: Digest) -> Fill | None:
    """Average the means with which the batches of a cosine digest were filled."""
    pairs = [(f.means, d.blocks.weight.sum()) for d in digests if (f := d.steps.find(Fill))]
    if not pairs:
        return None
    means, weights = zip(*pairs, strict=True)
    return Fill(np.average(means, axis=0, weights=weights))


def _signature(blocks: Moments) -> float:
    """Sum some rows up in one number, which any seed, partitioning or order of columns gives."""
    whole = blocks.whole()
    mean, std = whole.mean[0], whole.std[0]
    size = np.hypot(mean, std)
    shape = np.log(size[size > 0]).sum() + (mean[size > 0] / size[size > 0]).sum() / math.pi
    return float(np.log(whole.count[0]) + np.log(whole.weight[0]) / math.e + shape)
