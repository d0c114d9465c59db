"""Whatever has names is read by name, and one category is the same however it is spelt."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import Row
from pyspark.sql import functions as F

from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.core.features import Categories, ColumnSteps, OneHot
from bwkm_spark.model.geometry import Geometry
from bwkm_spark.spark.categories import coded
from tests.helpers import column

# Row i is at centre i, and at another centre if its values are taken in this order.
SHUFFLED = pd.DataFrame(np.eye(3), columns=["a", "b", "c"])[["c", "a", "b"]]
MODELS = {
    "columns": lambda: BWKMeansModel(np.eye(3)).setFeaturesCols(["a", "b", "c"]),
    "vector": lambda: BWKMeansModel(Geometry(np.eye(3), ColumnSteps(3, ("a", "b", "c")))),
}
ROWS = {
    "Series": lambda table: [row for _, row in table.iterrows()],
    "named tuple": lambda table: list(table.itertuples()),
    "Row": lambda table: [Row(**row) for row in table.to_dict("records")],
    "dict": lambda table: table.to_dict("records"),
    "record": lambda table: list(table.to_records()),
}
TABLES = {
    **ROWS,
    "DataFrame": lambda table: table.assign(more="text"),
    "dict of lists": lambda table: table.to_dict("list"),
    "record array": lambda table: table.to_records(),
    "Arrow": pa.Table.from_pandas,
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_predict_reads_by_name(model, case):
    model, table = MODELS[model](), SHUFFLED.rename(columns=case)
    for form, rows in ROWS.items():
        assert [model.predict(row) for row in rows(table)] == [0, 1, 2], form
    for form, rows in TABLES.items():
        assert model.predict(rows(table)).tolist() == [0, 1, 2], form


@pytest.mark.parametrize("model", MODELS)
def test_only_rows_without_names_go_by_position(model):
    model, renamed = MODELS[model](), namedtuple("Renamed", ["a", "not valid", "c"], rename=True)
    for row in (pd.Series([0, 1, 0]), Row(0, 1, 0), (0, 1, 0)):
        assert model.predict(row) == 1
    misnamed = SHUFFLED.rename(columns="{} ".format)
    for rows in (Row(x=0, y=1, z=0), renamed(0, 1, 0), misnamed, pa.Table.from_pandas(misnamed)):
        with pytest.raises(ValueError, match=r"needs the column\(s\) .*b.*Rename or add them"):
            model.predict(rows)
    with pytest.raises(ValueError, match=r"needs the column\(s\) b.*, but it got c, a, x"):
        model.predict(pd.Series({"c": 0, "a": 1, "x": 0}))
    with pytest.raises(ValueError, match="2 columns named 'a'"):
        model.predict(pd.Series([1, 0, 0, 0], list("abca")))


def test_a_vector_in_another_order_is_refused(spark):
    df = spark.createDataFrame(SHUFFLED).coalesce(1)

    def vectors(names):
        attributes = {"numeric": [{"idx": i, "name": name} for i, name in enumerate(names)]}
        named = {"ml_attr": {"attrs": attributes}}
        return df.select(F.array(*names).alias("features", metadata=named))

    model = BWKMeans(k=3).fit(vectors("abc"))
    for use in (model.transform, model.computeCost, model.evaluate):
        with pytest.raises(ValueError, match="c, a, b, but .* on a, b, c.*VectorAssembler"):
            use(vectors("cab"))
    assert model.computeCost(vectors("ABC")) == 0


def test_a_model_of_columns_knows_their_order_in_a_vector(classic):
    df = classic.createDataFrame(SHUFFLED).coalesce(1)
    model = BWKMeans(k=3, featuresCols=["a", "b", "c"]).fit(df).setFeaturesCol("v")
    with pytest.raises(ValueError, match="fitted on a, b, c, in that order"):
        model.transform(VectorAssembler(inputCols=df.columns, outputCol="v").transform(df))


def test_columns_given_in_another_order_are_read_by_name(spark):
    df = spark.createDataFrame(SHUFFLED).coalesce(1)
    model = BWKMeans(k=3, featuresCols=["a", "b", "c"]).fit(df)
    expected = column(model.transform(df), "prediction")
    model.setFeaturesCols(["c", "B", "a"])
    assert column(model.transform(df), "prediction") == expected
    assert model.predict(SHUFFLED).tolist() == expected and model.computeCost(df) == 0


@pytest.mark.parametrize("names", [["s.x", "s.y"], ["`a.b`", "s.`y`"], None], ids=str)
def test_a_model_reads_the_table_that_it_was_fitted_on(classic, tmp_path, names):
    df = classic.range(9, numPartitions=1).selectExpr("id x", "id % 3 * 9 y")
    df = VectorAssembler(inputCols=["x", "y"], outputCol="features").transform(df)
    df = df.selectExpr("struct(x, y) s", "x `a.b`", "features")
    model = (BWKMeans(k=3, featuresCols=names) if names else BWKMeans(k=3)).fit(df)
    expected, rows = column(model.transform(df), "prediction"), df.collect()
    df.write.parquet(f"{tmp_path}/rows")
    for table in (rows, df.toPandas(), pq.read_table(f"{tmp_path}/rows")):
        assert model.toLocal().predict(table).tolist() == expected
    assert [model.predict(row) for row in rows] == expected


def test_durations_are_refused_and_masked_cells_are_missing():
    model = MODELS["columns"]()
    durations = SHUFFLED.assign(a=pd.to_timedelta(SHUFFLED["a"], unit="s"))
    for rows in (durations, pa.Table.from_pandas(durations), np.eye(3).astype("timedelta64[s]")):
        with pytest.raises(ValueError, match="must hold numbers"):
            model.predict(rows)
    masked = np.ma.masked_array(np.eye(3), mask=np.diag([0, 1, 0]))
    assert model.setHandleInvalid("skip").predict(masked).tolist() == [0, -1, 2]


def test_a_pandas_frame_gets_the_remedy():
    model, kmeans = MODELS["columns"](), BWKMeans(featuresCols=["a"])
    uses = [kmeans.fit, lambda rows: kmeans.sweep(rows, [2]), lambda rows: model.examples(rows, 1)]
    for use in [*uses, model.transform, model.computeCost, model.evaluate]:
        with pytest.raises(TypeError, match=r"pandas DataFrame.*spark.createDataFrame\(data\)"):
            use(SHUFFLED)


TEXTS = [
    "1",
    "1.0",
    " 1.00",
    "7",
    "007",
    "1.1",
    "1.10",
    "-2.0",
    "True",
    "FALSE",
    "x",
    "X",
    "",
    None,
]
OTHER = "(other)"


@pytest.mark.parametrize(
    "known, expected",
    [
        (
            Categories("text", ("-2", "007", "1.0", "1.1", "TRUE", "x")),
            [*["1.0"] * 3, OTHER, "007", "1.1", OTHER, "-2", "TRUE", OTHER, "x", *[OTHER] * 3],
        ),
        (
            Categories("integer", ("-2", "1", "7", None)),
            [*["1"] * 3, "7", *[OTHER] * 3, "-2", *[OTHER] * 4, "(null)", "(null)"],
        ),
        (Categories("boolean", ("false", "true")), [*[OTHER] * 8, "true", "false", *[OTHER] * 4]),
        (Categories("text", ("1", "1.0")), ["1", "1.0", "1", *[OTHER] * 11]),
    ],
    ids=["text", "integer", "boolean", "saved with both spellings"],
)
def test_python_and_spark_match_spellings_alike(classic, known, expected):
    df = classic.createDataFrame([(text,) for text in TEXTS], "t string").coalesce(1)
    codes = column(df.select(coded(df.t, df.schema["t"].dataType, known).alias("code")), "code")
    assert [known.labels[code - 1] for code in codes] == expected
    assert known.codes(TEXTS) == codes


def test_a_fit_joins_spellings_and_any_type_finds_them(spark):
    rows = [("1", "True"), ("1.0", "TRUE"), ("7", "False"), ("007", "False"), ("10000000.0", None)]
    df = spark.createDataFrame(rows, "n string, b string").coalesce(1)
    model = BWKMeans(k=4, categoricalCols=["n", "b"], distanceCol="d").fit(df)
    assert model.featureNames == [
        *("n=007", "n=1", "n=10000000.0", "n=7", "n=(other)"),
        *("b=False", "b=TRUE", "b=(null)", "b=(other)"),
    ]
    expected = model.predict([rows[0], rows[2], rows[4]]).tolist()
    later = pd.DataFrame({"n": [1.0, 7, 1e7], "b": [True, False, None]})
    assert model.predict(later).tolist() == expected and len(set(expected)) == 3
    typed = spark.createDataFrame(later.values.tolist(), "n double, b boolean").coalesce(1)
    for kind in ("double", "int", "decimal(10, 2)"):
        scored = model.transform(typed.withColumn("n", typed.n.cast(kind))).collect()
        assert [(row.prediction, row.d) for row in scored] == [(i, 0) for i in expected]


def test_whole_floats_are_categories_and_a_refit_keeps_their_ids(classic):
    rows = [(1,), (1,), (2,), (2,), (30,), (30,)]
    old = BWKMeans(k=3, categoricalCols=["n"]).fit(
        classic.createDataFrame(rows, "n int").coalesce(1)
    )
    gaps = [(float(n),) for (n,) in rows] + [(float("nan"),)]
    df = classic.createDataFrame(gaps, "n double").coalesce(1)
    new = BWKMeans(categoricalCols=["n"], initialCenters=old.clusterCenters()).fit(df)
    assert new.featureNames == ["n=1", "n=2", "n=30", "n=(null)", "n=(other)"]
    assert new.predict(rows).tolist() == old.predict(rows).tolist()


def test_centres_carry_over_to_other_spellings():
    old = OneHot(0, (Categories("text", ("007", "1.0", "7", "True")),))
    new = OneHot(0, (Categories("text", ("1", "7.0", "true")),))
    assert new.carried_over(np.eye(5), old).argmax(axis=1).tolist() == [3, 0, 1, 2, 3]
