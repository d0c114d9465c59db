"""Whether a session that the job creates should use Hive's catalog. Spark's default forgets all."""

import os
from argparse import Namespace
from typing import Any

_CATALOG = "spark.sql.catalogImplementation"
_METASTORE_KEYS = ("hive.metastore.", "javax.jdo.option.")


def catalog_settings(job: Namespace, settings: dict[str, str]) -> dict[str, str]:
    """Choose what to add to the `settings` of a classic session that is about to be created.

    It starts their JVM, to see its class path. A Connect server has its own catalog.
    """
    if not (job.table or job.output_table):
        return {}
    from pyspark import SparkConf, SparkContext

    context: Any = SparkContext
    context._ensure_initialized(conf=SparkConf().setAll(list(settings.items())))
    keys = [*settings, *(key for key, _ in SparkConf().getAll())]
    loader = context._jvm.Thread.currentThread().getContextClassLoader()
    has_hive = loader.getResource("org/apache/spark/sql/hive/HiveExternalCatalog.class")
    if _CATALOG in keys or not has_hive:
        return {}
    has_metastore = (
        loader.getResource("hive-site.xml") is not None
        or any(sign in key for key in keys for sign in _METASTORE_KEYS)
        or os.path.isdir("metastore_db")
    )
    # Where there is none, Hive creates ./metastore_db, which a cluster's driver would not keep.
    may_create = job.output_table and "PYSPARK_GATEWAY_PORT" not in os.environ
    return {_CATALOG: "hive"} if has_metastore or may_create else {}
