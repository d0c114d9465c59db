"""The pyspark.ml face of the algorithm."""
