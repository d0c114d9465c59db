"""Both kernels give the same model, the same labels and the same errors."""

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.ml.functions import array_to_vector
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F

from bwkm_spark import BWKMeans, BWKMeansModel
from bwkm_spark.core import limits
from bwkm_spark.core.blocks import find_candidates, grow
from bwkm_spark.core.kmeans import DenseIndex, PenalizedIndex
from bwkm_spark.core.passes import (
    BandPass,
    ByCluster,
    ByLeaf,
    ByPart,
    ByPartOrRow,
    CostPass,
    Draw,
    HeavyRowsPass,
    MemorySource,
    SketchPass,
)
from bwkm_spark.core.rows import EUCLIDEAN, Points, distinct, row_hashes
from bwkm_spark.core.settings import Settings
from bwkm_spark.model.input import Input
from bwkm_spark.spark import column_stats
from bwkm_spark.spark.kernels import protocol
from bwkm_spark.spark.opening import open_source
from tests.helpers import column, context, frame, mixture, names, settings, space

KERNELS = "jvm", "python"
ROWS = 2500
FORMS = "columns", "mixed", "float array", "int array", "vector", "categories"


def random_case(spark, folder, seed):
    """A table and params, which every six seeds take through each form of features."""
    rng, form = np.random.default_rng(seed), FORMS[seed % len(FORMS)]

    def sometimes(chance=0.4):
        return bool(rng.random() < chance)

    x = mixture(ROWS, rng.choice([1, 2, 3, 5, 9, 30]), seed=seed)
    x = np.round(x, rng.integers(2)) if sometimes() else x  # a grid has ties and duplicates
    x += 1e9 * (form in ("columns", "vector") and sometimes())
    cosine = x.shape[1] > 1 and x.max() < 1e6 and sometimes(0.3)
    params = {
        "k": int(rng.choice([1, 3, 7, 20])),
        "seed": int(rng.integers(-(2**62), 2**62)),
        "sampleSize": 400,
        "maxIter": 2,
        "distanceMeasure": "cosine" if cosine else "euclidean",
        "standardize": not cosine and sometimes(),
        "handleInvalid": "skip" if cosine else str(rng.choice(["error", "skip", "impute"])),
        "distanceCol": "distance",
        **[{}, {}, {"relTol": 0.0}, {"strategy": "paper"}][rng.integers(4)],
    }
    extra = {"id": np.arange(ROWS)}
    if sometimes():
        extra["w"], params["weightCol"] = rng.choice([0, 0.1, 1, 7.5], ROWS), "w"
    is_null = (rng.random(x.shape) < 0.01) & (params["handleInvalid"] != "error")
    if params["handleInvalid"] == "skip":
        x[::97, 0] = np.inf if form in ("columns", "float array", "vector") else x[::97, 0]
        x[::89] = 0
        extra.get("w", np.zeros(ROWS))[::83] = -1

    def array(values, nulls, kind):
        return pa.array(values.astype(kind), mask=nulls)

    if form in ("columns", "mixed", "categories"):
        kinds = ["f4", "i2", "i8", "i1", "?", "i4"] * 5 if form == "mixed" else ["f8"] * 30
        extra |= {n: array(x[:, j], is_null[:, j], kinds[j]) for j, n in enumerate(names(x))}
        params["featuresCols"] = names(x)
    else:
        kind = {"float array": "f4", "int array": "i4", "vector": "f8"}[form]
        values = array(x.ravel(), is_null.ravel(), kind)
        values = values.fill_null(np.nan) if form == "vector" else values
        offsets = np.arange(ROWS + 1, dtype="i4") * x.shape[1]
        extra["features"] = pa.ListArray.from_arrays(offsets, values)
    if form == "mixed":
        extra["price"] = [Decimal(int(cents)) / 100 for cents in rng.integers(999, size=ROWS)]
        params["featuresCols"] = [*names(x), "price"]
    if form == "categories":
        spellings = ["a", "é", "", None, "1", "1.0", " 1", "True", "true", "007", "z"]
        extra["text"] = [spellings[i] for i in rng.integers(len(spellings), size=ROWS)]
        extra["code"] = np.arange(ROWS) % 50  # equally frequent, so the value decides
        params |= {"categoricalCols": ["text", "code"], "maxCategories": 6}
    df = frame(spark, folder, x[:, :0], files=3, **extra)
    if form == "vector":
        df.withColumn("features", array_to_vector("features")).write.parquet(f"{folder}/vectors")
        df = spark.read.parquet(f"{folder}/vectors")
    return df, params


