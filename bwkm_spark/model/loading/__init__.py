"""Reading a save: what Spark and LocalModel share, and the files as PyArrow reaches them."""
