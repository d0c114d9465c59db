import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from pyspark.ml.clustering import KMeans
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import SparseVector
from pyspark.sql import functions as F

from bwkm_spark import BWKMeans, BWKMeansModel, LocalModel
from bwkm_spark.ml.saving import persistence
from bwkm_spark.model.format import FORMAT_VERSION
from bwkm_spark.spark.platform.errors import SPARK_ERRORS
from tests.helpers import column, contents, frame, mixture, names

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture
def copy(tmp_path):
    """A saved model, under a name that is also a glob."""
    target = tmp_path / "model [1]"
    shutil.copytree(SAVED / "v1" / "spark-4" / "model", target)
    return target


def edit_metadata(path, **changes):
    file = next((path / "metadata").glob("part-*"))
    file.write_text(json.dumps({**json.loads(file.read_text()), **changes}))


def test_every_format_version_has_a_saved_example():
    versions = {folder.name for folder in SAVED.glob("v*")}
    assert versions == {f"v{i}" for i in range(1, FORMAT_VERSION + 1)}


@pytest.mark.parametrize("writer", ["spark-3.5", "spark-4"])
def test_format_1_opens_whichever_spark_wrote_it(spark, writer):
    estimator = BWKMeans.load(str(SAVED / "v1" / writer / "estimator"))
    model = BWKMeansModel.load(str(SAVED / "v1" / writer / "model"))
    for loaded in (estimator, model):
        assert (loaded.getK(), loaded.getSeed(), loaded.getStandardize()) == (2, 7, True)
        assert (loaded.getFeaturesCols(), loaded.getDistanceCol()) == (["x", "y"], "far")
    np.testing.assert_allclose(model.clusterCenters(), [[1, 100], [9, 900]])
    row = model.transform(spark.createDataFrame([(9, 500)], "x int, y int").coalesce(1)).head()
    assert (row.prediction, row.far) == (1, pytest.approx(400 / np.std([0, 200, 800, 1000])))


@pytest.mark.parametrize("writer", ["spark-3.5", "spark-4"])
def test_format_3_opens_whichever_spark_wrote_it(spark, writer):
    estimator = BWKMeans.load(str(SAVED / "v3" / writer / "estimator"))
    model = BWKMeansModel.load(str(SAVED / "v3" / writer / "model"))
    for loaded in (estimator, model):
        limits = loaded.getMinClusterSize(), loaded.getMaxClusterSize(), loaded.getBalanceTol()
        assert limits == (2, 4, 0)
    np.testing.assert_allclose(model.clusterCenters(), [[1], [36]])
    df = spark.createDataFrame([(x,) for x in (0, 1, 2, 3, 5, 100)], "x int").coalesce(1)
    assert column(model.transform(df), "prediction") == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("writer", ["spark-3.5", "spark-4"])
def test_format_4_opens_whichever_spark_wrote_it(spark, writer):
    estimator = BWKMeans.load(str(SAVED / "v4" / writer / "estimator"))
    model = BWKMeansModel.load(str(SAVED / "v4" / writer / "model"))
    for loaded in (estimator, model):
        assert (loaded.getHandleUnseen(), loaded.getHandleUnmetLimits()) == ("error", "nearest")
    np.testing.assert_allclose(model.clusterCenters(), [[0, 1, 0], [100, 1, 0]])
    df = spark.createDataFrame([(3, "a"), (100, "a")], "x int, c string").coalesce(1)
    assert column(model.transform(df), "odd") == pytest.approx([3, 100])
    with pytest.raises(ValueError, match="'c' holds 'b', which the fit never saw"):
        model.predict({"x": 0, "c": "b"})


