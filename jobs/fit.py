"""spark-submit jobs/fit.py --help"""

import sys

from bwkm_spark.job.cli import run

if __name__ == "__main__":
    run(["fit", *sys.argv[1:]])
