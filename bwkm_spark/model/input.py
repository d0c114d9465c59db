"""The columns that a fit or a model reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bwkm_spark.core.errors import InputError, listed
from bwkm_spark.core.rows import Encoding, Space, SparseSpace
from bwkm_spark.core.settings import SIZE_LIMITS
from bwkm_spark.model.geometry import Geometry


@dataclass(frozen=True)
class Input:
    """Which columns to read, and what their rows mean."""

    features: str | Sequence[str]
    weight: str | None = None
    skip_invalid: bool = False
    cosine: bool = False
    sparse: bool | None = False  # whether the rows are held so; None lets their values decide
    categorical: Sequence[str] = ()
    impute: bool = False
    max_categories: int = 0  # of each column, in a fit; a model gives
    encoding: Encoding | None = None  # what it has learnt
    kernel: str = "auto"
    refuses_unseen: bool = False

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> "Input":
        """Read the params that describe a fit's input."""
        columns, column = params.get("featuresCols"), params["featuresCol"]
        categorical, invalid = params.get("categoricalCols") or [], params.get("handleInvalid")
        for param, names in {"featuresCols": columns, "categoricalCols": categorical}.items():
            if names and column != "features":
                raise InputError(
                    f"Both featuresCol ({column!r}) and {param} ({listed(names)}) are set. Set "
                    "only one, and name plain number columns in featuresCols."
                )
        for name in set(categorical) & set(columns or []):
            raise InputError(
                f"Column {name!r} is in both featuresCols and categoricalCols. Keep it in one."
            )
        has_limits = any(name in params for name in SIZE_LIMITS)
        is_dense = params.get("strategy") == "paper" or (has_limits and bool(categorical))
        return cls(
            columns or ([] if categorical else column),
            params.get("weightCol") or None,
            skip_invalid=invalid == "skip",
            cosine=params.get("distanceMeasure") == "cosine",
            sparse=False if is_dense else None,
            categorical=categorical,
            impute=invalid == "impute",
            max_categories=params.get("maxCategories", 0),
            kernel=params.get("kernel", "auto"),
            refuses_unseen=params.get("handleUnseen", "error") == "error",
        )

    def of_model(self, geometry: Geometry) -> "Input":
        """Add what a model has learnt, and check that these columns suit it."""
        encoding = geometry.for_imputing() if self.impute else geometry.encoding
        numbers = encoding.numbers if encoding else geometry.centers.shape[1]
        if not isinstance(self.features, str) and len(self.features) != numbers:
            raise InputError(
                f"featuresCols names {len(self.features)} columns, but the model was fitted on "
                f"{numbers} features. Name the same columns as in the fit."
            )
        categorical = len(encoding.categories) if encoding else 0
        if len(self.categorical) != categorical:
            raise InputError(
                f"categoricalCols names {len(self.categorical)} column(s), but the model was "
                f"fitted on {categorical}. Name the same columns as in the fit."
            )
        own = replace(self, sparse=geometry.is_sparse, max_categories=0, encoding=encoding)
        fitted = geometry.columns or geometry.names
        if isinstance(self.features, str) or not fitted:
            return own
        features = _in_fitted_order("featuresCols", self.features, fitted[:numbers])
        categories = _in_fitted_order("categoricalCols", self.categorical, fitted[numbers:])
        return replace(own, features=features, categorical=categories)

    def model_space(self, geometry: Geometry) -> Space:
        """Make the space of a model's centres, with these names for its columns."""
        space = self.space(geometry.centers.shape[1])
        return replace(space, cosine=geometry.cosine, scale=geometry.scale)

    def feature_names(self, geometry: Geometry) -> list[str] | None:
        """Name each value of a model's centres, if they have names."""
        if self.categorical:
            return self.of_model(geometry).model_space(geometry).feature_names
        names = (
            geometry.names if isinstance(self.features, str) else self.of_model(geometry).features
        )
        return list(names) if names else None

    @property
    def is_surveyed(self) -> bool:
        """Whether a first scan must learn its categories or means."""
        return bool(self.max_categories and (self.impute or self.categorical))

    def space(self, length: int) -> Space:
        """Make the space of these columns, for so many features."""
        names = (self.features,) if isinstance(self.features, str) else tuple(self.features)
        space = Space(
            features=length,
            columns=(*names, *self.categorical),
            weight_column=self.weight,
            skip_invalid=self.skip_invalid,
            cosine=self.cosine,
            is_vector=isinstance(self.features, str),
            encoding=self.encoding,
            refuses_unseen=self.refuses_unseen and not self.max_categories,
        )
        if not self.sparse:
            return space
        return SparseSpace(**vars(space), filled=self.encoding.width if self.encoding else 1)


def _in_fitted_order(param: str, given: Sequence[str], fitted: Sequence[str]) -> Sequence[str]:
    """Order the columns as in the fit. One of a new name stands for the column in its place."""
    fold = str.lower if len(set(map(str.lower, fitted))) == len(fitted) else str
    by_name, wanted = {fold(name): name for name in given}, list(map(fold, fitted))
    if by_name.keys() == set(wanted):
        return [by_name[name] for name in wanted]
    for name, own in zip(map(fold, given), wanted, strict=True):
        if name != own and name in wanted:
            raise InputError(
                f"{param} names {listed(given)}, but the model was fitted on {listed(fitted)}. "
                "Name the same columns, or put each renamed one in the place of its old name."
            )
    return given
