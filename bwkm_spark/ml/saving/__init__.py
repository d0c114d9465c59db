"""Saved models and estimators: ours, and those of pyspark.ml."""
