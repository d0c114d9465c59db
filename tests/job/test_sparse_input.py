"""The job on sparse rows."""

import pandas as pd
from pyspark.ml.linalg import SparseVector
from pyspark.sql import functions as F

from bwkm_spark import BWKMeansModel
from tests.helpers import documents, same_grouping

X, TOPIC = documents(300, topics=3)


def libsvm(path, x, step):
    cells = (" ".join(f"{j * step + 1}:{v}" for j, v in enumerate(row) if v) for row in x)
    path.write_text("".join(f"{i % 2} {line}\n" for i, line in enumerate(cells)))
    return path


def test_libsvm_is_fitted_refitted_and_scored(classic, tmp_path, bwkm):
    source = ("--input", libsvm(tmp_path / "docs.txt", X, 1600), "--format", "libsvm")
    fit = bwkm("fit", *source, "--k", 3, "--distance-measure", "cosine")
    header, *rows = fit.table()
    centers = BWKMeansModel.load(str(fit.folder / "model")).clusterCenters()
    assert header == ["cluster", "size", "position", "feature", "value"] and len(rows) == 150
    assert all(float(value) == centers[int(i)][int(j)] for i, _, j, _, value in rows)
    assert sum(file.stat().st_size for file in fit.folder.rglob("*.*")) < 150_000
    refit = bwkm("fit", *source, "--init-from", fit.folder, output="refit")
    assert [row[:3] for row in refit.table()[1::50]] == [row[:3] for row in rows[::50]]

    shorter = libsvm(tmp_path / "new.libsvm", X[:, :120], 1600)
    scored = bwkm("predict", "--input", shorter, "--model", fit.folder, output="scored")
    assert same_grouping(pd.read_parquet(scored.folder, columns=["cluster"])["cluster"], TOPIC)
    longer = libsvm(tmp_path / "longer.libsvm", X, 1700)
    refusal = bwkm("predict", "--input", longer, "--model", fit.folder, output="no").refusal()
    assert "--option numFeatures" in refusal
    (tmp_path / "bad.libsvm").write_text("1 3:1 2:1\n")
    assert (
        "ascend" in bwkm("fit", "--input", tmp_path / "bad.libsvm", "--k", 1, output="no").refusal()
    )


def test_named_sparse_features_stay_text(classic, tmp_path, bwkm):
    attrs = [{"idx": j, "name": f"=<i>{j};"} for j in range(X.shape[1])]
    for width in (600, 20_000):
        rows = [
            (i, SparseVector(width, {j: v for j, v in enumerate(r) if v})) for i, r in enumerate(X)
        ]
        named = F.col("v").alias("v", metadata={"ml_attr": {"attrs": {"numeric": attrs}}})
        path = tmp_path / f"{width}.parquet"
        classic.createDataFrame(rows, ["id", "v"]).select("id", named).write.parquet(str(path))
        fit = bwkm("fit", "--input", path, "--k", 3, "--standardize", output=f"out{width}")
        page = (fit.folder / "report.html").read_text(encoding="utf-8")
        assert "<b>=&lt;i&gt;" in page and "<i>" not in page
        header, first, *_ = fit.table()
        assert header[2::599] == ["v[0]", "v[599]"] if width == 600 else first[3][:5] == "'=<i>"
