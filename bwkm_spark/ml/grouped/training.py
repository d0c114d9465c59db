"""Fitting each group of a DataFrame: small ones on the executors, and large ones one by one."""

import warnings
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from bwkm_spark.core import engine, limits
from bwkm_spark.core.errors import InputError, NoValidRows
from bwkm_spark.core.log import logger
from bwkm_spark.ml.estimator import BWKMeans
from bwkm_spark.ml.training import attributes_of, showing, train, train_each
from bwkm_spark.model.centers import Centers
from bwkm_spark.model.groups.fitting import GroupFit, empty_record
from bwkm_spark.model.groups.groups import RECORD, Groups
from bwkm_spark.model.groups.keys import Key
from bwkm_spark.model.input import Input
from bwkm_spark.spark.grouping import GroupedRows, GroupSize


def train_groups(
    estimator: BWKMeans, df: DataFrame, names: list[str], ks: list[int] | None
) -> Groups:
    """Fit each group, with the estimator's k or the best of `ks`."""
    estimator._check_outputs(df)
    if df.isStreaming:
        raise InputError("The input is a streaming DataFrame. Fit on a batch; transform streams.")
    settings = estimator._fit_settings(None)
    settings = engine.for_sweep(settings, ks) if ks else settings
    spec, given = Input.of(settings), estimator.getInitialCenters()
    rows = GroupedRows.of(df, spec, names)
    numbers = rows.features.numbers()
    width = len(numbers.names) if numbers.is_plain else numbers.first_length(df)
    one_hot = given.one_hot if isinstance(given, Centers) else None
    fit = GroupFit(spec, ks, one_hot, attributes_of(df, spec, width))
    with showing(estimator, df):
        sizes = rows.count(width + len(spec.categorical))
        if not sizes:
            raise InputError("The input has no rows. Check its path and its filters.")
        # A centre has at least as many values as a row of its group.
        limits.check_group_centers(
            sum(own.values * min(settings.k / own.rows, 1) for own in sizes.values())
        )
        large = {key: own for key, own in sizes.items() if not own.fits_a_task}
        logger.info("%s groups, of which %s too large for one task", f"{len(sizes):,}", len(large))
        small = rows.fit_small(fit, width, list(sizes.values()))
        records = [_fit_large(estimator, rows, fit, key, own) for key, own in large.items()]
    table = pa.concat_tables([small, pa.Table.from_pylist(records, RECORD)])
    if not any(table["k"].to_pylist()):
        raise NoValidRows(sum(table["numSkipped"].to_pylist()))
    spelt = [_spelt(key, sizes) for key in map(tuple, table["key"].to_pylist())]
    return Groups.of(
        rows.columns, table.set_column(0, "key", pa.array(spelt, RECORD.field(0).type))
    )


def _fit_large(
    estimator: BWKMeans, rows: GroupedRows, fit: GroupFit, key: Key, size: GroupSize
) -> dict[str, Any]:
    logger.info("fitting the %s rows of %s", f"{size.rows:,}", rows.columns.describe(key))
    own = rows.df.where(rows.are_in(size.spellings))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", engine.SHORT_OF_ROWS)  # the record says so
            found = (
                train_each(estimator, own, fit.ks).values() if fit.ks else [train(estimator, own)]
            )
    except NoValidRows:
        return {"key": key, **empty_record(size.rows)}
    except InputError as error:
        raise rows.columns.error_in(key, error) from None
    return {"key": key, **fit.record([training.fit for training in found])}


def _spelt(key: Key, sizes: dict[Key, GroupSize]) -> list[str | None]:
    """Spell a key as its rows do."""
    spelling = sizes[key].spellings[0] if key in sizes else key
    return [own and text for own, text in zip(key, spelling, strict=True)]
