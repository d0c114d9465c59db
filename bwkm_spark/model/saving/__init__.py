"""A save's files: what Spark and LocalModel share, and how PyArrow reaches them."""
