"""python -m bwkm_spark"""

from bwkm_spark.job.cli import run

if __name__ == "__main__":
    run()