def assert_same_models(df, params):
    ours, theirs = (BWKMeans(kernel=kernel, **params).fit(df) for kernel in KERNELS)
    assert (ours.summary.kernel, theirs.summary.kernel) == KERNELS
    assert ours.featureNames == theirs.featureNames
    np.testing.assert_allclose(ours.clusterCenters(), theirs.clusterCenters(), 1e-11, 1e-11)
    np.testing.assert_allclose(ours.clusterPenalties, theirs.clusterPenalties, 1e-6, 1e-8)
    assert ours.summary.trainingCost == pytest.approx(theirs.summary.trainingCost, rel=1e-9)
    for name in ("clusterSizes", "numSkipped", "numImputed", "numPasses", "stopReason", "route"):
        assert getattr(ours.summary, name) == getattr(theirs.summary, name), name
    scored = [
        sorted(
            ours.setKernel(kernel).transform(df).select("id", "prediction", "distance").collect()
        )
        for kernel in KERNELS
    ]
    assert [row[:2] for row in scored[0]] == [row[:2] for row in scored[1]]
    np.testing.assert_allclose(*(np.array(rows, float) for rows in scored), rtol=1e-14)
    return ours


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(6, 24))]
)
def test_both_kernels_give_the_same_model(classic, tmp_path, seed):
    assert_same_models(*random_case(classic, tmp_path, seed))


@pytest.mark.filterwarnings("ignore:.*outside the size limits")
@pytest.mark.parametrize("seed", [0, *(pytest.param(i, marks=pytest.mark.long) for i in (2, 4, 5))])
def test_both_kernels_give_the_same_model_within_limits(classic, tmp_path, seed):
    df, params = random_case(classic, tmp_path, seed)
    model = assert_same_models(df, {**params, "k": 10, "strategy": "fast", "balanceTol": 0.02})
    assert any(model.clusterPenalties)


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_packed_rows_give_the_same_regions_and_scores(classic, tmp_path, kind):
    x = mixture(3000, 64, groups=40).astype(kind)
    rows = [None, [], [*x[2, 1:].tolist(), None], *x[3:].tolist()]
    features = pa.array(rows, pa.list_(pa.from_numpy_dtype(x.dtype)))
    df = frame(classic, tmp_path, x[:, :0], files=2, id=np.arange(len(x)), features=features)
    params = {"k": 32, "sampleSize": 500, "maxIter": 1, "handleInvalid": "skip"}
    model = assert_same_models(df, {**params, "distanceCol": "distance"})
    assert (model.summary.route, model.summary.numSkipped) == ("regions", 3)
    uneven = df.repartition(5, F.col("id") > 3)  # with empty partitions
    ours, theirs = (model.setKernel(kernel).evaluate(uneven) for kernel in KERNELS)
    assert ours.silhouette == pytest.approx(theirs.silhouette, rel=1e-10)
    np.testing.assert_allclose(ours.clusters, theirs.clusters, rtol=1e-10)


