PYTHON ?= python3
VENV ?= .venv
DIST ?= dist
BIN := $(VENV)/bin
KERNEL := bwkm_spark/spark/kernels/java

# Python would otherwise compile its libraries anew in each of Spark's workers.
unexport PYTHONDONTWRITEBYTECODE

PYTEST := -m pytest -p no:cacheprovider
# With 0, a suite runs in one process, which starts Spark half as often.
WORKERS ?= 2
SUITES := $(addprefix platform-,spark-4.1 spark-4.3 spark-3.5 services airflow hadoop serving)

.PHONY: demo test test-slow test-3.5 test-platforms $(SUITES) maven lint lint-java generate py-files wheel benchmark experiment java

demo: java
	$(BIN)/bwkm fit --config conf/fit.yaml --overwrite

test: $(VENV)/.test java
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m "not slow and not long" $(ARGS)

test-slow: $(VENV)/.test java
	$(BIN)/python $(PYTEST) -n $(WORKERS) --dist loadgroup -m "slow or long" $(ARGS)

# What depends on the version of Spark, or of NumPy, PyArrow and pandas.
BY_VERSION := tests/core tests/spark tests/job/catalog tests/job/test_pipelines.py \
	$(addprefix tests/job/input/test_,logs.py number_styles.py pandas_files.py where.py) \
	$(addprefix tests/ml/test_,drop_in.py estimator.py names.py persistence.py tables.py text.py) \
	tests/ml/test_grouped.py tests/model tests/ml/test_serving.py::test_the_nearest_centres_and_the_outlier_score \
	tests/ml/test_size_limits.py::test_the_limits_hold_for_transform_after_saving_and_loading \
	tests/ml/test_profile.py::test_a_profile_takes_two_passes_and_is_the_same_on_any_partitioning \
	$(addprefix tests/ml/test_bad_input.py::test_an_,error_on_an_executor_is_one_plain_exception \
		input_that_changes_is_cached_or_refused)

test-3.5: .venv-3.5/.installed
	.venv-3.5/bin/python $(PYTEST) -n $(WORKERS) --dist loadgroup -m "not slow and not long" \
		--ignore tests/core/routes $(BY_VERSION) $(ARGS)

# Each suite fetches its JARs with Maven, and starts and stops its own servers on loopback.
test-platforms: $(SUITES)
$(SUITES): maven java

maven:
	@command -v mvn >/dev/null || { echo "These tests need Maven: apt-get install maven"; exit 1; }

platform-spark-4.3: $(VENV)/.test
	$(BIN)/python $(PYTEST) tests/platforms/lake $(ARGS)

platform-spark-4.1: .venv-4.1/.installed
	.venv-4.1/bin/python $(PYTEST) tests/platforms/lake tests/platforms/test_mlflow.py $(ARGS)

platform-spark-3.5: .venv-3.5/.installed
	.venv-3.5/bin/python $(PYTEST) tests/platforms/lake tests/platforms/test_s3.py $(ARGS)

platform-hadoop: $(VENV)/.test
	$(BIN)/python $(PYTEST) tests/platforms/test_hadoop.py $(ARGS)

platform-airflow: .venv-3.5/.installed .venv-airflow/.installed
	AIRFLOW_VENV=$(CURDIR)/.venv-airflow .venv-3.5/bin/python $(PYTEST) tests/platforms/test_airflow.py $(ARGS)

# The wheel without PySpark, beside the light Connect client and pandas 3; and Hive.
platform-services: $(VENV)/.test wheel .venv-client/.installed
	.venv-client/bin/pip install --quiet --no-deps --force-reinstall $(DIST)/without-pyspark/*.whl
	CLIENT_VENV=$(CURDIR)/.venv-client $(BIN)/python $(PYTEST) tests/platforms/test_client.py tests/platforms/test_hive.py $(ARGS)

# The same wheel under MLflow, with neither PySpark nor Java.
platform-serving: $(VENV)/.test wheel .venv-serving/.installed
	.venv-serving/bin/pip install --quiet --no-deps --force-reinstall $(DIST)/without-pyspark/*.whl
	SERVING_VENV=$(CURDIR)/.venv-serving $(BIN)/python $(PYTEST) tests/platforms/test_serving.py $(ARGS)

lint: $(VENV)/.lint lint-java
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --follow-imports=silent bwkm_spark/ml/accessors.py  # which its stubs hide from the first run
	$(BIN)/python -m tools.generate --check
	$(BIN)/lint-imports --no-cache

# Janino, which compiles the kernel at run time, ignores generics; so the sources have none.
lint-java: $(VENV)/.installed
	@command -v javac >/dev/null && command -v checkstyle >/dev/null || \
		{ echo "This needs a JDK and Checkstyle: apt-get install default-jdk-headless checkstyle"; exit 1; }
	javac -proc:none -Werror -Xlint:all,-rawtypes,-unchecked,-path,-classfile -d $(VENV)/classes \
		-cp "$$(echo $(VENV)/lib/python*/site-packages/pyspark/jars)/*" $(KERNEL)/*.java
	checkstyle -c tools/checkstyle.xml $(KERNEL)

# The stubs and the reference's table, after a change to the params.
generate: $(VENV)/.lint
	$(BIN)/python -m tools.generate

benchmark: $(VENV)/.bench java
	$(BIN)/python -m benchmarks.speed $(ARGS)

experiment: $(VENV)/.bench
	$(BIN)/python -m benchmarks.experiment $(ARGS)

# For spark-submit --py-files.
py-files:
	$(PYTHON) -c "import pathlib, bwkm_spark.spark.platform.archive as a; a.write_archive(pathlib.Path('$(DIST)/bwkm_spark.zip'))"

# The second, in $(DIST)/without-pyspark, is for platforms that bring their own PySpark.
wheel: $(VENV)/.installed
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir $(DIST) .
	$(BIN)/pip install --quiet wheel
	$(BIN)/python tools/without_pyspark.py $(DIST)

java: $(VENV)/.installed
	@$(BIN)/python -m bwkm_spark.job.installation

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 10) and 'Python 3.10 or later is needed: make PYTHON=python3.11')"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

# Spark 3.5 has the library versions of Databricks Runtime 15.4, which need Python 3.10 or 3.11.
PACKAGES_3.5 := --editable . "pyspark==3.5.*" numpy==1.23.5 "pyarrow==14.*" pandas==1.5.3 \
	pytest pytest-xdist hypothesis psutil scikit-learn "onnx<1.18" onnxruntime "moto[s3]" flask flask-cors
PACKAGES_4.1 := --editable . "pyspark[connect]==4.1.*" pytest pytest-xdist mlflow-skinny sqlalchemy alembic
PACKAGES_airflow := "apache-airflow==3.3.*" apache-airflow-providers-apache-spark
PACKAGES_serving := mlflow-skinny numpy pyarrow pandas
PACKAGES_client := pyspark-client "pandas>=3"

.venv-%/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet --no-compile $(PACKAGES_$*)
	touch $@
