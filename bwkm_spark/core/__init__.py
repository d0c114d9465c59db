"""The algorithm, in NumPy. Nothing here imports pyspark."""
