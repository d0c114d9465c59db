"""The route for sparse rows: a search on the sample, then Lloyd steps on all rows."""
