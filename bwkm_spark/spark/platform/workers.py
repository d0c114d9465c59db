"""The fixed price of a Python task."""

import os
import re
import sys

_SPARKS_OWN = re.compile(r"pyspark\.zip|py4j-.*\.zip|spark-core.*\.jar")


def drop_zip_importers() -> None:
    """Forget the importers of Spark's own archives, so that the next task starts sooner.

    PySpark 3.5, unlike 4.3, begins each task with importlib.invalidate_caches().

    Up to Python 3.12, that reads the directory of Spark's own archives again for each package
    imported from them, which takes longer than a small task. These archives never change, and
    Python makes a new importer from its cached directory when it needs one.
    """
    for path, importer in list(sys.path_importer_cache.items()):
        if _SPARKS_OWN.fullmatch(os.path.basename(getattr(importer, "archive", ""))):
            sys.path_importer_cache.pop(path, None)