def test_format_5_keeps_logs_weights_and_places(spark):
    folder = SAVED / "v5" / "spark-4"
    model, places = (BWKMeansModel.load(str(folder / name)) for name in ("model", "places"))
    for loaded in (BWKMeans.load(str(folder / "estimator")), model):
        assert (loaded.getLogCols(), loaded.getFeatureWeights()) == (["x"], {"x": 9, "c": 4})
    np.testing.assert_allclose(model.clusterCenters(), [[-99, 1, 0, 0], [9, 0, 1, 0]])
    df = spark.createDataFrame([(99, "b"), (9, "a")], "x int, c string").coalesce(1)
    assert column(model.transform(df), "far") == pytest.approx([3 * np.log(10), 8**0.5])
    np.testing.assert_allclose(places.clusterCenters(), [[-17, -179], [64, -21]])
    df = spark.createDataFrame([(-18, 181)], "lat int, lon int")
    assert column(places.transform(df), "far") == pytest.approx([111.195], abs=1e-3)


def test_an_earlier_format_keeps_its_rule_for_unseen_values_when_saved_again(classic, tmp_path):
    BWKMeansModel.load(str(SAVED / "v2" / "spark-4" / "table")).save(f"{tmp_path}/again")
    model, row = BWKMeansModel.load(f"{tmp_path}/again"), {"x": 7, "c": "new"}
    assert (model.getHandleUnseen(), model.predict(row)) == ("other", 1)
    with pytest.raises(ValueError, match="never saw"):
        model.setHandleUnseen("error").predict(row)


def test_a_jobs_output_folder_opens_as_its_model(spark, tmp_path):
    shutil.copytree(SAVED / "v1" / "spark-4" / "model", tmp_path / "out" / "model")
    assert BWKMeansModel.load(f"{tmp_path}/out").featureNames == ["x", "y"]


def test_a_file_url_means_the_same_to_save_and_to_the_local_model(classic, tmp_path):
    url = f"file://{tmp_path}/a%20b #1"
    BWKMeansModel(np.eye(2)).save(url)
    assert LocalModel.load(url).predict([0, 1]) == 1


def test_round_trip_and_overwrite(spark, tmp_path):
    path = str(tmp_path / "a model")
    df = spark.createDataFrame([([0.1, 0.7],), ([3.0, 1 / 3],)], "features array<double>")
    model = BWKMeans(distanceMeasure="cosine", predictionCol="Größe").fit(df.coalesce(1))
    estimator = BWKMeans(initialCenters=np.eye(2), maxSeconds=5)
    estimator.save(path)
    assert BWKMeans.load(path).explainParams() == estimator.explainParams()
    with pytest.raises(FileExistsError, match="overwrite"):
        model.save(path)
    model.write().overwrite().save(path)
    loaded = BWKMeansModel.load(path)
    assert (loaded.uid, loaded.explainParams()) == (model.uid, model.explainParams())
    np.testing.assert_array_equal(loaded.clusterCenters(), model.clusterCenters())
    assert loaded.predict([1, 0.2]) == model.predict([100, 20]) and not loaded.hasSummary


def truncate(path, part):
    file = next((path / part).glob("part-*"))
    file.write_bytes(file.read_bytes()[:100])


@pytest.mark.parametrize(
    "damage, reason",
    [
        (lambda path: truncate(path, "metadata"), "metadata is missing or cut short"),
        (lambda path: truncate(path, "data"), "centres are missing or cut short"),
        (lambda path: shutil.rmtree(path), "metadata is missing"),
        (lambda path: edit_metadata(path, model={"shape": [2, 2], "sha256": "0"}), "checksum"),
        (lambda path: edit_metadata(path, formatVersion=99), "format version 99.*Upgrade"),
        (lambda path: edit_metadata(path, formatVersion=None, **{"class": "Tree"}), "holds Tree"),
        (lambda path: edit_metadata(path, kind="BWKMeans"), "holds a BWKMeans. Load it with"),
        (lambda path: edit_metadata(path, paramMap={"save": 1}), "metadata is not valid"),
    ],
)
def test_a_damaged_or_foreign_save_is_refused(spark, copy, damage, reason):
    damage(copy)
    with pytest.raises(ValueError, match=f"Cannot load a BWKMeansModel from .*{reason}"):
        BWKMeansModel.load(str(copy))


