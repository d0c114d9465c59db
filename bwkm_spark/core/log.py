"""The one logger of the package."""

import logging

logger = logging.getLogger("bwkm_spark")
