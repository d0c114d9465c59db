"""Files as pandas and NumPy save them."""

import datetime
import decimal
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.job.input.test_files import read

VECTORS = [[0.5, -1e-05], [0.25, 2.0], [9.0, 8.0], [8.0, 9.0]]


def test_a_bad_cell_in_the_first_row_is_shown(classic, tmp_path):
    (tmp_path / "a.csv").write_text("#DIV/0!,2\n3,4\n5,6\n")
    with pytest.raises(ValueError, match="'column_1' holds '#DIV/0!'"):
        read(classic, tmp_path / "a.csv")


def test_a_saved_index_is_no_feature(classic, tmp_path):
    table, path = pd.DataFrame({"a": [1.5, 2.5, 3.5]}, index=[7, 2, 7]), tmp_path / "a.csv"
    table.to_parquet(tmp_path / "a.parquet")
    table.to_csv(path)
    for _ in range(2):
        pd.read_csv(path).to_csv(path)
    for file in (path, tmp_path / "a.parquet"):
        assert read(classic, file) == (["a"], [(1.5,), (2.5,), (3.5,)])
    assert read(classic, path, "--columns", "Unnamed: 0")[1] == [(7,), (2,), (7,)]


def test_vectors_in_text_are_read_or_their_fault_is_shown(classic, tmp_path, bwkm):
    long = np.linspace(-1, 1, 33)
    cells = [
        "[0.5, -1e-05]",
        str(long),
        "(1, 2,)",
        "{3,NULL}",
        "[np.float32(0.5), nan]",
        "[]",
        None,
    ]
    pd.DataFrame({"doc": range(7), "v": cells}).to_csv(tmp_path / "a.csv", index=False)
    expected = [[0.5, -1e-05], long.tolist(), [1, 2], [3, None], [0.5, None], [], None]
    assert read(classic, tmp_path / "a.csv") == (["v"], [(own,) for own in expected])
    pd.DataFrame({"doc": range(3), "v": [np.arange(2000.0)] * 3}).to_csv(tmp_path / "a.csv")
    outcome = bwkm("fit", "--input", tmp_path / "a.csv", "--k", 2)
    assert "leaving out: column_1 (a saved index), doc (an id)" in outcome.err
    refusal = outcome.refusal()
    assert "'v' holds vectors as text, but '...'" in refusal and "save them again" in refusal


def test_vectors_beside_numbers_need_columns(classic, tmp_path):
    table = pd.DataFrame({"v": VECTORS, "words": [3, 5, 3, 9]})
    table.to_parquet(tmp_path / "a.parquet")
    table.to_csv(tmp_path / "a.csv")
    for name in ("a.parquet", "a.csv"):
        assert read(classic, tmp_path / name, "--columns", "v")[1] == [(v,) for v in VECTORS]
        with pytest.raises(ValueError, match="'v', beside words.*--columns v"):
            read(classic, tmp_path / name)


def test_types_that_spark_lacks(spark, tmp_path):
    moment, path = datetime.datetime(1969, 1, 2, 3, 4, 5, 123456), tmp_path / "a.parquet"
    columns = {
        "x": pa.array([200], pa.uint8()),
        "at": pa.array([moment], pa.timestamp("ns")),
        "time": pa.array([moment.time()], pa.time64("ns")),
        "a `tag`": pa.array([{"of": ["a"]}]),
        "kind": pa.array(["a"]).dictionary_encode(),
    }
    pq.write_table(pa.table(columns), path)
    condition = f"at = TIMESTAMP_NTZ '{moment}' AND `a ``tag```.of[0] = kind"
    assert read(spark, path, "--where", condition) == (["x"], [(200,)])
    with pytest.raises(ValueError, match=r"'time' has the Parquet type time64\[ns\]"):
        read(spark, path, "--columns", "x,Time")
    pq.write_table(pa.table({**columns, "wide": [decimal.Decimal(10**40)]}), path)
    with pytest.raises(ValueError, match="'wide' has the Parquet type decimal256.*--columns"):
        read(spark, path)


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 15, reason="it cannot write float16")
def test_float16_is_named_and_can_be_left_out(spark, tmp_path, small, bwkm):
    path, halves = tmp_path / "a.parquet", list(np.array(VECTORS, np.float16))
    pq.write_table(pa.table({"x": [0, 1, 8, 9], "y": [0, 1, 8, 9], "v": halves}), path)
    assert "float16>, which Spark cannot read" in bwkm("fit", "--input", path, "--k", 2).refusal()
    fit = bwkm("fit", "--input", path, "--k", 2, "--columns", "x,y")
    assert fit.centers() == [[0.5, 0.5], [8.5, 8.5]]
    predict = "predict", "--input", path, "--model", fit.folder
    assert "'v' has the Parquet type list" in bwkm(*predict, output="scored").refusal()
    scored = bwkm(*predict, "--drop-columns", "V", output="scored")
    assert pd.read_parquet(scored.folder)["cluster"].tolist() == [0, 0, 1, 1]


def test_a_structs_fields_are_columns(classic, tmp_path, bwkm):
    path = tmp_path / "a.jsonl"
    rows = [{"body": {"deep": {"v": v}, "w": w}} for v, w in zip(VECTORS, "1103", strict=True)]
    path.write_text("\n".join(map(json.dumps, rows)))
    assert read(classic, path)[0] == ["body.deep.v"]
    fit = bwkm(
        "fit", "--input", path, "--k", 2, "--columns", "Body.deep.V", "--weight-col", "body.w"
    )
    assert fit.centers() == [[0.375, 0.999995], [8, 9]]
    scored = bwkm("predict", "--input", path, "--model", fit.folder, output="scored")
    assert list(pd.read_parquet(scored.folder)) == ["body", "cluster", "distance"]
    assert pd.read_parquet(scored.folder)["cluster"].tolist() == [0, 0, 1, 1]


def test_codes_that_an_empty_cell_respells_keep_their_clusters(classic, tmp_path, bwkm):
    def saved(name, plans):
        pd.DataFrame({"plan": plans}).to_csv(tmp_path / f"{name}.csv")
        return "--input", tmp_path / f"{name}.csv"

    old = bwkm("fit", *saved("whole", [1, 2, 3] * 3), "--k", 3, "--categorical", "plan")
    gaps = saved("gaps", [1, 2, 3] * 3 + [None])
    new = bwkm("fit", *gaps, "--init-from", old.folder, output="new")
    assert new.table()[0][2:5] == ["plan=1.0", "plan=2.0", "plan=3.0"] and "warning" not in new.err
    assert np.argmax(new.centers(), axis=1).tolist() == np.argmax(old.centers(), axis=1).tolist()
    words = *saved("words", ["one", "one", 3]), "--model", new.folder
    refusal = bwkm("predict", *words, output="refused").refusal()
    assert "'plan' holds 'one', which the fit never saw" in refusal and "--handle-unseen" in refusal
    scored = bwkm("predict", *words, "--handle-unseen", "other", output="p")
    assert len(pd.read_parquet(scored.folder)) == 3
