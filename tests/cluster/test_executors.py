"""A program in Python, on executors that lack this package or a library."""

import contextlib
import sys

import pytest

from tests.helpers import python_without_the_package, run
from tools.servers import connect_server

pytestmark = pytest.mark.slow

PROGRAM = """
import sys
import numpy as np
from pyspark.sql import SparkSession
from bwkm_spark import BWKMeans, BWKMeansModel

builder = SparkSession.builder.config("spark.ui.enabled", "false")
start = builder.remote if sys.argv[1].startswith("sc:") else builder.master
for _ in range(2):  # a new session gets the package again
    spark = start(sys.argv[1]).getOrCreate()
    try:
        rows = spark.range(99)
        model = BWKMeansModel(np.array([[0.0], [90.0]])).setFeaturesCols(["id"])
        model.setKernel("python")
        print(model.transform(rows).where("prediction = 0").count())
        estimator = BWKMeans(k=1, featuresCols=["id"], sampleSize=50, kernel="python")
        print(estimator.fit(rows).clusterCenters()[0])
    except ValueError as error:
        print(error)
    spark.stop()
"""


def output_of(master, env, folder):
    return run([sys.executable, "-c", PROGRAM, master], env=env, cwd=folder).stdout.splitlines()


@pytest.mark.parametrize("is_connect", [False, True])
def test_the_package_ships_itself(tmp_path, is_connect):
    env = python_without_the_package(tmp_path)
    server = connect_server(tmp_path, {"spark.ui.enabled": "false"}, env)
    with server if is_connect else contextlib.nullcontext("local[2]") as master:
        assert output_of(master, env, tmp_path) == ["46", "[49.]"] * 2


def test_a_missing_library_is_one_plain_error(tmp_path):
    env = python_without_the_package(tmp_path)
    # The executors' Python then has the standard library, and what Spark gives it.
    (tmp_path / "python").write_text(f'#!/bin/sh\nexec {sys.executable} -S "$@"\n')
    first, second = output_of("local[2]", env, tmp_path)
    assert first == second and "Run `pip install numpy pyarrow pandas` on every executor" in first
    assert all(f"{name} (No module named" in first for name in ("numpy", "pyarrow", "pandas"))


OWN_UDF = """
from pyspark.sql import SparkSession, functions as F
from bwkm_spark import BWKMeans

spark = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false").getOrCreate()
rows = spark.range(10)
model = BWKMeans(featuresCols=["id"], kernel="jvm").fit(rows)
print(rows.select(F.sum(F.udf(lambda x: model.predict([x]), "int")("id"))).first()[0])
"""


def test_the_users_own_udf_can_call_a_model_that_the_jvm_fitted(tmp_path):
    env = python_without_the_package(tmp_path)
    assert run([sys.executable, "-c", OWN_UDF], env=env, cwd=tmp_path).stdout.split() == ["5"]
