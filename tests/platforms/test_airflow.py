"""jobs/airflow_dag.py in a real Airflow, through spark-submit, on Iceberg tables."""

import json
import os
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.conftest import SETTINGS, Sessions
from tests.helpers import copy_of_the_jobs, python_without_the_package, run
from tests.platforms.lake.conftest import lake_settings

DAYS = {"2026-01-02": [1, 3, 101, 103], "2026-01-03": [6, 8, 106, 108], "2026-01-04": [50]}


@pytest.fixture
def lake(tmp_path):
    settings = lake_settings(tmp_path, ["iceberg"])
    settings["spark.sql.catalog.ice.cache-enabled"] = "false"  # other processes write the tables
    running = Sessions(tmp_path, settings)
    yield running.get("classic"), settings
    running.stop()


def test_two_days_and_one_of_them_twice(lake, bwkm, tmp_path):
    spark, settings = lake
    rows = [(day, float(x), 0.0) for day, values in DAYS.items() for x in values]
    events = spark.createDataFrame(rows, "day string, x double, y double")
    events.withColumn("day", events.day.cast("date")).writeTo("ice.s.events").create()
    (tmp_path / "first.csv").write_text("x,y\n0,0\n0,0\n100,0\n100,0\n")
    first = "--input", tmp_path / "first.csv", "--k", 2, "--no-standardize", "--digest"
    assert bwkm("fit", *first, output="models/2026-01-01").code == 0
    copy_of_the_jobs(tmp_path)
    lines = [f"{key} {value}" for key, value in {**SETTINGS, **settings}.items()]
    (tmp_path / "conf" / "spark-defaults.conf").write_text("\n".join(lines))
    env = {
        **python_without_the_package(tmp_path),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "SPARK_CONF_DIR": str(tmp_path / "conf"),
        "AIRFLOW_HOME": str(tmp_path / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(tmp_path / "jobs"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "local[2]"}),
        "AIRFLOW_VAR_BWKM_HOME": str(tmp_path),
        "AIRFLOW_VAR_BWKM_EVENTS": "ice.s.events",
        "AIRFLOW_VAR_BWKM_SCORED": "ice.s.scored",
        "AIRFLOW_VAR_BWKM_MODELS": str(tmp_path / "models"),
    }

    def airflow(*arguments):
        run([Path(os.environ["AIRFLOW_VENV"], "bin", "airflow"), *arguments], env=env, cwd=tmp_path)

    def state():
        scored = spark.table("ice.s.scored").selectExpr("string(day)", "x", "cluster", "distance")
        models = {
            p.parent.name: pd.read_csv(p)["x"].tolist() for p in tmp_path.glob("*/*/centers.csv")
        }
        return sorted(map(tuple, scored.collect())), models

    airflow("db", "migrate")
    for day in ("2026-01-02", "2026-01-03"):
        airflow("dags", "test", "bwkm_segments", day)
    scored, models = state()
    assert models == {"2026-01-01": [0, 100], "2026-01-02": [1, 101], "2026-01-03": [3, 103]}
    assert [row[1:] for row in scored] == [
        *[(1, 0, 1), (3, 0, 3), (101, 1, 1), (103, 1, 3)],
        *[(6, 0, 5), (8, 0, 7), (106, 1, 5), (108, 1, 7)],
    ]
    airflow("dags", "test", "bwkm_segments", "2026-01-03")
    assert state() == (scored, models) and spark.table("ice.s.scored.history").count() == 3
