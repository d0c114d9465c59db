"""spark-submit jobs/update.py --help"""

import sys

from bwkm_spark.job.cli import run

if __name__ == "__main__":
    run(["update", *sys.argv[1:]])
