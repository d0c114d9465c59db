"""Boundary Weighted K-means on Apache Spark. These names are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bwkm_spark.core.libraries import check_arrow
from bwkm_spark.core.version import VERSION

if TYPE_CHECKING:
    from bwkm_spark.ml.digest import BWKMeansDigest
    from bwkm_spark.ml.drift import BWKMeansDrift
    from bwkm_spark.ml.estimator import BWKMeans
    from bwkm_spark.ml.evaluation import BWKMeansEvaluation
    from bwkm_spark.ml.grouped.estimator import GroupedBWKMeans
    from bwkm_spark.ml.grouped.model import GroupedBWKMeansModel
    from bwkm_spark.ml.model import BWKMeansModel
    from bwkm_spark.ml.profile import BWKMeansProfile
    from bwkm_spark.ml.summary import BWKMeansSummary
    from bwkm_spark.ml.sweep import BWKMeansSweep
    from bwkm_spark.model.groups.local_model import LocalGroupedModel
    from bwkm_spark.model.local_model import LocalModel
    from bwkm_spark.report.report import BWKMeansReport

__version__ = VERSION
__all__ = [
    "BWKMeans",
    "BWKMeansDigest",
    "BWKMeansDrift",
    "BWKMeansEvaluation",
    "BWKMeansModel",
    "BWKMeansProfile",
    "BWKMeansReport",
    "BWKMeansSummary",
    "BWKMeansSweep",
    "GroupedBWKMeans",
    "GroupedBWKMeansModel",
    "LocalGroupedModel",
    "LocalModel",
]

_MODULES = {
    "BWKMeans": "ml.estimator",
    "BWKMeansDigest": "ml.digest",
    "BWKMeansDrift": "ml.drift",
    "BWKMeansEvaluation": "ml.evaluation",
    "BWKMeansModel": "ml.model",
    "BWKMeansProfile": "ml.profile",
    "BWKMeansReport": "report.report",
    "BWKMeansSummary": "ml.summary",
    "BWKMeansSweep": "ml.sweep",
    "GroupedBWKMeans": "ml.grouped.estimator",
    "GroupedBWKMeansModel": "ml.grouped.model",
    "LocalGroupedModel": "model.groups.local_model",
    "LocalModel": "model.local_model",
}


def __getattr__(name: str) -> Any:
    # Importing on first use spares executors pyspark.ml, and lets the job find Spark first.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    check_arrow()
    return getattr(import_module(f"bwkm_spark.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
