"""What a scheduled run relies on: flags for Spark, advice on connectors, and its model."""

import json

import pytest

from bwkm_spark import BWKMeansModel
from bwkm_spark.job.connectors import package_for
from bwkm_spark.job.parsing import parse
from bwkm_spark.job.storage import LocalStorage
from bwkm_spark.ml import reporting
from tests.job.input.test_inputs import put

FIT = ["fit", "--input", "a", "--k", "2", "--output", "b"]


def test_sparks_flags_join_those_of_the_file(tmp_path):
    (tmp_path / "a.yaml").write_text("conf: {spark.a: true, spark.b: 1}\njars: [a.jar, b.jar]\n")
    flags = ["--config", f"{tmp_path}/a.yaml", "--conf", "spark.b=x=y", "--packages", "g:a:1,g:b:2"]
    job = parse([*FIT, *flags])
    assert job.conf == {"spark.a": "true", "spark.b": "x=y"}
    assert (job.jars, job.packages) == (["a.jar", "b.jar"], ["g:a:1", "g:b:2"])


@pytest.mark.parametrize(
    "arguments, message",
    [
        ([*FIT, "--conf", "fs.s3a.x=1"], "begins with spark."),
        ([*FIT, "--conf", "spark.x"], "KEY=VALUE"),
        ([*FIT, "--packages", "delta"], "GROUP:ARTIFACT:VERSION"),
        (
            ["predict", "--input=a", "--model=m", "--output=b", "--replace-where=x"],
            "--output-table",
        ),
    ],
)
def test_bad_flags(arguments, message):
    with pytest.raises(ValueError, match=message):
        parse(arguments)


@pytest.mark.parametrize(
    "format, spark_version, package",
    [
        ("delta", "3.5.1", "io.delta:delta-spark_2.12:3.2.0"),
        ("delta", "3.5.10", "io.delta:delta-spark_2.12:3.3.3"),
        ("delta", "4.0.0", "io.delta:delta-spark_2.13:4.0.0"),
        ("delta", "4.1.0-amzn-0", "io.delta:delta-spark_4.1_2.13:4.4.1"),
        ("iceberg", "4.0.2", "org.apache.iceberg:iceberg-spark-runtime-4.0_2.13:1.12.0"),
        ("iceberg", "4.3.0", None),
    ],
)
def test_each_spark_has_its_own_connector(format, spark_version, package):
    assert package_for(format, spark_version) == package


def test_a_missing_connector_is_named_with_its_flags(spark, tmp_path, bwkm):
    for table, log in {
        "delta": "_delta_log/0.json",
        "iceberg": "metadata/v1.metadata.json",
    }.items():
        put(tmp_path / table / "a.parquet")
        LocalStorage().write(f"{tmp_path}/{table}/{log}", b"{}")
        refusal = bwkm("fit", "--input", tmp_path / table, "--k", 2).refusal()
        package = package_for(table, spark.version)
        assert f"--packages {package} --conf" in refusal if package else "pyspark==4.1" in refusal
    refusal = bwkm("fit", "--table", f"delta.`{tmp_path}/delta`", "--k", 2).refusal()
    assert "DeltaCatalog" in refusal


@pytest.mark.parametrize("step", ["render_report", "read_examples"])
def test_the_model_is_published_if_the_report_fails(classic, small, bwkm, monkeypatch, step):
    monkeypatch.setattr(f"{reporting.__name__}.{step}", lambda *_: 1 / 0)
    fit = bwkm("fit", "--input", small, "--k", 2, "--conf", "spark.a=b", "--report-rows")
    assert fit.centers() == [[0.5, 0.5], [8.5, 8.5]] and "failed: division by zero" in fit.err
    assert len(BWKMeansModel.load(str(fit.folder / "model")).clusterCenters()) == 2
    assert json.loads((fit.folder / "summary.json").read_text())["k"] == 2
    assert not (fit.folder / "report.html").exists()
    assert "--conf is ignored" in fit.err