X = np.round(mixture(4000, 2), 1) + [0, 1e9]
WEIGHT = np.random.default_rng(0).choice([0, 1, 2.5], len(X))
TREE, CENTERS = grow(Points.of(X[:2000]), 900).tree, X[:300]
LISTS = find_candidates(TREE, X[:99].min(axis=0), X[:99].max(axis=0), CENTERS, 9.0, context())
PENALIZED = PenalizedIndex(X[:12], penalties=np.sin(np.arange(12)))
FEW = PenalizedIndex(X[:3], penalties=np.array([0, 0.5, -2]))
HEAVY = np.unique(row_hashes(X[:50], -7))
PASSES = {
    "band": BandPass(PENALIZED, 1 + np.arange(12) / 7, 0.03, 0.7, HEAVY, with_sums=True),
    "band of few": BandPass(FEW, np.ones(3), 1e150, 1.0, HEAVY[:0], with_sums=False),
    "band of long lists": BandPass(PENALIZED, np.ones(12), 1e150, 1.0, HEAVY, True, near=7),
    "penalized costs": CostPass((PENALIZED,), EUCLIDEAN),
    "sketch": SketchPass(64),
    "heavy rows": HeavyRowsPass(64, np.arange(192) % 3 > 0),
    "leaves": ByLeaf(TREE),
    "shells": ByPart(TREE, centers=CENTERS[:7], reach=0.3),
    "candidates": ByPart(TREE, centers=CENTERS, candidates=LISTS, reach=9.0),
    "clusters": ByCluster(TREE, centers=CENTERS, candidates=LISTS),
    "rows": ByPartOrRow(TREE, centers=CENTERS[:7], reach=6.0, margin=0.0201),
    "costs": CostPass((DenseIndex(CENTERS[:1]), DenseIndex(CENTERS[:40])), EUCLIDEAN),
}


