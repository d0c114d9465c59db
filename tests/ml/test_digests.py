from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.ml.feature import VectorAssembler

from bwkm_spark import BWKMeans, BWKMeansDigest
from tests.helpers import column, mixture
from tests.model.test_digests import SHOPS, shops

GRID = pd.DataFrame(np.rint(3 * mixture(5000, 2)), columns=["a", "b"])
GRID.loc[:3] = [[1e5, 0], [-1e5, 0], [0, 1e5], [0, 90]]
WHOLE = shops(5000).dropna(subset=["a", "b"])
WIDE = pd.DataFrame({"features": list(mixture(3000, 40).astype(np.float32))})


def assert_same(digest, other):
    assert digest._digest.steps.categories == other._digest.steps.categories
    for ours, theirs in zip(
        digest._digest.blocks._columns, other._digest.blocks._columns, strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-5)


@pytest.mark.parametrize(
    "table, params",
    [
        (GRID, {"featuresCols": ["a", "b"]}),
        (WHOLE, SHOPS),
        (shops(5000), SHOPS),
        (WIDE, {"distanceMeasure": "cosine"}),
    ],
    ids=["grid", "categories", "gaps", "wide"],
)
@pytest.mark.long
def test_a_digest_is_the_same_on_any_partitioning_and_kernel(
    spark, tmp_path, table, params, caplog
):
    pq.write_table(pa.table(table.reset_index(drop=True)), tmp_path / "rows.parquet")
    df, kmeans = (
        spark.read.parquet(f"{tmp_path}/rows.parquet"),
        BWKMeans(k=4, sampleSize=2000, **params),
    )
    local = kmeans.digest(table, numBlocks=300)
    with caplog.at_level("DEBUG", "bwkm_spark"):
        digest = kmeans.digest(df, numBlocks=300)
    passes = sum(message.startswith("pass ") for message in caplog.messages)
    assert 2 <= passes <= kmeans.copy().setMaxIter(1).fit(df).summary.numPasses
    shuffled = kmeans.copy().setKernel("python").digest(df.repartition(3), numBlocks=300)
    for other in (digest, shuffled):
        assert_same(local, other)
        centers = [kmeans.fit(own).clusterCenters() for own in (local, other)]
        np.testing.assert_allclose(*centers, rtol=1e-9, atol=1e-9)


def test_a_digest_is_fitted_and_swept_with_no_spark_job(classic, tmp_path):
    rows = classic.createDataFrame(GRID[4:200])
    df = VectorAssembler(inputCols=["a", "b"], outputCol="v").transform(rows)
    digest = BWKMeans(featuresCol="v").digest(df)
    context = classic.sparkContext
    context.setJobGroup("digest", "")
    model, sweep = BWKMeans(k=3).fit(digest), BWKMeans().sweep(digest, [2, 3])
    assert sweep.suggestedK in (2, 3) and not context.statusTracker().getJobIdsForGroup("digest")
    assert model.featureNames == ["a", "b"] and model.summary.isEstimate
    assert (
        np.bincount(column(model.transform(df), "prediction")).tolist()
        == model.summary.clusterSizes
    )
    assert context.statusTracker().getJobIdsForGroup("digest")
    context.setLocalProperty("spark.jobGroup.id", None)
    assert model.drift(df).psi == pytest.approx(0)
    swapped = VectorAssembler(inputCols=["b", "a"], outputCol="v").transform(rows)
    with pytest.raises(ValueError, match="hold a, b, and the other's b, a"):
        digest.merge(BWKMeans(featuresCol="v").digest(swapped))


def test_a_digest_is_saved_through_spark(spark, tmp_path):
    digest = BWKMeans(**SHOPS).digest(shops(300), "day")
    digest.save(tmp_path / "a [1]")
    assert (tmp_path / "a [1]" / "blocks" / "_SUCCESS").exists()
    assert_same(BWKMeansDigest.load(tmp_path / "a [1]"), digest)


def test_a_digest_of_format_5_opens_and_merges(classic):
    digest = BWKMeansDigest.load(Path(__file__).parents[1] / "saved" / "v5" / "spark-4" / "digest")
    model = BWKMeans(k=2).fit(digest)
    assert (digest.batchIds, model.featureNames) == (["first"], ["x", "c=a", "c=b", "c=(other)"])
    np.testing.assert_allclose(model.clusterCenters(), [[2, 1, 0, 0], [100, 0, 1, 0]])
    kmeans = BWKMeans(featuresCols=["x"], categoricalCols=["c"], handleInvalid="impute")
    assert digest.merge(kmeans.digest({"x": [7], "c": ["z"]}, "second")).numRows == 5
