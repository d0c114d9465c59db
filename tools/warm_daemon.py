"""PySpark's daemon, with the libraries already imported, so that a new worker starts at once.

Spark replaces a worker after each failed task and each idle minute, and tests have many of both.
"""

import runpy

import pandas  # noqa: F401
import pyarrow.compute  # noqa: F401

runpy.run_module("pyspark.daemon", run_name="__main__", alter_sys=True)
