"""Odd types, values and queries get one label, or one refusal, from all that scores rows."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from bwkm_spark import BWKMeans
from bwkm_spark.spark.platform.errors import SPARK_ERRORS
from tests.helpers import blobs, column, frame
from tests.ml.test_serving import run_onnx

LONG = pytest.mark.long
NUMBERS = {
    "tinyint": [0, -128, 127, 5, None],
    "bigint": [0, 2**53 + 1, -(2**62), 7, None],
    "float": [0.1, -0.0, 3e38, 1e-45, None, np.nan, np.inf],
    "double": [0.1, -0.0, 5e-324, 1e100, None, np.nan, -np.inf],
    "decimal(38,10)": [*map(Decimal, ("0", "0.0000000001", "-12.5", "9e20")), None],
    "boolean": [True, False, None],
}
# What a fit sees, and then what later rows may hold besides.
CATEGORIES = {
    "string": (["true", "0101", "é", "1.0"], ["t", "101", "\\N", "TRUE", "1", "", None, "E"]),
    "int": ([0, -2, 30], [3, None]),
    "double": ([0.0, 1.0, 1e7], [-0.0, 2.0, None, np.nan]),
    "decimal(38,10)": ([*map(Decimal, "013")], [Decimal(2), None]),
    "boolean": ([True], [False, None]),
}
QUERIES = [
    lambda df: df,
    lambda df: df.withColumn("a", F.expr("CASE id % 3 WHEN 0 THEN a WHEN 1 THEN a END")),
    lambda df: df.where("id % 2 = 0").union(df.where("id % 2 = 1")),
    lambda df: df.join(df.where("a IS NOT NULL").select("id"), "id"),
    lambda df: df.where(F.udf(lambda a: a is not None, "boolean")("a")),
]
REFUSED = re.compile("never saw|holds (a missing value|-?inf)", re.IGNORECASE)


def drawn(rng, values, count):
    return [values[i] for i in rng.integers(len(values), size=count)]


def outcome(score, *arguments):
    """What it returns, or None for a refusal of the rows."""
    try:
        return score(*arguments)
    except (ValueError, *SPARK_ERRORS) as error:
        assert REFUSED.search(str(error)), error
        return None


def by_spark(model, df):
    scored = model.transform(df)
    labels = {row.id: -1 if row.prediction is None else row.prediction for row in scored.collect()}
    first = {row.id for row in scored.where("prediction = 0").collect()}
    assert first == {i for i, label in labels.items() if label == 0}
    return labels


def as_text(value):
    """A category as a form would send it."""
    if pd.isna(value):
        return ""
    return str(value if isinstance(value, (str, bool)) else int(value))


def assert_agreement(model, df):
    """Returns each row's label, with None for a row that is refused."""
    rows, local = df.collect(), model.toLocal()
    ids, arrow = [row.id for row in rows], pa.Table.from_pylist([row.asDict() for row in rows])
    labels = [outcome(local.predict, row) for row in rows]
    expected = None if None in labels else dict(zip(ids, labels, strict=True))
    assert outcome(lambda: dict(zip(ids, local.predict(arrow), strict=True))) == expected
    for kernel in ("jvm", "python"):
        assert outcome(by_spark, model.setKernel(kernel), df) == expected

    sent = pd.DataFrame({n: np.array([row[n] for row in rows], float) for n in "ab"})
    sent["c"] = [as_text(row.c) for row in rows]
    for i, (label, distance) in enumerate(zip(*run_onnx(model.toONNX(), sent), strict=True)):
        assert (label == -1) == (labels[i] in (None, -1))  # ONNX cannot raise
        if label not in (-1, labels[i]):  # then the two centres tie, to the last bit
            assert local.transform(arrow.slice(i, 1), distanceCol="d")["d"][0].as_py() == distance
    return labels


@pytest.mark.parametrize("seed", [0, *(pytest.param(i, marks=LONG) for i in range(1, 8))])
def test_both_kernels_the_local_model_and_onnx_agree(classic, seed):
    rng = np.random.default_rng(seed)
    (a, b), (c,) = drawn(rng, list(NUMBERS), 2), drawn(rng, list(CATEGORIES), 1)
    (known, later), schema = CATEGORIES[c], f"id int, a {a}, b {b}, c {c}"

    def table(count, *pools):
        cells = zip(range(count), *(drawn(rng, pool, count) for pool in pools), strict=True)
        return classic.createDataFrame(list(cells), schema).coalesce(1)

    kmeans = BWKMeans(k=3, featuresCols=["a", "b"], categoricalCols=["c"], standardize=True)
    model = kmeans.setHandleInvalid("impute").fit(table(40, NUMBERS[a][:2], NUMBERS[b][:2], known))
    labels = []
    for invalid in ("error", "skip", "impute"):
        model.setHandleInvalid(invalid).setHandleUnseen(*drawn(rng, ["error", "other"], 1))
        (query,), categories = drawn(rng, QUERIES, 1), known + drawn(rng, later, 2)
        labels += assert_agreement(model, query(table(12, NUMBERS[a], NUMBERS[b], categories)))
    assert {0, 1, 2} & set(labels)


@pytest.mark.parametrize("kernel", ["jvm", "python"])
def test_a_null_vector_from_a_case_is_not_scored_as_the_row_before(classic, tmp_path, kernel):
    x = blobs([[0, 0], [9, 9]], 3)[0]
    df = frame(classic, tmp_path, x, src=list("azbzaz"), u=list(x), v=list(x))
    model = BWKMeans(k=2, featuresCol="v", handleInvalid="skip", kernel=kernel).fit(df)
    rows = df.selectExpr("CASE src WHEN 'a' THEN v WHEN 'b' THEN u END AS v")
    assert column(model.transform(rows), "prediction") == [0, None, 0, None, 1, None]


def test_rows_that_a_join_or_a_udf_removed_are_not_scored(spark, tmp_path):
    x = np.array([[0.0], [np.nan], [9], [8]])
    df = frame(spark, tmp_path, x, id=np.arange(4))
    model = BWKMeans(k=2, featuresCols=["x0"]).fit(df.where("id != 1"))
    joined = df.join(frame(spark, tmp_path, x[:3, :0], id=[0, 2, 3]), "id")
    for rows in (joined, df.where(F.udf(lambda i: i != 1, "boolean")("id"))):
        assert sorted(column(model.transform(rows).where("prediction = 1"), "id")) == [2, 3]
