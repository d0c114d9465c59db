"""The warning that a model knows few of a categorical column's values."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from bwkm_spark.core.log import logger
from bwkm_spark.core.matrix import Sparse
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.spark.categories import as_text, coded
from bwkm_spark.spark.columns import Features


def warn_of_unseen_values(df: DataFrame, columns: Sequence[str], geometry: Geometry) -> None:
    """Scan the columns, and warn of each whose share of known values has fallen by over half."""
    encoding = geometry.encoding
    if not (encoding and columns and len(columns) == len(encoding.categories)):
        return
    figures = []
    for typed, known in zip(
        Features.of(df, [], columns).categories(), encoding.categories, strict=True
    ):
        text = as_text(*typed)
        unseen = F.when(coded(*typed, known) == known.features, text)
        figures.append(F.struct(F.count(text), F.count(unseen), F.min(unseen)))
    found = df.agg(*figures).collect()[0]
    # Past maxCategories, some of the fitted rows had such values too.
    before = Sparse.of(geometry.baseline[:1]).dense(encoding.starts[1:] - 1)[0]
    for name, known, (rows, unseen, example), usual in zip(
        columns, encoding.categories, found, before, strict=True
    ):
        if unseen and 2 * (rows - unseen) < rows * (1 - usual):
            logger.warning(
                "In column %r, %.0f%% of the values are new to the model, which takes them all for "
                "(other). It has seen %r, and now meets %r. Check that they are written alike.",
                *(name, 100 * unseen / rows, known.values[0], example[:80]),
            )
