"""predict gives the input's other columns back unchanged or stops, and loses no earlier rows."""

import pandas as pd
import pyarrow as pa
import pytest

from tests.helpers import contents
from tests.job.input.test_inputs import put
from tests.tables import two_centers


@pytest.fixture
def predict(classic, bwkm, tmp_path_factory):
    model = two_centers(classic, tmp_path_factory.getbasetemp() / "two-centers")
    return lambda path, *flags: bwkm("predict", "--model", model, "--input", path, *flags)


def test_a_column_of_text_becomes_numbers_only_if_each_prints_as_it_stood(predict, tmp_path):
    numbers = {
        "count": ["7", "-12"],
        "ratio": ["0.30000000000000004", "1e-05"],
        "mixed": ["3", "1.5"],
    }
    texts = {
        "trailing": ["250.1", "250.10"],
        "leading": ["038.9", "401.0"],
        "both": ["401", "401.0"],
        "long": ["1234567890123456.7", "1.5"],
        "signed": ["+4917", "12"],
        "gene": ["1E5", "2E3"],
        "local": ["1,234", "5"],
        "flag": ["TRUE", "false"],
    }
    pd.DataFrame({"x": [0.5, 1.5], "y": 0, **numbers, **texts}).to_csv(
        tmp_path / "a.csv", index=False
    )
    found = pd.read_parquet(predict(tmp_path / "a.csv").folder).to_dict("list")
    assert {name: found[name] for name in texts} == texts
    assert [found[name] for name in numbers] == [[7, -12], [0.1 + 0.2, 1e-5], [3, 1.5]]


def test_nanoseconds_are_never_cut(predict, tmp_path):
    path, second = tmp_path / "a.parquet", 1_767_225_600 * 10**9
    put(path, x=[0.0], y=[0.0], at=pa.array([second + 1000], pa.timestamp("ns")))
    assert pd.read_parquet(predict(path).folder)["at"].tolist() == [pd.Timestamp(second + 1000)]
    put(path, x=[0.0], y=[0.0], at=pa.array([second + 1], pa.timestamp("ns")))
    assert "'at' holds nanoseconds" in predict(path, "--overwrite").refusal()
    scored = predict(path, "--overwrite", "--drop-columns", "AT,y")
    assert list(pd.read_parquet(scored.folder)) == ["x", "cluster", "distance"]


def test_csv_as_spark_writes_it(classic, predict, tmp_path):
    for i, items in enumerate([['Monitor 27", black', 'a "b"'], ["C:\\temp, D:\\", "b"]]):
        rows = classic.createDataFrame([(item, 0.5, 1.5) for item in items], ["item", "x", "y"])
        rows.coalesce(1).write.csv(f"{tmp_path}/{i}", header=True)
        assert (
            pd.read_parquet(predict(tmp_path / str(i), "--overwrite").folder).item.tolist() == items
        )


def test_no_rows_replace_some_only_on_request(predict, tmp_path, small):
    folder = predict(small).folder
    before = contents(folder)
    (tmp_path / "empty.csv").write_text("name,x,y\n")
    for source in ([small, "--where", "x > 99"], [tmp_path / "empty.csv"]):
        assert "pass --allow-empty" in predict(*source, "--overwrite").refusal()
        assert contents(folder) == before
    assert "Scored 0 rows" in predict(tmp_path / "empty.csv", "--overwrite", "--allow-empty").out
    assert pd.read_parquet(folder).empty
