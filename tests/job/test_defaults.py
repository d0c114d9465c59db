"""With no flag but --k, the job takes the right columns at the right scale, and leaks nothing."""

import numpy as np
import pandas as pd
import pytest

from bwkm_spark import LocalModel
from bwkm_spark.core.features import Scale
from tests.helpers import blobs, same_grouping
from tests.job.input.test_files import read
from tests.job.input.test_inputs import put

N = 400
ROWS = np.arange(N)
SCATTERED = np.random.default_rng(0).choice(10**7, N, replace=False)


def test_customers_are_segmented_and_their_report_can_go_to_anyone(classic, tmp_path, bwkm):
    x, truth = blobs([[0, 0, 0], [9, 0, 0], [0, 9, 0], [0, 0, 9], [9, 9, 9]], N // 5, spread=0.5)
    rows = pd.DataFrame(
        {
            "customer_id": np.random.default_rng(0).permutation(N) + 770_000,
            "email": [f"p{i}@example.org" for i in ROWS],
            "joined": pd.date_range("2024-01-01", periods=N).astype(str),
            "age": (25 + 4 * x[:, 0]).round(),
            "income": (30_000 + 5_000 * x[:, 1]).round(2),
            "share": (0.1 + x[:, 2] / 20).round(3),
        }
    )
    rows.to_csv(tmp_path / "customers.csv", index=False)
    fit = bwkm("fit", "--input", tmp_path / "customers.csv", "--k", 5)
    assert same_grouping(LocalModel.load(fit.folder).predict(rows), truth)
    assert "leaving out: customer_id (an id), email (text), joined (text)" in fit.err
    assert "warning" not in fit.err
    page = (fit.folder / "report.html").read_text(encoding="utf-8")
    assert not [sign for sign in ("@example", "2024-0", ">770", "typical") if sign in page]


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_ids_and_dates_are_features_only_by_name(classic, tmp_path, format):
    keys = {
        "storeID": ROWS % 7,
        "id_cliente": ROWS % 9,
        "customer": ROWS * 7 + 10_000,
        "order_no": SCATTERED,
        "token": SCATTERED * 2**35,
        "account": np.where(ROWS == 5, np.nan, SCATTERED),
        "signup_date": 20260101 + ROWS % 28,
        "joined": 45000 + ROWS % 300,
    }
    measures = {
        "income": SCATTERED,
        "amount_paid": SCATTERED,
        "market_cap": SCATTERED * 10**5,
        "heat_index": ROWS % 40,
        "air_time": ROWS % 300 + 20,
        "late": np.r_[ROWS[:-1], 0],
    }
    path = tmp_path / f"a.{format}"
    getattr(pd.DataFrame(keys | measures), f"to_{format}")(path, index=False)
    assert read(classic, path)[0] == list(measures)
    assert read(classic, path, "--columns", "storeid,joined")[0] == ["storeID", "joined"]


def test_partition_keys_are_features_only_by_name(spark, tmp_path, bwkm):
    for day in (1, 2):
        put(tmp_path / f"t/dt={day}/a.parquet")
    assert read(spark, tmp_path / "t")[0] == ["x", "y"]
    assert read(spark, tmp_path / "t", "--columns", "x,dt")[0] == ["x", "dt"]
    spark.read.parquet(f"{tmp_path}/t").write.partitionBy("dt").saveAsTable("by_day")
    try:
        assert "dt (a partition key)" in bwkm("fit", "--table", "by_day", "--k", 2).err
    finally:
        spark.sql("DROP TABLE by_day")


def test_plain_columns_alone_are_standardised_and_a_refit_keeps_the_choice(classic, tmp_path, bwkm):
    put(tmp_path / "a.parquet", x=[1.0, 2.0, 9.0], v=[[1.0, 2.0], [2.0, 1.0], [9.0, 9.0]])

    def is_standardised(name, *flags):
        fit = bwkm("fit", "--input", tmp_path / "a.parquet", "--k", 2, *flags, output=name)
        assert fit.code == 0, fit.err
        return LocalModel.load(fit.folder)._geometry.steps.find(Scale) is not None

    assert is_standardised("plain", "--columns", "x")
    assert not is_standardised("vector", "--columns", "v")
    assert not is_standardised("cosine", "--columns", "x", "--distance-measure", "cosine")
    assert not is_standardised("raw", "--columns", "x", "--no-standardize")
    assert not is_standardised("refit", "--init-from", tmp_path / "raw")


@pytest.mark.parametrize(
    "day, centers",
    [([90, 91, 110, 111], [[0.5], [100.5]]), ([99], [[0.5], [99]]), ([49, 60, 60, 300], None)],
    ids=["no row for one cluster", "one row", "a centre is drawn to its neighbour"],
)
def test_a_refit_never_changes_what_an_id_means(classic, tmp_path, bwkm, day, centers):
    for name, values in {"a": [0, 1, 100, 101] * 50, "b": day}.items():
        pd.DataFrame({"x": np.array(values, float)}).to_parquet(tmp_path / f"{name}.parquet")
    first = bwkm("fit", "--input", tmp_path / "a.parquet", "--k", 2)
    refit = bwkm(
        "fit", "--input", tmp_path / "b.parquet", "--init-from", first.folder, "--overwrite"
    )
    if centers is None:
        assert "nearer to" in refit.refusal()
    np.testing.assert_allclose(first.centers(), centers or [[0.5], [100.5]])
