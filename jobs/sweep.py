"""spark-submit jobs/sweep.py --help"""

import sys

from bwkm_spark.job.cli import run

if __name__ == "__main__":
    run(["sweep", *sys.argv[1:]])