@pytest.mark.parametrize("name", PASSES)
def test_java_reduces_as_numpy_does_even_in_little_memory(classic, tmp_path, monkeypatch, name):
    assert LISTS.count.max() > 1 and (LISTS.count == 1).any()
    job, draw = PASSES[name], Draw(-7, -(2**62))
    expected, expected_counters = MemorySource(X, WEIGHT).run(job, space(2), draw)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 8000)
    df = frame(classic, tmp_path, X, files=2, w=WEIGHT)
    with open_source(df, Input(names(X), "w", settings=Settings(kernel="jvm"))) as source:
        found, counters = source.run(job, space(2), draw)
    assert counters == expected_counters
    np.testing.assert_array_equal(found.key, expected.key)
    for field, values in vars(expected).items():
        np.testing.assert_allclose(getattr(found, field), values, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("numbers, weights", [([], None), (["x0"], None), (["x0"], {"s": 7})])
def test_java_reduces_categories_as_numpy_does(classic, tmp_path, numbers, weights):
    """One value holds nearly all the weight, and another has none."""
    rng = np.random.default_rng(0)
    texts = {name: rng.choice([*"abcé", "d" * 99][:n], 900) for name, n in {"s": 5, "t": 1}.items()}
    weight = np.select([texts["s"] == "a", texts["s"] == "b"], [1e30, 0], rng.random(900))
    df = frame(classic, tmp_path, mixture(900, 1), files=2, w=weight, **texts)
    spec = Input(numbers, "w", [*texts], Settings(kernel="jvm", feature_weights=weights))
    with open_source(df, spec) as source:
        rows = source.collect()
        points = source.space.admit(rows)
        centers = np.unique(points.x, axis=0)[-4:] + 1e-9
        for job in (
            ByPart(grow(points, 3).tree, centers=centers),
            CostPass((DenseIndex(centers),), EUCLIDEAN),
        ):
            found, expected = (s.run(job, source.space)[0] for s in (source, MemorySource(rows)))
            for field, values in vars(expected).items():
                np.testing.assert_allclose(getattr(found, field), values, rtol=1e-11)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("shuffles", [False, True])
def test_equal_rows_are_added_up_before_the_driver(
    classic, tmp_path, monkeypatch, kernel, shuffles
):
    monkeypatch.setattr(protocol, "SAMPLE_BYTES", 0 if shuffles else 1 << 30)
    x = np.tile(mixture(20, 30), (150, 1))
    x[0, 3], draw = np.nan, Draw(5, 2**62)
    df = frame(classic, tmp_path, x[:, :0], files=2, features=[*x.tolist(), [1.0]])
    with open_source(df, Input("features", settings=Settings(kernel=kernel))) as source:
        source.count()
        sample = source.sample(draw)
    expected = distinct(MemorySource(x).sample(draw).hashed(5))
    assert len(sample) == len(expected) * (1 if shuffles else 2)
    for name, values in vars(distinct(sample.hashed(5))).items():
        np.testing.assert_array_equal(values, getattr(expected, name))


def test_more_categories_than_a_task_holds(classic, monkeypatch):
    monkeypatch.setattr(column_stats, "HELD_VALUES", 64)
    text = "concat('v', if(id % 7 = 0, id % 3, id)) as text"
    df = classic.range(3000, numPartitions=2).selectExpr(text)
    how = {"k": 2, "categoricalCols": ["text"], "maxCategories": 5, "maxIter": 0}
    for kernel in KERNELS:
        found = BWKMeans(kernel=kernel, **how).fit(df).featureNames
        assert found == [f"text={value}" for value in ("v0", "v1", "v10", "v100", "v2", "(other)")]


@pytest.mark.parametrize("features", [3, 8, 19])
def test_the_last_bit_settles_a_near_tie_alike(classic, tmp_path, features):
    """All centres have the same values in another order, so only rounding tells them apart."""
    rng = np.random.default_rng(0)
    values = rng.random(features)
    model = BWKMeansModel(np.unique([rng.permutation(values) for _ in range(9)], axis=0))
    x = np.repeat(rng.random((500, 1)), features, axis=1)
    df, expected = frame(classic, tmp_path, x), model.predict(x).tolist()
    assert len(set(expected)) > 1
    model.setFeaturesCols(names(x)).setKernel("jvm")
    assert column(model.transform(df), "prediction") == expected


@pytest.mark.parametrize("k, unit, offset", [(1, 1, 0), (2, 1, 0), (9, 0.1, 1e9), (9, 1e-161, 0)])
def test_rows_in_order_get_the_labels_of_a_full_search(classic, tmp_path, k, unit, offset):
    """Small steps from centre to centre, through their ties, with rows in no order in between."""
    rng = np.random.default_rng(k)
    centers = rng.permutation(np.indices((4, 4, 4)).reshape(3, -1).T)[:k] * 4.0
    ends = centers[rng.integers(k, size=(2, 40))] + rng.integers(-1, 2, size=(2, 40, 3))
    paths = np.linspace(*ends, 129, axis=1).reshape(-1, 3)
    x = np.concatenate([paths, rng.permutation(paths)[:700], paths[::-1]]) * unit + offset
    model = BWKMeansModel(centers * unit + offset).setFeaturesCols(names(x)).setKernel("jvm")
    df = frame(classic, tmp_path, x, files=1)
    searched = column(model.copy().setNearestCol("nearest").transform(df), "prediction")
    assert len(set(searched)) == k
    assert column(model.transform(df), "prediction") == searched == model.predict(x).tolist()


ODD = "100% {0} %s"
SHOWN = [1e-5, 123456.5, 1234567.0, -0.0, 0.0001, 999999.5, 1e100, -2.5e-300, 100.0, 1 / 3, 5e-324]


@pytest.mark.parametrize(
    "row, weight, params, sign",
    [
        ([None, *SHOWN, 1.0], 1.0, {}, "missing value"),
        ([*SHOWN, 1.0, -np.inf], 1.0, {"handleInvalid": "impute"}, "holds -inf"),
        ([1.0, 3e120, *SHOWN], 1.0, {"handleInvalid": "skip"}, "can overflow"),
        ([0.0] * 13, 1.0, {"distanceMeasure": "cosine"}, "zero vector"),
        ([1.0] * 14, 1.0, {"handleInvalid": "skip"}, "length 14"),
        ([], 1.0, {}, "length 0"),
        (None, 1.0, {}, "missing value"),
        ([1.0] * 13, None, {}, "Weight"),
        ([1.0] * 13, -0.25, {}, "Weight"),
        ([1.0] * 13, 2e40, {"handleInvalid": "skip"}, "Weight"),
    ],
)
def test_both_kernels_refuse_a_row_in_the_same_words(classic, tmp_path, row, weight, params, sign):
    x = mixture(600, 13)
    extra = {ODD: [*x.tolist(), row], "w%": [1.0] * len(x) + [weight]}
    df = frame(classic, tmp_path, np.zeros((len(x) + 1, 0)), **extra)
    estimator = BWKMeans(featuresCol=ODD, weightCol="w%", sampleSize=100, maxIter=0, **params)
    messages = set()
    for kernel in KERNELS:
        with pytest.raises(ValueError, match=sign) as raised:
            estimator.setKernel(kernel).fit(df)
        messages.add(str(raised.value))
    (message,) = messages
    if sign != "Weight":
        with pytest.raises((Py4JJavaError, PySparkException)) as raised:
            estimator.setKernel("jvm").fit(df.limit(9)).transform(df).collect()
        # Java words this one, without the row, and spells a number in its own way.
        expected = re.sub(r", as in the row \[.*?\]", "", message)
        assert expected.replace("-inf", "-Infinity").replace("3e+120", "3.0E120") in str(
            raised.value
        )


def test_a_plain_column_is_named_in_an_error(classic, tmp_path):
    df = frame(classic, tmp_path, mixture(600, 1), **{ODD: [1] * 599 + [None]})
    with pytest.raises(ValueError, match=r"^Column '100% \{0\} %s' holds a missing value"):
        BWKMeans(featuresCols=["x0", ODD], sampleSize=100, kernel="jvm").fit(df)


def test_column_batches_hold_the_rows_that_spark_gives(classic, tmp_path):
    """Partition values, a repeated and a missing column, in any order, with nulls and filters."""
    rows = classic.range(9000).selectExpr("id a", "if(id % 9 = 0, null, sin(id)) b", "id % 3 day")
    rows.write.partitionBy("day").parquet(f"{tmp_path}/rows")
    df = classic.read.schema("a long, b double, new int, day int").parquet(f"{tmp_path}/rows")
    how = {"k": 3, "sampleSize": 200, "maxIter": 0, "handleInvalid": "skip", "kernel": "jvm"}
    estimator = BWKMeans(featuresCols=["day", "b", "a"], weightCol="day", **how)
    for some in (df, df.where("day > 0"), df.where("a > 4000"), df.withColumn("a", -F.col("a"))):
        model = estimator.fit(some)
        with settings(classic, {"spark.sql.parquet.enableVectorizedReader": "false"}):
            by_row = estimator.fit(some)
        assert model.summary.clusterSizes == by_row.summary.clusterSizes
        assert model.summary.trainingCost == pytest.approx(by_row.summary.trainingCost, rel=1e-12)
    with pytest.raises(ValueError, match="All 9,000 rows are invalid"):
        estimator.setFeaturesCols(["a", "new"]).fit(df)


def test_short_sparse_vectors_are_read_as_dense_ones(classic):
    rng = np.random.default_rng(0)
    rows = [(i, Vectors.sparse(6, {int(rng.integers(6)): rng.random()})) for i in range(900)]
    df = classic.createDataFrame(rows, ["id", "features"]).localCheckpoint()
    assert_same_models(df, {"k": 4, "sampleSize": 200, "maxIter": 1, "distanceCol": "distance"})
    for size in (7, 2**20):
        odd = classic.createDataFrame([(0, Vectors.sparse(size, {1: 1.0}))], df.schema)
        for kernel in KERNELS:
            with pytest.raises(ValueError, match=f"holds a vector of length {size} where length 6"):
                BWKMeans(sampleSize=200, kernel=kernel).fit(df.union(odd))
