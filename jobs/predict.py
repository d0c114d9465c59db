"""spark-submit jobs/predict.py --help"""

import sys

from bwkm_spark.job.cli import run

if __name__ == "__main__":
    run(["predict", *sys.argv[1:]])
