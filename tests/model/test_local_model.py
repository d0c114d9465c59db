"""LocalModel, on the saved examples. None of this starts Spark."""

import pickle
import shutil
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.ml.linalg import SparseVector

from bwkm_spark import LocalModel
from bwkm_spark.job.cli import main
from tests.helpers import run
from tools.servers import ROOT

SAVED = ROOT / "tests" / "saved"
WRITERS = pytest.mark.parametrize("writer", ["spark-3.5", "spark-4"])


@pytest.fixture
def output(tmp_path):
    """A job's output folder, under a name that is also a glob and a URL's escape."""
    shutil.copytree(SAVED / "v2" / "spark-4" / "table", tmp_path / "out [1]%20" / "model")
    return tmp_path / "out [1]%20"


@WRITERS
def test_every_format_opens_without_spark(writer):
    def load(version, name="model"):
        return LocalModel.load(SAVED / version / writer / name)

    np.testing.assert_allclose(load("v1").clusterCenters(), [[1, 100], [9, 900]])
    assert load("v1").predict({"x": 9, "y": 500}) == 1
    probes = load("v2")
    assert probes.predict(probes.clusterCenters()[1234]) == 1234
    assert load("v2", "table").featureNames == ["x", "c=a", "c=(null)", "c=(other)"]
    sparse = load("v2", "sparse")
    rows = [
        SparseVector(2**20, {j: c[j] for j in np.flatnonzero(c)}) for c in sparse.clusterCenters()
    ]
    assert sparse.predict(pd.DataFrame({"features": rows})).tolist() == [0, 1]
    assert load("v3").predict([[2], [3]]).tolist() == [0, 1]
    assert load("v4").predict({"x": [3, 99], "c": ["a", "a"]}).tolist() == [0, 1]
    theirs = load("pyspark.ml")
    assert theirs.predict(theirs.clusterCenters()).tolist() == list(
        range(len(theirs.clusterCenters()))
    )


def test_neither_pyspark_nor_pandas_is_imported_to_score_a_row(output):
    program = """
import sys
from bwkm_spark import LocalModel
print(LocalModel.load(sys.argv[1]).predict({"x": None, "c": "a"}))
print(sorted({"pyspark", "py4j", "pandas", "scipy", "onnx"} & set(sys.modules)))
"""
    assert run([sys.executable, "-c", program, output]).stdout == "1\n[]\n"


@pytest.mark.parametrize("copies", [1, 40])
def test_transform_keeps_the_kind_of_table_and_leaves_the_input_alone(output, copies):
    local = pickle.loads(pickle.dumps(LocalModel.load(f"file://{output}")))
    cells = {"C": ["a", None, "new"] * copies, "x": pd.array([1, 7, None] * copies, "Int64")}
    rows = pd.DataFrame(cells, index=[5, 5, 3] * copies)
    scored = local.transform(rows, nearestCol="near", numNearest=1)
    assert list(rows) == ["C", "x"] and list(scored) == ["C", "x", "prediction", "far", "near"]
    assert scored.index.equals(rows.index) and scored["prediction"].tolist() == [0, 1, 1] * copies
    np.testing.assert_allclose(scored["far"], [1, 0, 11**0.5] * copies)
    table = pa.Table.from_pandas(rows.astype({"C": "category"}), preserve_index=False)
    for given in (table, table.to_batches()[0], table.slice(0, 0), pa.concat_tables([table] * 2)):
        found = local.transform(given, predictionCol="id", distanceCol="", nearestCol="near")
        assert type(found) is type(given) and found.schema.names == ["C", "x", "id", "near"]
        assert found["id"].to_pylist() == [0, 1, 1] * (len(given) // 3)


def test_bad_rows_get_clear_errors(output):
    local = LocalModel.load(output)
    for rows, error, message in [
        ({"x": [1]}, ValueError, r"needs the column\(s\) c"),
        ({"x": ["one"], "c": ["a"]}, ValueError, "Column 'x' must hold numbers"),
        ({"x": [np.inf], "c": ["a"]}, ValueError, "Column 'x' holds inf"),
        ({"x": [1], "c": ["a"], "Far": [0]}, ValueError, "Output column 'far' already exists"),
    ]:
        for make in (pd.DataFrame, pa.table):
            with pytest.raises(error, match=message):
                local.transform(make(rows))
    with pytest.raises(ValueError, match="a column 'v' of vectors, but it got other"):
        LocalModel.load(SAVED / "pyspark.ml/spark-4/model").predict(pa.table({"other": [[1, 2]]}))
    with pytest.raises(TypeError, match="pandas or Arrow table, but it got a list"):
        local.transform([[1, "a"]])


def test_a_damaged_save_is_refused_or_gives_way_to_the_one_before(output):
    model = output / "model"
    shutil.copytree(SAVED / "v1" / "spark-4" / "model", model / "previous")
    next((model / "data").glob("part-*")).write_bytes(b"PAR1")
    with pytest.warns(UserWarning, match="overwrite .* has not finished"):
        assert LocalModel.load(output).featureNames == ["x", "y"]
    shutil.rmtree(model / "previous")
    with pytest.raises(ValueError, match="Cannot load a LocalModel .* centres are missing or cut"):
        LocalModel.load(output)
    with pytest.raises(ValueError, match="metadata is missing"):
        LocalModel.load(output / "nothing")
    with pytest.raises(ValueError, match="it holds a BWKMeans"):
        LocalModel.load(SAVED / "v1" / "spark-4" / "estimator")


def test_export_writes_one_file_and_replaces_only_its_own_kind(output, tmp_path, capsys):
    def export(name, *flags):
        return main(["export", "--model", str(output), "--output", str(tmp_path / name), *flags])

    assert export("new/a.onnx") == 0 and "it takes x, c" in capsys.readouterr().out
    expected = LocalModel.load(output).toONNX().SerializeToString()
    assert [file.read_bytes() for file in (tmp_path / "new").iterdir()] == [expected]
    assert (export("new/a.onnx"), export("new/a.onnx", "--overwrite")) == (2, 0)
    (tmp_path / "rows.csv").write_text("x\n")
    assert export("rows.csv", "--overwrite") == export("new", "--overwrite") == 2
    assert (tmp_path / "rows.csv").read_text() == "x\n"
