"""What the manual says of MLflow, on a real tracking store."""

import pytest
from pyspark.ml import Pipeline
from pyspark.ml.feature import VectorAssembler

from bwkm_spark import BWKMeans, BWKMeansModel
from tests.helpers import code, column
from tools.servers import ROOT


@pytest.fixture
def mlflow(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.setenv("MLFLOW_DFS_TMP", str(tmp_path / "dfs"))
    monkeypatch.chdir(tmp_path)
    import mlflow

    mlflow.set_tracking_uri(f"sqlite:///{tmp_path}/runs.db")
    yield mlflow
    mlflow.pyspark.ml.autolog(disable=True)


def test_a_pipeline_is_logged_and_loaded(classic, mlflow, monkeypatch):
    # MLflow would otherwise start a Python that loads each model, to list its imports.
    monkeypatch.setattr("mlflow.models.infer_pip_requirements", lambda *_, **__: ["bwkm_spark"])
    df = classic.createDataFrame([(0.0,), (1.0,), (9.0,), (8.0,)], "x double")
    assembler = VectorAssembler(inputCols=["x"], outputCol="features")
    with mlflow.start_run():
        model = Pipeline(stages=[assembler, BWKMeans(k=2)]).fit(df)
        logged = mlflow.spark.log_model(model, "segments")
    loaded = mlflow.spark.load_model(logged.model_uri)
    assert isinstance(loaded.stages[-1], BWKMeansModel)
    assert column(loaded.transform(df), "prediction") == [0, 0, 1, 1]

    [autolog] = [
        text for text in code(ROOT / "docs" / "migrating.md", "python") if "autolog" in text
    ]
    exec(autolog, {"mlflow": mlflow})
    with mlflow.start_run() as run:
        BWKMeans(k=2, featuresCols=["x"]).fit(df)
    assert mlflow.get_run(run.info.run_id).data.params["k"] == "2"
    loaded = mlflow.spark.load_model(f"runs:/{run.info.run_id}/model")
    assert column(loaded.transform(df), "prediction") == [0, 0, 1, 1]