def test_loading_imports_nothing_that_the_file_names(classic, copy, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    edit_metadata(copy, **{"class": "planted.Model"})
    assert type(BWKMeansModel.load(str(copy))) is BWKMeansModel


@pytest.mark.filterwarnings("ignore:An overwrite")
def test_failed_overwrites_never_lose_the_old_model(spark, copy, monkeypatch):
    old, new = BWKMeansModel.load(str(copy)), BWKMeansModel(np.zeros((1, 2)))
    writers = {name: getattr(persistence, name) for name in ("_write_text", "write_matrix")}

    for step in ("previous/data", "previous/metadata", "data", "metadata"):

        def write(name, spark, path, content, step=step):
            if path == f"{copy}/{step}":
                shutil.rmtree(path, ignore_errors=True)  # as Spark does before it writes
                raise OSError("disk full")
            writers[name](spark, path, content)

        with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full"):
            for name in writers:
                patch.setattr(persistence, name, functools.partial(write, name))
            new.write().overwrite().save(str(copy))
        survivor = BWKMeansModel.load(str(copy))
        np.testing.assert_array_equal(survivor.clusterCenters(), old.clusterCenters())
    new.write().overwrite().save(str(copy))
    assert BWKMeansModel.load(str(copy)).uid == new.uid
    assert not any(file.read_text().strip() for file in (copy / "previous").rglob("part-*"))


@pytest.mark.parametrize("step", ["load", "read_matrix"])
def test_a_store_that_fails_is_no_damage(spark, copy, monkeypatch, step):
    before = contents(copy)
    timeout = spark.range(1).selectExpr("raise_error('Read timed out')")
    with monkeypatch.context() as patch:
        patch.setattr(persistence, step, lambda *_: timeout.collect())
        with pytest.raises(SPARK_ERRORS, match="Read timed out"):
            BWKMeansModel(np.zeros((1, 2))).write().overwrite().save(str(copy))
        with pytest.raises(SPARK_ERRORS, match="Read timed out"):
            BWKMeansModel.load(str(copy))
    assert contents(copy) == before


def test_a_file_that_may_not_be_read_is_no_damage(spark, copy, monkeypatch):
    """Spark 4 reports it as a missing file. Root could read it, so the error is staged."""
    before = contents(copy)
    said = "[FAILED_READ_FILE.FILE_NOT_EXIST] FileNotFoundException: part-0 (Permission denied)"
    denied = spark.range(1).select(F.raise_error(said))
    monkeypatch.setattr(persistence, "read_matrix", lambda *_: denied.collect())
    with pytest.raises(SPARK_ERRORS, match="Permission denied"):
        BWKMeansModel(np.zeros((1, 2))).write().overwrite().save(str(copy))
    assert contents(copy) == before


@pytest.mark.parametrize("place", [0.05, 0.5, 0.9, 1])
def test_a_damaged_save_can_be_overwritten(classic, copy, place):
    file = next((copy / "data").glob("part-*"))
    content = bytearray(file.read_bytes())
    end = int(place * len(content))
    content[end - 20 : end] = b"\xff" * 20
    file.write_bytes(content)
    new = BWKMeansModel(np.zeros((1, 2)))
    new.write().overwrite().save(str(copy))
    assert BWKMeansModel.load(str(copy)).uid == new.uid


@pytest.mark.parametrize("writer", ["spark-3.5", "spark-4"])
def test_saves_of_pyspark_ml_open_with_their_ids_and_params(spark, writer):
    folder = SAVED / "pyspark.ml" / writer
    estimator = BWKMeans.load(str(folder / "estimator"))
    model = BWKMeansModel.load(str(folder / "model"))
    for loaded in (estimator, model):
        assert (loaded.getK(), loaded.getSeed(), loaded.getMaxIter()) == (3, 1, 7)
        assert (loaded.getDistanceMeasure(), loaded.getPredictionCol()) == ("cosine", "segment")
        assert loaded.uid.startswith("KMeans_")
    data = pq.read_table(folder / "model" / "data").sort_by("clusterIdx").to_pylist()
    theirs = [row["clusterCenter"]["values"] for row in data]
    assert theirs != sorted(theirs)
    np.testing.assert_array_equal(model.clusterCenters(), theirs)
    rows = spark.createDataFrame([([9 * v for v in c],) for c in theirs], "v array<double>")
    assert column(model.transform(rows.coalesce(1)), "segment") == [0, 1, 2]


def test_a_model_of_pyspark_ml_predicts_the_same_and_can_be_replaced(classic, tmp_path):
    x, path = mixture(600, 3), str(tmp_path / "run[1]")
    df = VectorAssembler(inputCols=names(x), outputCol="features").transform(
        frame(classic, tmp_path, x)
    )
    theirs = KMeans(k=9, seed=3).fit(df)
    theirs.save(str(tmp_path / "theirs"))
    shutil.move(tmp_path / "theirs", path)
    ours = BWKMeansModel.load(path)
    ours.write().overwrite().save(path)
    for model in (ours, BWKMeansModel.load(path)):
        assert model.transform(df).collect() == theirs.transform(df).collect()


@pytest.mark.parametrize("name", ["run[1]/T07:00", "{a,b}*?/2026-01-02 07:00:00+01:00/m%20#1"])
def test_any_path_is_taken_as_it_stands(spark, tmp_path, name):
    path = f"{tmp_path}/{name}"
    for k in (1, 2):
        BWKMeansModel(np.eye(k, 3)).write().overwrite().save(path)
        assert len(BWKMeansModel.load(path).clusterCenters()) == k
    with pytest.raises(FileExistsError):
        BWKMeans().save(path)


@pytest.mark.filterwarnings("ignore:An overwrite")
def test_format_1_opens_from_an_unfinished_overwrite(classic, copy):
    metadata = json.loads(next((copy / "metadata").glob("part-*")).read_text())
    expected = BWKMeansModel.load(str(copy)).clusterCenters()
    centers = pq.read_table(copy / "data")["center"].to_pylist()
    (copy / "previous").mkdir()
    (copy / "previous" / "part-0.txt").write_text(json.dumps([metadata, centers]))
    shutil.rmtree(copy / "data")
    np.testing.assert_array_equal(BWKMeansModel.load(str(copy)).clusterCenters(), expected)


@pytest.mark.parametrize("writer", ["spark-3.5", "spark-4"])
def test_format_2_opens_whichever_spark_wrote_it(spark, writer):
    grid = np.indices((50, 50)).reshape(2, -1).T * [3.0, 5.0]
    estimator = BWKMeans.load(str(SAVED / "v2" / writer / "estimator"))
    model = BWKMeansModel.load(str(SAVED / "v2" / writer / "model"))
    for loaded in (estimator, model):
        assert (loaded.getNumProbes(), loaded.getInitialCenters()) == (1, grid.tolist())
    np.testing.assert_array_equal(model.clusterCenters(), grid)
    # One probe misses the nearest centre of these rows.
    rows = np.array([[124.25, 128.25], [104.25, 152.25], [84.25, 36.25]])
    assert model.predict(rows).tolist() == [2126, 1781, 1457]


@pytest.mark.parametrize("writer", ["spark-3.5", "spark-4"])
def test_format_2_keeps_sparse_centres_and_categories(classic, writer):
    folder, n = SAVED / "v2" / writer, 1 << 20
    sparse = BWKMeansModel.load(str(folder / "sparse"))
    df = classic.createDataFrame([(SparseVector(n, {5: 3.0, n - 1: 2.0}),)], ["features"])
    assert sparse.transform(df).head()[1:] == (1, pytest.approx(2**0.5))
    assert sparse.topFeatures() == [[n - 1], [5]]

    table = BWKMeansModel.load(str(folder / "table"))
    df = classic.createDataFrame(
        [(None, "A"), (1.0, "a"), (None, None)], "x double, c string"
    ).coalesce(1)
    assert table.featureNames == ["x", "c=a", "c=(null)", "c=(other)"]
    assert column(table.transform(df), "far") == pytest.approx([11**0.5, 1, 3])
    refit = BWKMeans.load(str(folder / "refit")).fit(df.fillna(1.0))
    assert np.array(refit.clusterCenters()).tolist() == [[0, 0, 1, 0, 0], [7, 0, 0, 1, 0]]
