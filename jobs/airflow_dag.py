"""An Airflow DAG that scores each day's rows, and then refits the segments on all days so far.

A day starts from the model and the digest of the day before, and writes its own. So a day that runs
again replaces its rows and its model, even if its input has been corrected. Before the first run,
fit a model with --digest into MODELS/DAY, for the day before the start date.

Its settings are Airflow Variables, and the Spark connection is `spark_default`.
"""

from datetime import datetime, timezone

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG
from airflow.timetables.interval import CronDataIntervalTimetable

HOME = "{{ var.value.bwkm_home }}"  # a clone, after `make py-files`
EVENTS = "{{ var.value.bwkm_events }}"  # a table with a column `day`
SCORED = "{{ var.value.bwkm_scored }}"  # a Delta or Iceberg table, which the first run creates
MODELS = "{{ var.value.bwkm_models }}"  # a folder

TODAY, YESTERDAY = "{{ ds }}", "{{ macros.ds_add(ds, -1) }}"
THE_DAY = f"day = '{TODAY}'"


def bwkm(command: str, *flags: str) -> SparkSubmitOperator:
    return SparkSubmitOperator(
        task_id=command,
        name=f"bwkm {command} {TODAY}",
        application=f"{HOME}/jobs/{command}.py",
        py_files=f"{HOME}/dist/bwkm_spark.zip",
        application_args=[f"--table={EVENTS}", f"--where={THE_DAY}", *flags],
    )


with DAG(
    "bwkm_segments",
    # A day runs once it has ended. Airflow 3's plain "@daily" would run it as it begins.
    schedule=CronDataIntervalTimetable("@daily", "UTC"),
    start_date=datetime(2026, 1, 2, tzinfo=timezone.utc),
    catchup=True,
    max_active_runs=1,
    default_args={"retries": 1},
):
    score = bwkm(
        "predict",
        f"--model={MODELS}/{YESTERDAY}",
        f"--output-table={SCORED}",
        f"--replace-where={THE_DAY}",
    )
    update = bwkm(
        "update",
        f"--model={MODELS}/{YESTERDAY}",
        f"--batch-id={TODAY}",
        f"--output={MODELS}/{TODAY}",
        "--overwrite",
    )
    score >> update
